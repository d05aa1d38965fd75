"""A web server as a file system that can only be read.

fsspec's own never tries a request again, reports every failure as a missing file, and lists
folders without sizes. A path here has no query and no password, so no library can quote them.
"""

import html
import re
from base64 import b64encode
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urljoin

from aiohttp import ClientResponse
from fsspec import AbstractFileSystem

from frmap.errors import ProductError
from frmap.storage.server_status import LOG_IN, ServerRefusal
from frmap.storage.tokens import tokens_by_origin
from frmap.storage.urls import WEB_PROTOCOL
from frmap.storage.web_requests import WebClient

_ADDRESS = re.compile(r"(\w+://)(?:([^/?#]*)@)?([^/?#]*)([^?#]*)\??([^#]*)")
_LINK = re.compile(r"""<a\s[^>]*?href\s*=\s*["']([^"'?#]+)""", re.IGNORECASE)
_CONTENT_RANGE = re.compile(r"bytes (?:(\d+)-\d+|\*)/(\d+)")
_FIRST_BYTE = {"Range": "bytes=0-0"}


def open_web(url: str, options: dict[str, Any] | None) -> tuple["WebFileSystem", str]:
    """The file system and the path, like `fsspec.url_to_fs`."""
    match = _ADDRESS.match(url)
    assert match
    scheme, user, host, path, query = match.groups()
    login = ""
    if user:
        login = "Basic " + b64encode(unquote(user if ":" in user else f"{user}:").encode()).decode()
    client = WebClient({**(options or {}), "asynchronous": False}, tokens_by_origin(), query, login)
    return WebFileSystem(client), f"{scheme.lower()}{host.lower()}{path}"


class WebFileSystem(AbstractFileSystem):  # type: ignore[misc]
    protocol = WEB_PROTOCOL
    # Each holds a signature of its own, and a batch may have thousands.
    cachable = False

    def __init__(self, client: WebClient) -> None:
        super().__init__()
        self.client = client

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        """It asks for one byte, as a presigned link refuses HEAD. `ranges` tells if that works."""
        return {"name": path, **self.client.get(path, _FIRST_BYTE, partial(_details, path))}

    def exists(self, path: str, **_: Any) -> bool:
        return self._kind(path) is not None

    def isfile(self, path: str) -> bool:
        return self._kind(path) == "file"

    def isdir(self, path: str) -> bool:
        return self._kind(path) == "directory"

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        """The links of a folder's index page that lead one level down. Their sizes are None."""
        path = path.rstrip("/")
        if (details := self.info(path))["type"] == "file":
            return [details if detail else path]
        found = {}
        # A link is escaped, where the folder's address may not be.
        folder = quote(unquote(path), safe="/:")
        for link in _LINK.findall(self.client.get(f"{path}/", {}, _page)):
            target = unquote(urljoin(f"{folder}/", html.unescape(link)))
            below = target.removeprefix(f"{unquote(path)}/")
            name = below.removesuffix("/")
            if below != target and name not in ("", ".", "..") and not re.search(r"[/\\]", name):
                found[f"{path}/{quote(name)}"] = "file" if name == below else "directory"
        if not detail:
            return sorted(found)
        return [{"name": name, "size": None, "type": kind} for name, kind in sorted(found.items())]

    def cat_file(
        self,
        path: str,
        start: int | None = None,
        end: int | None = None,
        check: Callable[[dict[str, Any]], None] | None = None,
        **_: Any,
    ) -> bytes:
        """A negative `start` counts from the end, as for the index of a Zarr shard.

        `check` is given the file's `info` as this answer has it, and may refuse it.
        """
        start = start or 0
        if end is not None and end <= start:
            return b""
        span = str(start) if start < 0 else f"{start}-{'' if end is None else end - 1}"
        headers = {"Range": f"bytes={span}"} if start or end else {}

        async def receive(answer: ClientResponse) -> bytes:
            content = await _content(path, start, end, answer)
            if check:
                check(_file_details(answer))
            return content

        return self.client.get(path, headers, receive)

    def get_file(self, rpath: str, lpath: str, **_: Any) -> None:
        self.client.get(rpath, {}, partial(_save, rpath, Path(lpath)))

    def _kind(self, path: str) -> str | None:
        try:
            return str(self.info(path)["type"])
        except FileNotFoundError:
            return None


async def _details(path: str, answer: ClientResponse) -> dict[str, Any]:
    if answer.content_type == "text/html" and answer.url.path.endswith("/"):
        return {"type": "directory", "size": 0}
    await _first_bytes(path, answer)
    return _file_details(answer)


def _file_details(answer: ClientResponse) -> dict[str, Any]:
    span = _CONTENT_RANGE.fullmatch(answer.headers.get("Content-Range", ""))
    size = int(span[2]) if span else answer.content_length if answer.status == 200 else None
    return {
        "type": "file",
        "size": 0 if size is None and answer.status == 416 else size,
        "ranges": bool(span),
        "ETag": answer.headers.get("ETag"),
        "LastModified": answer.headers.get("Last-Modified"),
    }


async def _page(answer: ClientResponse) -> str:
    return await answer.text(errors="replace")


async def _content(path: str, start: int, end: int | None, answer: ClientResponse) -> bytes:
    if answer.status == 416:
        return b""
    if answer.status == 206:
        span = _CONTENT_RANGE.match(answer.headers.get("Content-Range", "").replace("/*", "/0"))
        if not span or (start >= 0 and span[1] != str(start)):
            raise ProductError("cannot be read: the server sent other bytes than were asked for")
        if answer.content_type == "text/html" and answer.url.name != unquote(Path(path).name):
            raise _web_page(answer)
        return await answer.read()
    # This server ignores ranges, and sends the file from its start.
    content = bytearray(await _first_bytes(path, answer))
    while (end is None or len(content) < end) and (more := await answer.content.readany()):
        content += more
    return bytes(content[start:end])


async def _save(path: str, target: Path, answer: ClientResponse) -> None:
    with target.open("wb") as file:
        file.write(await _first_bytes(path, answer))
        async for content in answer.content.iter_any():
            file.write(content)


async def _first_bytes(path: str, answer: ClientResponse) -> bytes:
    """Archives answer a request without a log-in by a page, which must not pass for pixels."""
    content = await answer.content.readany()
    is_page = answer.content_type == "text/html" and content.lstrip()[:1] in b"<"
    if is_page and answer.status == 200 and not path.lower().endswith((".html", ".htm")):
        raise _web_page(answer)
    return content


def _web_page(answer: ClientResponse) -> ServerRefusal:
    return ServerRefusal(f"leads to a web page of {answer.url.host}, not to a product", LOG_IN)
