"""A web server on 127.0.0.1 that serves a folder as an archive would, and counts what it sends.

with serving(folder, latency_s=0.05) as server:
    frmap.retrieve(frmap.open_scene(f"{server.url}/scene.h5"))
    print(len(server.requests), server.sent_bytes)
"""

import re
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, unquote


@dataclass
class Request:
    #: The path with its query.
    target: str
    headers: dict
    #: The offset and the number of a file's bytes that were sent, if any.
    span: tuple[int, int] | None = None


@dataclass
class Server:
    """The settings may be changed while it runs."""

    folder: Path
    #: Each answer waits so long.
    latency_s: float = 0.0
    #: Without this bearer token the answer is 401.
    token: str | None = None
    #: Without exactly this query the answer is 403, as for a presigned link.
    signature: str | None = None
    #: Requests are sent on to this server, with its signature.
    redirect_to: "Server | None" = None
    #: One request in so many meets the next of the `faults`: a status, "reset" or "cut".
    fail_every: int = 0
    faults: tuple = (503,)
    #: These paths are redirected to others on this server.
    forwards: dict = field(default_factory=dict)
    ranges: bool = True
    listings: bool = True

    url: str = field(default="", init=False)
    requests: list[Request] = field(default_factory=list, init=False)
    most_in_flight: int = field(default=0, init=False)

    @property
    def sent_bytes(self):
        return sum(request.span[1] for request in self.requests if request.span)

    def reset(self):
        self.requests, self.most_in_flight = [], 0


@contextmanager
def serving(folder, *, tls=None, **settings):
    """Yields the running `Server`. With an `ssl.SSLContext` as `tls`, it speaks HTTPS."""
    server = Server(Path(folder), **settings)
    with _Listener(server) as listener:
        if tls:
            listener.socket = tls.wrap_socket(listener.socket, server_side=True)
        server.url = f"http{'s' * bool(tls)}://127.0.0.1:{listener.server_port}"
        threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            listener.shutdown()


class _Listener(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, served):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.served, self.lock, self.in_flight = served, threading.Lock(), 0


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(OSError):  # A client may hang up.
            super().handle()

    def log_message(self, *_):
        pass

    def do_GET(self):
        listener, served = self.server, self.server.served
        request, fault = Request(self.path, dict(self.headers)), None
        with listener.lock:
            served.requests.append(request)
            if served.fail_every and len(served.requests) % served.fail_every == 0:
                turn = len(served.requests) // served.fail_every
                fault = served.faults[turn % len(served.faults)]
            listener.in_flight += 1
            served.most_in_flight = max(served.most_in_flight, listener.in_flight)
        time.sleep(served.latency_s)
        with listener.lock:
            listener.in_flight -= 1
        if fault == "reset":
            self.close_connection = True
        elif isinstance(fault, int):
            self._say(fault)
        else:
            self._answer(served, request, cut=fault == "cut")

    do_HEAD = do_GET

    def _answer(self, served, request, cut):
        name, _, query = self.path.partition("?")
        path = served.folder / unquote(name).lstrip("/")
        if served.token and self.headers["Authorization"] != f"Bearer {served.token}":
            self._say(401)
        elif served.signature and (query != served.signature or self.command != "GET"):
            self._say(403)
        elif onward := served.redirect_to:
            self._say(307, Location=f"{onward.url}{name}?{onward.signature or ''}".rstrip("?"))
        elif name in served.forwards:
            self._say(302, Location=served.forwards[name])
        elif ".." in path.parts or not path.exists():
            self._say(404)
        elif path.is_file():
            self._send(path, request, served.ranges, cut)
        elif not served.listings:
            self._say(403)
        elif not name.endswith("/"):
            self._say(301, Location=f"{name}/?{query}".rstrip("?"))
        else:
            names = ["../", *(quote(each.name) + "/" * each.is_dir() for each in path.iterdir())]
            links = "".join(f'<a href="{each}">{each}</a>' for each in names)
            self._say(200, f"<html>{links}</html>".encode(), **{"Content-Type": "text/html"})

    def _send(self, path, request, ranges, cut):
        stat = path.stat()
        start, stop = 0, stat.st_size
        headers = {"ETag": f'"{stat.st_size}-{stat.st_mtime_ns}"'}
        if path.suffix == ".html":
            headers["Content-Type"] = "text/html"
        if asked := ranges and re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers["Range"] or ""):
            start = int(asked[1]) if asked[1] else max(stop - int(asked[2]), 0)
            stop = min(int(asked[2]) + 1, stop) if asked[1] and asked[2] else stop
            if start >= stop:
                return self._say(416, **{"Content-Range": f"bytes */{stat.st_size}"})
            headers["Content-Range"] = f"bytes {start}-{stop - 1}/{stat.st_size}"
        count = (stop - start) // (2 if cut else 1) if self.command == "GET" else 0
        request.span, self.close_connection = (start, count), cut
        self._start(206 if asked else 200, stop - start, headers)
        if count:
            with path.open("rb") as file:
                self.connection.sendfile(file, start, count)
        return None

    def _say(self, status, body=b"", **headers):
        self._start(status, len(body), headers)
        if self.command == "GET":
            self.wfile.write(body)

    def _start(self, status, size, headers):
        self.send_response(status)
        for name, value in {**headers, "Content-Length": size}.items():
            self.send_header(name, str(value))
        self.end_headers()
