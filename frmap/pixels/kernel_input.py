"""Blocks of pixels in the one form that every kernel takes."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from frmap.pixels.jit import inlined, inner_loop
from frmap.pixels.pointers import Pointer, advanced
from frmap.pixels.source import Block, Quad

#: An array in single precision, which is what the kernels work in.
Singles = NDArray[np.float32]
#: One line of hh, hv, vh and vv, real and imaginary parts in turn.
QuadLine = tuple[Pointer, Pointer, Pointer, Pointer]
#: In place of a block's mask. It has a mask's type, so that no kernel is compiled twice.
NO_MASK = np.empty((0, 0), np.bool_)

#: Single values in one line of the cache.
_CACHE_LINE = 16


class Lines(NamedTuple):
    """Line i is `values[i * pitch:]`, real and imaginary parts in turn.

    A flat array tells the compiler that each line is contiguous even when the block is a view
    into a wider one, and so loops vectorise without a copy.
    """

    values: Singles
    pitch: int
    big_endian: bool


def as_lines(quad: Quad) -> tuple[Lines, Lines, Lines, Lines]:
    hh, hv, vh, vv = map(_lines, quad)
    return hh, hv, vh, vv


def _lines(block: Block) -> Lines:
    if block.strides[1] != 8 or block.strides[0] < 0 or block.strides[0] % 4:
        block = block.copy()
    pitch = block.strides[0] // 4
    size = (block.shape[0] - 1) * pitch + 2 * block.shape[1]
    values = as_strided(block[0].view(np.float32), (size,), (4,), writeable=False)
    return Lines(values, pitch, not block.dtype.isnative)


def aligned_zeros(*shape: int) -> Singles:
    """Zeros that begin on a cache line. NumPy's do not, and so vectors would straddle two."""
    size = math.prod(shape)
    room = np.zeros(size + _CACHE_LINE, np.float32)
    start = -(room.ctypes.data // 4) % _CACHE_LINE
    return room[start : start + size].reshape(shape)


def padded(values: int) -> int:
    """Room for `values` in an odd number of cache lines, which spreads rows over the cache."""
    return (-(-values // _CACHE_LINE) | 1) * _CACHE_LINE


def spare_line(width: int) -> Singles:
    """Room for a `QuadLine` of `width` pixels. A kernel takes it through `channels_of`."""
    return aligned_zeros(4, padded(2 * width))


@inlined
def channels_of(planes: Singles, offset: int) -> QuadLine:
    """The line that begins `offset` values into each of four planes."""
    hh, pitch = advanced(planes.ctypes, offset), planes.size // 4
    return hh, advanced(hh, pitch), advanced(hh, 2 * pitch), advanced(hh, 3 * pitch)


@inlined
def quad_line(
    channels: tuple[Lines, Lines, Lines, Lines], row: int, first: int, count: int, spare: QuadLine
) -> QuadLine:
    """`count` pixels of one line in native byte order; `spare` holds them if need be."""
    return (
        _line(channels[0], row, first, count, spare[0]),
        _line(channels[1], row, first, count, spare[1]),
        _line(channels[2], row, first, count, spare[2]),
        _line(channels[3], row, first, count, spare[3]),
    )


@inlined
def _line(lines: Lines, row: int, first: int, count: int, spare: Pointer) -> Pointer:
    values = advanced(lines.values.ctypes, row * lines.pitch + 2 * first)
    if lines.big_endian:
        _swap_bytes(values, 2 * count, spare)
        return spare
    return values


@inner_loop
def _swap_bytes(values: Pointer, count: int, swapped: Pointer) -> None:
    for index in range(count):
        word = np.float32(values[index]).view(np.uint32)
        middle = ((word & 0xFF00) << 8) | ((word >> 8) & 0xFF00)
        swapped[index] = np.uint32((word << 24) | middle | (word >> 24)).view(np.float32)
