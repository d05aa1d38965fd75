"""Kernels that undo HDF5's byte shuffle and widen float16 pairs, straight into the output.

Each writes `count` pixels of `lines` lines, from (`top`, `left`) of a chunk to (`row`, `column`)
of `out`, which is seen as unsigned integers. One-dimensional slices let the loops vectorise.
"""

import numpy as np
from numpy.typing import NDArray

from frmap.pixels.jit import kernel

Region = tuple[int, int, int, int, int, int]

#: numba has no float16 on the CPU, so this table gives the bits of the equal float32.
WIDENED = np.arange(2**16, dtype=np.uint16).view(np.float16).astype(np.float32).view(np.uint32)


@kernel
def unshuffle_singles(planes: NDArray[np.uint8], region: Region, out: NDArray[np.uint64]) -> None:
    """`planes` is (8, chunk lines, chunk samples): byte k of every pixel is in plane k."""
    top, left, row, column, lines, count = region
    for line in range(lines):
        target, at = out[row + line, column:], top + line
        b0, b1 = planes[0, at, left:], planes[1, at, left:]
        b2, b3 = planes[2, at, left:], planes[3, at, left:]
        b4, b5 = planes[4, at, left:], planes[5, at, left:]
        b6, b7 = planes[6, at, left:], planes[7, at, left:]
        for k in range(count):
            real = np.uint32(b0[k] | b1[k] << 8 | b2[k] << 16 | b3[k] << 24)
            imaginary = np.uint32(b4[k] | b5[k] << 8 | b6[k] << 16 | b7[k] << 24)
            target[k] = np.uint64(real) | np.uint64(imaginary) << np.uint64(32)


@kernel
def unshuffle_reals(planes: NDArray[np.uint8], region: Region, out: NDArray[np.uint32]) -> None:
    """`planes` is (4, chunk lines, chunk samples)."""
    top, left, row, column, lines, count = region
    for line in range(lines):
        target, at = out[row + line, column:], top + line
        b0, b1 = planes[0, at, left:], planes[1, at, left:]
        b2, b3 = planes[2, at, left:], planes[3, at, left:]
        for k in range(count):
            target[k] = np.uint32(b0[k] | b1[k] << 8 | b2[k] << 16 | b3[k] << 24)


@kernel
def unshuffle_flags(planes: NDArray[np.uint8], region: Region, out: NDArray[np.uint16]) -> None:
    """`planes` is (2, chunk lines, chunk samples)."""
    top, left, row, column, lines, count = region
    for line in range(lines):
        target, at = out[row + line, column:], top + line
        b0, b1 = planes[0, at, left:], planes[1, at, left:]
        for k in range(count):
            target[k] = np.uint16(b0[k] | b1[k] << 8)


@kernel
def unshuffle_halves(
    planes: NDArray[np.uint8], region: Region, out: NDArray[np.uint64], widened: NDArray[np.uint32]
) -> None:
    """`planes` is (4, chunk lines, chunk samples)."""
    top, left, row, column, lines, count = region
    for line in range(lines):
        target, at = out[row + line, column:], top + line
        b0, b1 = planes[0, at, left:], planes[1, at, left:]
        b2, b3 = planes[2, at, left:], planes[3, at, left:]
        for k in range(count):
            real = widened[np.uint16(b0[k] | b1[k] << 8)]
            imaginary = widened[np.uint16(b2[k] | b3[k] << 8)]
            target[k] = np.uint64(real) | np.uint64(imaginary) << np.uint64(32)


@kernel
def widen_halves(
    pairs: NDArray[np.uint16], region: Region, out: NDArray[np.uint64], widened: NDArray[np.uint32]
) -> None:
    """`pairs` is (chunk lines, 2 x chunk samples)."""
    top, left, row, column, lines, count = region
    for line in range(lines):
        target, parts = out[row + line, column:], pairs[top + line, 2 * left :]
        for k in range(count):
            real, imaginary = widened[parts[2 * k]], widened[parts[2 * k + 1]]
            target[k] = np.uint64(real) | np.uint64(imaginary) << np.uint64(32)
