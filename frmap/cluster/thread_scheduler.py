"""Choosing Dask's scheduler for one thread, although Dask's setting is the whole process's."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import dask
from dask.base import get_scheduler

#: One of Dask's schedulers: it takes a graph and keys, and gives their values.
Get = Callable[..., Any]

_CHOSEN: ContextVar[Get | None] = ContextVar("scheduler", default=None)


class SharedByThreads:
    """A change to the whole process, which the first thread makes and the last one undoes."""

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


@SharedByThreads
@contextmanager
def _choosing_by_thread() -> Iterator[None]:
    earlier = dask.config.get("scheduler", None)

    def get(graph: Any, keys: Any, **options: Any) -> Any:
        chosen = _CHOSEN.get() or get_scheduler(scheduler=earlier or "threads")
        # The chosen one may wrap what Dask called current, which may be this function.
        token = _CHOSEN.set(None)
        try:
            return chosen(graph, keys, **options)
        finally:
            _CHOSEN.reset(token)

    dask.config.set(scheduler=get)
    try:
        yield
    finally:
        # A client that has closed meanwhile has put back a setting of its own.
        if dask.config.get("scheduler", None) is get:
            dask.config.set(scheduler=earlier)


@contextmanager
def computing_with(get: Get) -> Iterator[None]:
    """What this thread computes in the block goes to `get`. Other threads keep their scheduler."""
    token = _CHOSEN.set(get)
    try:
        with _choosing_by_thread:
            yield
    finally:
        _CHOSEN.reset(token)
