"""Pointers into arrays, which kernels use in place of slices.

A slice carries its shape and counts references, and compiling that takes numba longer than the
arithmetic does. A pointer keeps nothing alive and knows no strides. So take one only into a
C-contiguous array that is a constant, or that Python passed in, and never into a kernel's own.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from frmap.pixels.jit import inlined

#: Inside a kernel, `pointer[i]` reads or writes the value i places on.
Pointer = Any


def _advanced(_: Any, start: Any, offset: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    pointer = types.CPointer(start.dtype)
    return pointer(pointer, types.intp), generate


#: `advanced(start, offset)` points `offset` values beyond a pointer, or beyond `array.ctypes`.
advanced = intrinsic(_advanced)


def require_contiguous(*arrays: NDArray[Any]) -> None:
    """For arrays that a kernel will point into, where a view would give wrong sums in silence."""
    if not all(array.flags.c_contiguous for array in arrays):
        raise ValueError("a kernel was given an array that is not C-contiguous")


@inlined
def clear(values: Pointer, count: int) -> None:
    for index in range(count):
        values[index] = 0
