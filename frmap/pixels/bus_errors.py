"""Surviving a mapped file that is truncated, or whose disk fails, while it is read.

Touching such a page raises SIGBUS, which kills the process without a word. The handler here puts
zeros in place of the mapping, so that the kernel can finish, and the task then fails with the
file's name. It may be written in Python because the signal comes in the thread that reads, at the
instruction that reads. Any other SIGBUS goes to the handler that was there before.

Signals belong to whoever owns the process, so only the `frmap` program allows the handler.
"""

import ctypes
import mmap
import platform
import signal
import sys
import threading
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from frmap.pixels.file_versions import unreadable
from frmap.pixels.read_checks import check_after_reading

#: Where the two structures and constants below are laid out so.
SUPPORTED = sys.platform == "linux" and platform.machine() in ("x86_64", "aarch64", "ppc64le")
_SA_SIGINFO, _MAP_FIXED = 4, 0x10


class _Action(ctypes.Structure):
    _fields_ = (
        ("handler", ctypes.c_void_p),
        ("blocked", ctypes.c_uint64 * 16),
        ("flags", ctypes.c_int),
        ("restorer", ctypes.c_void_p),
    )


class _Signal(ctypes.Structure):
    _fields_ = (
        ("number", ctypes.c_int),
        ("errno", ctypes.c_int),
        ("code", ctypes.c_int),
        ("address", ctypes.c_size_t),
    )


@dataclass(eq=False)
class _Mapping:
    path: Path
    addresses: range
    failed: bool = False

    def check(self) -> None:
        if self.failed:
            raise unreadable(self.path, "it was truncated, or its disk failed, while it was read")


_MAPPINGS: set[_Mapping] = set()
_EARLIER = _Action()
_ALLOWED = threading.Event()


def allow_handler() -> None:
    """From now on, guard the files that this process maps."""
    _ALLOWED.set()


def guard(view: Any, path: Path) -> None:
    """Protect the whole mapping of `path` that `np.frombuffer` made, and `view` is part of."""
    if not (SUPPORTED and _ALLOWED.is_set()):
        return
    while hasattr(view.base, "__array_interface__"):
        view = view.base
    start = view.__array_interface__["data"][0]
    mapping = _Mapping(path, range(start, start + view.nbytes))
    _MAPPINGS.add(mapping)
    weakref.finalize(view, _MAPPINGS.discard, mapping).atexit = False
    check_after_reading(mapping, mapping.check)
    # Each time, since `faulthandler` may have been switched on in the meantime.
    found = _Action()
    _LIBC.sigaction(signal.SIGBUS, ctypes.byref(_OURS), ctypes.byref(found))
    if found.handler != _OURS.handler:
        ctypes.pointer(_EARLIER)[0] = found


def _handle(number: int, details: Any, _context: int) -> None:
    is_fault = details.contents.code > 0
    for mapping in _MAPPINGS.copy():
        if is_fault and details.contents.address in mapping.addresses:
            mapping.failed = True
            start, size = mapping.addresses.start, len(mapping.addresses)
            flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _MAP_FIXED
            if _LIBC.mmap(start, size, mmap.PROT_READ, flags, -1, 0) == start:
                return
    _LIBC.sigaction(number, ctypes.byref(_EARLIER), None)
    # That handler may pass the signal back here, which must then be the end of it.
    ctypes.pointer(_EARLIER)[0] = _Action()
    if not is_fault:  # A fault repeats by itself.
        signal.raise_signal(number)


if SUPPORTED:
    # Not CDLL, which would let go of the GIL for each call and then wait for it.
    _LIBC = ctypes.PyDLL(None)
    _LIBC.mmap.argtypes = (*[ctypes.c_size_t] * 2, *[ctypes.c_int] * 3, ctypes.c_long)
    _LIBC.mmap.restype = ctypes.c_size_t
    _HANDLER = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.POINTER(_Signal), ctypes.c_void_p)(
        _handle
    )
    _OURS = _Action(handler=ctypes.cast(_HANDLER, ctypes.c_void_p), flags=_SA_SIGINFO)
