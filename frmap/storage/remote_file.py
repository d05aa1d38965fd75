"""Spans of a remote file, with neighbours joined into one request and many requests in flight."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from frmap.pixels.read_ahead import started_requests
from frmap.storage.urls import WEB_PROTOCOL

T = TypeVar("T")
#: An offset and a size.
Span = tuple[int, int]
#: This span stands for all of a file whose size is not known.
WHOLE: Span = (0, -1)

#: Spans are joined across gaps up to this size, into requests up to that size.
_GAP_BYTES, REQUEST_BYTES = 2**14, 2**23
_IN_FLIGHT = 32
# File systems such as FTP and zip have one connection, or one position in a file.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class RemoteFile:
    """`key` on an fsspec file system. Either may hold credentials."""

    system: Any = field(repr=False)
    key: str = field(repr=False)
    #: These are passed to the file system's `cat_file`.
    options: dict[str, Any] = field(default_factory=dict, repr=False)

    def expect(self, spans: Iterable[Span]) -> None:
        """Start the requests for spans that the running task will read."""
        if (started := self._started()) is not None:
            self._start(spans, started)

    def read(self, spans: Sequence[Span]) -> Iterator[memoryview]:
        """The bytes of each span in turn; fewer where the file ends early."""
        started = self._started()
        started = {} if started is None else started
        self._start(spans, started)
        held = {span: started.pop(span) for span in dict.fromkeys(spans)}
        try:
            for span in spans:
                request, offset = held[span]
                content = memoryview(request.result())
                yield content if span == WHOLE else content[offset : offset + span[1]]
        except Exception:
            for request, _ in held.values():
                request.cancel()
            raise

    def request(self, start: int = 0, stop: int | None = None) -> Future[bytes]:
        """Ask for these bytes, by default all."""
        ends = {} if stop is None else {"start": start, "end": stop}
        return start_request(self.system, self.system.cat_file, self.key, **ends, **self.options)

    def details(self) -> dict[str, Any]:
        """As fsspec's `info`, asked afresh."""
        self.system.invalidate_cache(self.key)
        details = dict(self.system.info(self.key))
        if details["size"] is None and details["type"] == "file" and "ranges" not in details:
            # A cache in front of a web server tells the size only of a file that is open.
            with _ONE_AT_A_TIME, self.system.open(self.key, "rb") as file:
                details["size"] = file.seek(0, os.SEEK_END)
        return details

    def has_bytes(self) -> bool:
        """Whether it exists and is not empty. A request that was started tells that for free."""
        try:
            for request, _ in (self._started() or {}).values():
                if request.result():
                    return True
            return bool(self.details()["size"] != 0)
        except FileNotFoundError:
            return False

    def _started(self) -> dict[Span, tuple[Future[bytes], int]] | None:
        requests = started_requests()
        return None if requests is None else requests.setdefault((id(self.system), self.key), {})

    def _start(self, spans: Iterable[Span], started: dict[Span, tuple[Future[bytes], int]]) -> None:
        for start, stop, joined in _joined({span for span in spans if span not in started}):
            request = self.request(start, None if joined == [WHOLE] else stop)
            started.update({span: (request, span[0] - start) for span in joined})


def start_request(
    system: Any, call: Callable[..., T], *arguments: Any, **options: Any
) -> Future[T]:
    """Call a method of `system` in the background, or at once if it takes only one at a time."""
    # By its class, since a caching file system passes for the one below it.
    if type(system).async_impl or system.protocol == WEB_PROTOCOL:
        return _pool(os.getpid()).submit(call, *arguments, **options)
    done: Future[T] = Future()
    try:
        with _ONE_AT_A_TIME:
            done.set_result(call(*arguments, **options))
    except Exception as failure:  # It is raised where the result is used.
        done.set_exception(failure)
    return done


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork has none of its parent's threads."""
    return ThreadPoolExecutor(_IN_FLIGHT, "remote-request")


def _joined(spans: Iterable[Span]) -> list[tuple[int, int, list[Span]]]:
    """The start and the stop of each request, and the spans that it holds."""
    runs: list[tuple[int, int, list[Span]]] = []
    for span in sorted(spans):
        start, stop = span[0], sum(span)
        if runs and start - runs[-1][1] <= _GAP_BYTES and stop - runs[-1][0] <= REQUEST_BYTES:
            first, last, members = runs[-1]
            members.append(span)
            runs[-1] = first, max(last, stop), members
        else:
            runs.append((start, stop, [span]))
    return runs


def line_spans(
    offset: int, width: int, item_bytes: int, rows: slice, columns: slice
) -> tuple[list[Span], slice]:
    """For a region of plain lines of `width` items: the spans to fetch, and which columns to keep.

    They are whole lines, unless the region is so narrow that a request for each line pays.
    """
    line_bytes, wanted = width * item_bytes, (columns.stop - columns.start) * item_bytes
    first = offset + rows.start * line_bytes
    lines = rows.stop - rows.start
    if line_bytes - wanted <= max(_GAP_BYTES, wanted):
        return [(first, lines * line_bytes)], columns
    starts = range(first + columns.start * item_bytes, first + lines * line_bytes, line_bytes)
    return [(start, wanted) for start in starts], slice(0, columns.stop - columns.start)
