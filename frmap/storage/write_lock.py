"""Telling the unfinished output of a live run from the leftover of a killed one."""

import json
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import locket
import psutil

from frmap.storage.locations import Location, OnDisk, Remote

LOCK_FILE = "claim"

_RENEWAL_S, _LAPSE_S = 60, 600
_LAPSE_WITHOUT_LOCKS_S = 24 * 3600


@contextmanager
def lock_stage(stage: Location, *, leftover: bool = False) -> Iterator[bool]:
    """Lock the folder `stage` for the block; yields False if a live run holds it.

    A stage on disk that the block has emptied is removed afterwards.
    """
    if isinstance(stage, OnDisk):
        with _locked(stage, leftover) as ours:
            yield ours
    elif leftover:
        yield _has_lapsed(stage / LOCK_FILE)
    else:
        with _renewed(stage / LOCK_FILE):
            yield True


@contextmanager
def _locked(stage: OnDisk, leftover: bool) -> Iterator[bool]:
    """The system drops the lock when its process ends, however that happens."""
    lock, held = locket.lock_file(str(stage / LOCK_FILE), timeout=0), False
    try:
        lock.acquire()
        ours = held = True
    except (locket.LockError, FileNotFoundError, PermissionError):
        ours = False
    except OSError:  # Some network file systems have no locks.
        ours = not leftover or time.time() - stage.path.stat().st_mtime > _LAPSE_WITHOUT_LOCKS_S
    try:
        yield ours
    finally:
        if held:
            lock.release()
        if ours:
            _remove_if_emptied(stage)


def _remove_if_emptied(stage: OnDisk) -> None:
    """Windows and NFS keep the lock file, and so its folder, for as long as it is open."""
    with suppress(OSError):
        if stage.names() in ([], [LOCK_FILE]):
            (stage / LOCK_FILE).remove()
            stage.path.rmdir()


@contextmanager
def _renewed(lease: Remote) -> Iterator[None]:
    """Object stores have no locks, so a lease names its process and is rewritten as it lives."""
    process, done = psutil.Process(), threading.Event()
    owner = {"host": socket.gethostname(), "pid": process.pid, "started": process.create_time()}

    def renew() -> None:
        lease.write(json.dumps({**owner, "time": time.time()}).encode())

    def keep_renewing() -> None:
        while not done.wait(_RENEWAL_S):
            with suppress(Exception):  # The writer meets the same failure, and reports it.
                if lease.exists():
                    renew()

    renew()
    threading.Thread(target=keep_renewing, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _has_lapsed(lease: Remote) -> bool:
    try:
        owner = json.loads(lease.read())
        if owner["host"] != socket.gethostname():
            return bool(time.time() - owner["time"] > _LAPSE_S)
        process = psutil.Process(owner["pid"])
        reused = abs(process.create_time() - owner["started"]) > _RENEWAL_S
        return bool(reused or process.status() == psutil.STATUS_ZOMBIE)
    except (FileNotFoundError, ValueError, KeyError, psutil.NoSuchProcess):
        return True
