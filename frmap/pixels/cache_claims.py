"""Marking a folder of the cache as in use, for as long as anything refers to a file in it.

Each process that uses the folder locks a file of its own. The system drops that lock when the
process ends, however that happens.
"""

import os
import socket
import time
import weakref
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import locket

_LAPSE_WITHOUT_LOCKS_S = 24 * 3600
_HELD: "weakref.WeakValueDictionary[str, Claim]" = weakref.WeakValueDictionary()


class Claim:
    """A worker that is sent one claims the folder too."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        mark = claims_folder(Path(folder).parent) / f"{Path(folder).name}.{_host()}{uuid4().hex}"
        lock = locket.lock_file(str(mark), timeout=0)
        # Nothing is removed from a cache that cannot be written, so it needs no mark.
        with suppress(OSError, locket.LockError):
            mark.parent.mkdir(parents=True, exist_ok=True)
            with tidying_lock(Path(folder).parent):
                mark.touch()
                lock.acquire()
        self.release = weakref.finalize(self, _release, lock, mark, os.getpid())

    def __reduce__(self) -> tuple[Any, ...]:
        return claim, (self.folder,)


def claim(folder: str) -> Claim:
    return _HELD.get(folder) or _HELD.setdefault(folder, Claim(folder))


def claim_over(path: str | Path) -> Claim | None:
    """This process's claim on a folder that holds `path`, if it has one."""
    if not _HELD:
        return None
    return next(filter(None, (_HELD.get(str(each)) for each in Path(path, "_").parents)), None)


def release_all() -> None:
    for held in list(_HELD.values()):
        held.release()


def claims_folder(cache: Path) -> Path:
    return cache.with_name("claims")


@contextmanager
def tidying_lock(cache: Path) -> Iterator[None]:
    """Held to make a claim and to remove a folder, so that neither happens during the other."""
    with ExitStack() as stack:
        with suppress(OSError):  # Some network file systems have no locks.
            stack.enter_context(locket.lock_file(str(claims_folder(cache) / ".lock")))
        yield


def claimed_names(cache: Path) -> set[str]:
    """The folders that a live process uses. Call this under `tidying_lock`."""
    marks = (mark for mark in claims_folder(cache).iterdir() if not mark.name.startswith("."))
    own = {Path(held.folder).name for held in list(_HELD.values()) if held.release.alive}
    return own | {mark.stem for mark in marks if _is_live(mark)}


def _is_live(mark: Path) -> bool:
    try:
        made = mark.stat().st_mtime
    except FileNotFoundError:
        return False
    try:
        with locket.lock_file(str(mark), timeout=0):
            # Some cluster file systems keep each machine's locks to itself.
            is_certain = mark.suffix[1:].startswith(_host())
    except locket.LockError:
        return True
    except OSError:  # It is another user's, or there are no locks.
        is_certain = False
    if not is_certain and time.time() - made < _LAPSE_WITHOUT_LOCKS_S:
        with suppress(OSError):
            os.utime(mark, (made, made))  # Trying the lock has touched the file.
        return True
    with suppress(OSError):
        mark.unlink()
    return False


def _host() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


def _release(lock: Any, mark: Path, process: int) -> None:
    if process == os.getpid():  # A fork must not end its parent's claim.
        with suppress(OSError, RuntimeError, locket.LockError):
            lock.release()
        with suppress(OSError):
            mark.unlink()
