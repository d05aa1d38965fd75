"""How kernels are compiled: without the GIL, and cached on disk wherever that is possible."""

import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

#: Every kernel of the modules that have been imported, by its full name.
KERNELS: dict[str, Any] = {}

# Not fastmath=True: its "no NaN" promise would let the compiler drop the validity checks.
_REORDER = {"reassoc", "contract"}

_KEPT = "This happens only once for each, so later runs are quicker."
_NOT_KEPT = "To do so only once, set NUMBA_CACHE_DIR to a folder that can be written."


def kernel(function: Function) -> Function:
    """Compile with IEEE arithmetic."""
    return _compiled(function)


def summing_kernel(function: Function) -> Function:
    """Compile with leave to reorder sums, without which they do not vectorise."""
    return _compiled(function, fastmath=_REORDER)


def inner_loop(function: Function) -> Function:
    """Like `summing_kernel`, for a function that only kernels call. It compiles sooner."""
    return cast(Function, register_jitable(error_model="numpy", fastmath=_REORDER)(function))


def inlined(function: Function) -> Function:
    """Compile into each caller, so that the caller's loop still vectorises."""
    return cast(Function, register_jitable(error_model="numpy", forceinline=True)(function))


class _Announcer(event.Listener):  # type: ignore[misc]
    """Logs the first compilation of a kernel. Loading one from the cache raises no event."""

    announced = False

    def on_start(self, compiling: Any) -> None:
        dispatcher = compiling.data["dispatcher"]
        if self.announced or not dispatcher.py_func.__module__.startswith("frmap."):
            return
        self.announced = True
        outlook = _KEPT if dispatcher.stats.cache_path else _NOT_KEPT
        logging.getLogger("frmap.kernels").info("Compiling frmap's kernels. %s", outlook)

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    # numba's cache notices a change only in the kernel's own file. It also unpickles an old entry
    # before it sees that it is stale, which fails once a type has moved. The cache is named after
    # the function, so each version of all that it is compiled from gets a new one.
    function.__qualname__ += f"_{_fingerprint(function.__globals__, set()):x}"
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # Neither the install nor the home folder is writable: compile in each process.
        compiled = numba.njit(**options)(function)
    KERNELS[f"{function.__module__}.{function.__name__}"] = compiled
    # numba tries the folder with an empty file, which a full disk takes, and has no public way to
    # let the real write fail. Should it change, a full disk is an error again.
    with suppress(AttributeError):
        cache = compiled._cache
        cache.save_overload = partial(_save_if_possible, cache.save_overload)
    return cast(Function, compiled)


def _fingerprint(module: dict[str, Any], seen: set[str]) -> int:
    """A checksum of a module's file and constants, and likewise of every module of the same
    package from which it takes a function. `module` is its namespace.
    """
    seen.add(module["__name__"])
    package = module["__name__"].partition(".")[0]
    checksum = _file_checksum(module["__file__"])
    for name, value in list(module.items()):
        function = getattr(value, "py_func", value) if callable(value) else value
        if isinstance(function, FunctionType | ModuleType):
            other = vars(function) if isinstance(function, ModuleType) else function.__globals__
            if other["__name__"].partition(".")[0] == package and other["__name__"] not in seen:
                checksum = zlib.crc32(b"%d" % _fingerprint(other, seen), checksum)
        elif not name.startswith("__"):
            checksum = zlib.crc32(_constant_bytes(value), checksum)
    return checksum


@cache
def _file_checksum(path: str) -> int:
    return zlib.crc32(Path(path).read_bytes())


def _constant_bytes(value: Any) -> bytes:
    """The content of whatever numba would compile in as a constant, and nothing for the rest."""
    if isinstance(value, tuple):
        return b",".join(map(_constant_bytes, value))
    if isinstance(value, np.ndarray):
        return value.tobytes()
    return repr(value).encode() if isinstance(value, np.generic | int | float | complex) else b""


def _save_if_possible(save: Callable[..., None], *compiled: Any) -> None:
    with suppress(OSError):
        save(*compiled)
