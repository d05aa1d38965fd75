"""Checks that wait until a task has finished with its pixels.

Mapped pixels are read only when a kernel touches them, so a check made before that proves nothing.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from frmap.errors import memory_errors
from frmap.pixels.read_ahead import reading_ahead

Check = Callable[[], None]
Checks = dict[Hashable, Check]

_PENDING: ContextVar[Checks | None] = ContextVar("checks", default=None)


@contextmanager
def checked_reads(earlier: Checks | None = None) -> Iterator[Checks]:
    """For every task that reads a source.

    Whoever touches mapped pixels after the block does so in another, given this one's checks.
    """
    checks = dict(earlier or {})
    token = _PENDING.set(checks)
    try:
        with memory_errors(), reading_ahead():
            yield checks
    except Exception:
        _run(checks)  # A file that has changed is the true cause of whatever else went wrong.
        raise
    finally:
        _PENDING.reset(token)
    _run(checks)


def check_after_reading(key: Hashable, check: Check, *, also_now: bool = False) -> None:
    """Once for each `key`, at the end of `checked_reads`; outside it, at once."""
    checks = _PENDING.get()
    if checks is None or (also_now and key not in checks):
        check()
    if checks is not None:
        checks[key] = check


def _run(checks: Checks) -> None:
    for check in checks.values():
        check()
