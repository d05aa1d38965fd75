"""Ctrl-C and SIGTERM both unwind the command, so that it tidies up after itself."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

# A repeated signal is let through only when the clean-up has had this long.
_CLEAN_UP_S = 5.0


@dataclass
class Interruption:
    #: The signal that came, if any.
    number: int | None = None
    at: float = -_CLEAN_UP_S


@contextmanager
def interruptible() -> Iterator[Interruption]:
    """Inside the block, both signals raise `KeyboardInterrupt`."""
    seen = Interruption()
    if threading.current_thread() is not threading.main_thread():
        yield seen
        return

    def interrupt(number: int, _: Any) -> None:
        if seen.number is None or time.monotonic() - seen.at > _CLEAN_UP_S:
            seen.number, seen.at = number, time.monotonic()
            raise KeyboardInterrupt

    def unraisable(event: Any) -> None:
        # Python drops an exception that is raised in a finaliser or in a callback from C.
        if event.exc_type is KeyboardInterrupt and seen.number:
            seen.at = -_CLEAN_UP_S
            threading.Timer(0.01, os.kill, (os.getpid(), seen.number)).start()
        else:
            earlier_hook(event)

    earlier = {
        number: signal.signal(number, interrupt)
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    earlier_hook, sys.unraisablehook = sys.unraisablehook, unraisable
    try:
        yield seen
    finally:
        sys.unraisablehook = earlier_hook
        for number, handler in earlier.items():
            signal.signal(number, handler)
