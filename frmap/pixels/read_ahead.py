"""The requests that a task has started for pixels that it has yet to read."""

from collections.abc import Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar

#: For each file, and each (offset, size) in it: the request that holds those bytes, and where.
Requests = dict[Hashable, dict[tuple[int, int], tuple[Future[bytes], int]]]

_REQUESTS: ContextVar[Requests | None] = ContextVar("requests", default=None)


@contextmanager
def reading_ahead() -> Iterator[None]:
    """Within the block requests may be started early. Those that it leaves over are dropped."""
    requests: Requests = {}
    token = _REQUESTS.set(requests)
    try:
        yield
    finally:
        _REQUESTS.reset(token)
        for spans in requests.values():
            for request, _ in spans.values():
                request.cancel()


def started_requests() -> Requests | None:
    """None outside `reading_ahead`, where nothing would drop a request that is never used."""
    return _REQUESTS.get()
