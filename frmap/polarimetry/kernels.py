"""The pass over the pixels: covariance terms summed over cells.

Lines are added into line-long buffers, which vectorises. A buffer is folded into cells in
float64, once for each row of cells or each few dozen lines, so float32 rounding cannot build up.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from frmap.arrays import Flags
from frmap.pixels.jit import inlined, inner_loop, summing_kernel
from frmap.pixels.kernel_input import (
    Lines,
    QuadLine,
    Singles,
    aligned_zeros,
    channels_of,
    padded,
    quad_line,
    spare_line,
)
from frmap.pixels.pointers import Pointer, advanced, clear, require_contiguous
from frmap.polarimetry.mixing import mixed_line
from frmap.polarimetry.terms import (
    AA,
    AB,
    BB,
    COUNT,
    LINE_BB,
    LINE_TERMS,
    LINE_UB,
    LINE_VB,
    PAULI_TERMS,
    ROTATION_TERMS,
    UA,
    UB,
    UU,
    UV,
    UV_IMAG,
    VA,
    VB,
    VV,
    Sums,
)

# Buffers of this many values stay in the second-level cache.
_BUFFER_VALUES = 2**16
LINES_PER_FOLD = 64
# Brighter than this is a fill value, and would overflow a sum.
MAX_POWER = np.float32(1e30)
_ZERO, _ONE, _NOTHING = np.float32(0), np.float32(1), np.complex64(0)
_NO_SINGLES, _NO_DOUBLES = np.empty((0, 0, 0), np.float32), np.empty((0, 0, 0))


def add_to_cells(
    channels: tuple[Lines, Lines, Lines, Lines],
    used: Flags,
    shape: tuple[int, int],
    corner: tuple[int, int],
    step: tuple[int, int],
    skip: NDArray[np.bool_],
    weights: Singles,
    cells: Sums,
    started: int,
    line_sums: NDArray[np.float64],
) -> None:
    """Add a block of `shape` pixels, whose first lies at `corner` from that of `cells[:, 0, 0]`.

    Only the first `started` rows of `cells` hold sums; others are zeroed here, while in the cache.
    Lines flagged in `skip` are left out, and so are pixels not `used`, unless that is `NO_MASK`.
    Each line's own terms go into `line_sums`. `weights` calibrate the block's columns.
    """
    require_contiguous(weights, cells, line_sums)
    width = min(shape[1], _BUFFER_VALUES // len(cells))
    buffers = aligned_zeros(len(cells), padded(width))
    # Cells of either precision go to one compiled kernel, since a retrieval needs both.
    singles, doubles = (cells, _NO_DOUBLES) if cells.dtype == np.float32 else (_NO_SINGLES, cells)
    block = channels, *_flags(used, shape[1]), shape, corner, step, skip, weights
    room = width, buffers, spare_line(width), spare_line(width)
    _add_block(*block, singles, doubles, started, line_sums, *room)


def _flags(used: Flags, width: int) -> tuple[NDArray[np.uint8], int]:
    """A mask as bytes, and the distance between its lines. Without one, all share a line of 1s."""
    if len(used):
        return np.ascontiguousarray(used).view(np.uint8), used.shape[1]
    return np.ones((1, width), np.uint8), 0


@summing_kernel
def _add_block(
    channels: tuple[Lines, Lines, Lines, Lines],
    flags: NDArray[np.uint8],
    flag_pitch: int,
    shape: tuple[int, int],
    corner: tuple[int, int],
    step: tuple[int, int],
    skip: NDArray[np.bool_],
    weights: Singles,
    singles: Singles,
    doubles: NDArray[np.float64],
    started: int,
    line_sums: NDArray[np.float64],
    width: int,
    buffers: Singles,
    swapped: Singles,
    mixed: Singles,
) -> None:
    (terms, pitch), sums = buffers.shape, advanced(buffers.ctypes, 0)
    for_swapping, for_mixing = channels_of(swapped, 0), channels_of(mixed, 0)
    top = 0
    while top < shape[0]:
        cell_row = (corner[0] + top) // step[0]
        bottom = min((cell_row + 1) * step[0] - corner[0], min(top + LINES_PER_FOLD, shape[0]))
        for first in range(0, shape[1], width):
            count = min(width, shape[1] - first)
            for row in range(top, bottom):
                if skip[row]:
                    continue
                line = quad_line(channels, row, first, count, for_swapping)
                line = mixed_line(line, weights, first, count, for_mixing)
                used = advanced(flags.ctypes, row * flag_pitch + first)
                own_sums = advanced(line_sums.ctypes, row * LINE_TERMS)
                _add_rotation_terms(line, used, count, sums, pitch, own_sums)
                if terms > ROTATION_TERMS:
                    _add_pauli_terms(line, used, count, sums, pitch)
                if terms > PAULI_TERMS:
                    _add_cross_terms(line, used, count, sums, pitch)
            place, is_new = (cell_row, corner[1] + first), cell_row >= started
            if len(singles):
                fold(sums, pitch, count, place, step[1], is_new, singles)
            else:
                fold(sums, pitch, count, place, step[1], is_new, doubles)
            started = max(started, cell_row + 1)
        top = bottom


@inlined
def pixel_terms(line: QuadLine, index: int, used: bool) -> Any:
    """1 or 0 for valid or not, then u, v, a and b, which are zero if invalid or not `used`."""
    hh, hv, vh, vv = line
    real, imag = 2 * index, 2 * index + 1
    first, second = complex(hh[real], hh[imag]), complex(hv[real], hv[imag])
    third, fourth = complex(vh[real], vh[imag]), complex(vv[real], vv[imag])
    u, v, a, b = first + fourth, second - third, first - fourth, second + third
    # A NaN or infinity in any channel reaches this sum, and fails the comparison.
    power = _dot(u, u) + _dot(v, v)
    lit = (power != _ZERO) | (first != _NOTHING) | (second != _NOTHING)
    if used & lit & (power < MAX_POWER):
        return _ONE, u, v, a, b
    return _ZERO, _NOTHING, _NOTHING, _NOTHING, _NOTHING


@inlined
def _dot(x: complex, y: complex) -> float:
    """Re(x y*)"""
    return x.real * y.real + x.imag * y.imag


@inlined
def _cross(x: complex, y: complex) -> float:
    """Im(x y*)"""
    return x.imag * y.real - x.real * y.imag


@inner_loop
def _add_rotation_terms(
    line: QuadLine, used: Pointer, count: int, sums: Pointer, pitch: int, own_sums: Pointer
) -> None:
    """Add to each column's `sums`, whose terms are `pitch` apart, and to the line's own."""
    pixels = uu = vv = uv = bb = ub = vb = _ZERO
    for index in range(count):
        valid, u, v, _, b = pixel_terms(line, index, used[index] != 0)
        of_u, of_v, of_both = _dot(u, u), _dot(v, v), _dot(u, v)
        sums[COUNT * pitch + index] += valid
        sums[UU * pitch + index] += of_u
        sums[VV * pitch + index] += of_v
        sums[UV * pitch + index] += of_both
        pixels, uu, vv, uv = pixels + valid, uu + of_u, vv + of_v, uv + of_both
        bb, ub, vb = bb + _dot(b, b), ub + _dot(u, b), vb + _dot(v, b)
    own_sums[COUNT] += pixels
    own_sums[UU] += uu
    own_sums[VV] += vv
    own_sums[UV] += uv
    own_sums[LINE_BB] += bb
    own_sums[LINE_UB] += ub
    own_sums[LINE_VB] += vb


@inner_loop
def _add_pauli_terms(line: QuadLine, used: Pointer, count: int, sums: Pointer, pitch: int) -> None:
    for index in range(count):
        _, _, _, a, b = pixel_terms(line, index, used[index] != 0)
        sums[AA * pitch + index] += _dot(a, a)
        sums[BB * pitch + index] += _dot(b, b)


@inner_loop
def _add_cross_terms(line: QuadLine, used: Pointer, count: int, sums: Pointer, pitch: int) -> None:
    # Two loops, since the compiler gives up on one that writes to eleven arrays.
    for index in range(count):
        _, u, v, a, _ = pixel_terms(line, index, used[index] != 0)
        sums[UV_IMAG * pitch + index] += _cross(u, v)
        _add_product(sums, UA * pitch + index, pitch, u, a)
        _add_product(sums, VA * pitch + index, pitch, v, a)
    for index in range(count):
        _, u, v, a, b = pixel_terms(line, index, used[index] != 0)
        _add_product(sums, UB * pitch + index, pitch, u, b)
        _add_product(sums, VB * pitch + index, pitch, v, b)
        _add_product(sums, AB * pitch + index, pitch, a, b)


@inlined
def _add_product(sums: Pointer, at: int, pitch: int, x: complex, y: complex) -> None:
    sums[at] += _dot(x, y)
    sums[at + pitch] += _cross(x, y)


@inner_loop
def fold(
    sums: Pointer,
    pitch: int,
    count: int,
    place: tuple[int, int],
    step: int,
    is_new: bool,
    cells: Sums,
) -> None:
    """Empty the `sums` of `count` columns into a row of `cells`, which is zeroed if it `is_new`.

    `place` is that row, and how many pixels into the line the columns begin.
    """
    (terms, rows, columns), (row, offset) = cells.shape, place
    for term in range(terms):
        values = advanced(sums, term * pitch)
        target = advanced(cells.ctypes, (term * rows + row) * columns)
        if is_new:
            clear(target, columns)
        if step == 1:
            for index in range(count):
                target[offset + index] += values[index]
        else:
            cell, left = offset // step, 0
            while left < count:
                right, total = min((cell + 1) * step - offset, count), 0.0
                for index in range(left, right):
                    total += values[index]
                target[cell] += total
                cell, left = cell + 1, right
        clear(values, count)


def store_rotation_terms(
    channels: tuple[Lines, Lines, Lines, Lines],
    used: Flags,
    shape: tuple[int, int],
    corner: tuple[int, int],
    cells: Sums,
) -> None:
    """`add_to_cells` for cells of one pixel, in which there is nothing to add up."""
    require_contiguous(cells)
    _store_block(channels, *_flags(used, shape[1]), shape, corner, cells, spare_line(shape[1]))


@summing_kernel
def _store_block(
    channels: tuple[Lines, Lines, Lines, Lines],
    flags: NDArray[np.uint8],
    flag_pitch: int,
    shape: tuple[int, int],
    corner: tuple[int, int],
    cells: Sums,
    swapped: Singles,
) -> None:
    for row in range(shape[0]):
        line = quad_line(channels, row, 0, shape[1], channels_of(swapped, 0))
        used = advanced(flags.ctypes, row * flag_pitch)
        out = channels_of(cells, (corner[0] + row) * cells.shape[2] + corner[1])
        for index in range(shape[1]):
            valid, u, v, _, _ = pixel_terms(line, index, used[index] != 0)
            out[COUNT][index], out[UU][index] = valid, _dot(u, u)
            out[VV][index], out[UV][index] = _dot(v, v), _dot(u, v)
