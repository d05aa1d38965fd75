"""How kernels are compiled: without the GIL, and cached on disk wherever that is possible."""

import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Not fastmath=True: its "no NaN" promise would let the compiler drop the validity checks.
_REORDER = {"reassoc", "contract"}


def kernel(function: Function) -> Function:
    """Compile with IEEE arithmetic."""
    return _compiled(numba.njit, function, nogil=True, error_model="numpy")


def summing_kernel(function: Function) -> Function:
    """Compile with leave to reorder sums, without which they do not vectorise."""
    return _compiled(numba.njit, function, nogil=True, error_model="numpy", fastmath=_REORDER)


def inner_loop(function: Function) -> Function:
    """Like `summing_kernel`, for a function that only kernels call."""
    return cast(Function, register_jitable(error_model="numpy", fastmath=_REORDER)(function))


def inlined(function: Function) -> Function:
    """Compile into each caller, so that the caller's loop still vectorises."""
    return cast(Function, register_jitable(error_model="numpy", forceinline=True)(function))


def ufunc(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a NumPy ufunc of a scalar function, for arrays. It compiles on first use."""
    compiled, lock = _compiled(numba.vectorize, function), threading.Lock()

    def call(*arrays: Any) -> Any:
        # Threads that meet new types at the same time would both compile, and numba complains.
        with lock:
            compiled(*(np.empty(0, array.dtype) for array in arrays))
        return compiled(*arrays)

    return call


def _compiled(decorator: Any, function: Function, **options: Any) -> Function:
    # numba's cache notices a change only in the kernel's own file. It also unpickles an old entry
    # before it sees that it is stale, which fails once a type has moved. The cache is named after
    # the function, so each version of all that it is compiled from gets a new one.
    function.__qualname__ += f"_{_fingerprint(function.__globals__, set()):x}"
    try:
        compiled = decorator(cache=True, **options)(function)
    except RuntimeError:
        # Neither the install nor the home folder is writable: compile in each process.
        return cast(Function, decorator(**options)(function))
    # numba tries the folder with an empty file, which a full disk takes, and has no public way to
    # let the real write fail. Should it change, a full disk is an error again.
    with suppress(AttributeError):
        cache = compiled._cache if hasattr(compiled, "_cache") else compiled._dispatcher.cache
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
