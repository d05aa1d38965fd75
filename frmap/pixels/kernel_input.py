"""Blocks of pixels in the one form that every kernel takes."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from frmap.arrays import Flags
from frmap.pixels.jit import inlined, kernel
from frmap.pixels.source import Block, Quad

#: An array in single precision, which is what the kernels work in.
Singles = NDArray[np.float32]
#: One line of hh, hv, vh and vv, real and imaginary parts in turn.
QuadLine = tuple[Singles, Singles, Singles, Singles]
#: In place of a block's mask. It has a mask's type, so that no kernel is compiled twice.
NO_MASK = np.empty((0, 0), np.bool_)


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


@inlined
def quad_line(
    channels: tuple[Lines, Lines, Lines, Lines], row: int, first: int, count: int, scratch: Singles
) -> QuadLine:
    """`count` pixels of one line in native byte order; `scratch` holds them if need be."""
    return (
        _line(channels[0], row, first, count, scratch[0]),
        _line(channels[1], row, first, count, scratch[1]),
        _line(channels[2], row, first, count, scratch[2]),
        _line(channels[3], row, first, count, scratch[3]),
    )


@inlined
def masked_line(line: QuadLine, used: Flags, scratch: Singles) -> QuadLine:
    """A copy of `line` in `scratch`, with zeros where it is not `used`."""
    _keep_used(line, used, scratch)
    size = len(line[0])
    return scratch[0, :size], scratch[1, :size], scratch[2, :size], scratch[3, :size]


@kernel
def _keep_used(line: QuadLine, used: Flags, kept: Singles) -> None:
    flags = used.view(np.uint8)
    for channel in range(4):
        pixels, copies = line[channel].view(np.uint64), kept[channel].view(np.uint64)
        for index in range(len(flags)):
            copies[index] = pixels[index] & np.uint64(-np.int64(flags[index]))


@inlined
def _line(lines: Lines, row: int, first: int, count: int, scratch: Singles) -> Singles:
    start = row * lines.pitch + 2 * first
    values = lines.values[start : start + 2 * count]
    if lines.big_endian:
        _swap_bytes(values.view(np.uint32), scratch.view(np.uint32))
        return scratch[: 2 * count]
    return values


@kernel
def _swap_bytes(words: NDArray[np.uint32], swapped: NDArray[np.uint32]) -> None:
    for index in range(len(words)):
        word = words[index]
        middle = ((word & 0xFF00) << 8) | ((word >> 8) & 0xFF00)
        swapped[index] = (word << 24) | middle | (word >> 24)
