"""The pass over the pixels: covariance terms summed over cells.

Lines are added into line-long buffers, which vectorises. A buffer is folded into cells in
float64, once for each row of cells or each few dozen lines, so float32 rounding cannot build up.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from frmap.arrays import Flags
from frmap.pixels.jit import inlined, summing_kernel
from frmap.pixels.kernel_input import Lines, QuadLine, Singles, masked_line, quad_line
from frmap.polarimetry.mixing import mixed_line
from frmap.polarimetry.terms import (
    AA,
    AB,
    BB,
    COUNT,
    LINE_BB,
    LINE_UB,
    LINE_VB,
    PAULI_TERMS,
    ROTATION_TERMS,
    UA,
    UB,
    UU,
    UV,
    UV_IMAG,
    VV,
    Sums,
)

# Buffers of this many values stay in the second-level cache.
_BUFFER_VALUES = 2**16
LINES_PER_FOLD = 64
# Brighter than this is a fill value, and would overflow a sum.
MAX_POWER = np.float32(1e30)
_ZERO, _ONE, _NOTHING = np.float32(0), np.float32(1), np.complex64(0)


@summing_kernel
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
    terms = len(cells)
    width = min(shape[1], _BUFFER_VALUES // terms)
    buffers = np.zeros((terms, width), np.float32)
    scratch = np.empty((2, 4, 2 * width), np.float32)
    mixed = np.zeros((2, 4, 2 * width), np.float32)
    every, none = np.ones(width, np.bool_), np.zeros(width, np.bool_)
    top = 0
    while top < shape[0]:
        cell_row = (corner[0] + top) // step[0]
        bottom = min((cell_row + 1) * step[0] - corner[0], top + LINES_PER_FOLD, shape[0])
        if cell_row >= started:
            started = cell_row + 1
            for term in range(terms):
                cells[term, cell_row].fill(0)
        rows = top + np.flatnonzero(~skip[top:bottom])
        for first in range(0, shape[1], width):
            count = min(width, shape[1] - first)
            # Two lines at a time keep more reads in flight. An odd one is paired with itself.
            for pair in range(0, len(rows), 2):
                row, other = rows[pair], rows[min(pair + 1, len(rows) - 1)]
                upper = quad_line(channels, row, first, count, scratch[0])
                lower = quad_line(channels, other, first, count, scratch[1])
                above = used[row, first : first + count] if len(used) else every[:count]
                below = used[other, first : first + count] if len(used) else every[:count]
                below = below if other != row else none[:count]
                upper = mixed_line(upper, weights, first, mixed[0])
                lower = mixed_line(lower, weights, first, mixed[1])
                _add_line_terms(upper, above, line_sums[row])
                _add_line_terms(lower, below, line_sums[other])
                _add_rotation_terms(
                    upper, lower, above, below, buffers, line_sums[row], line_sums[other]
                )
                if terms > ROTATION_TERMS:
                    if len(used):
                        upper = masked_line(upper, above, scratch[0])
                        lower = masked_line(lower, below, scratch[1])
                    _add_further_terms(upper, buffers)
                    if other != row:
                        _add_further_terms(lower, buffers)
            for term in range(terms):
                fold(buffers[term, :count], corner[1] + first, step[1], cells[term, cell_row])
        top = bottom


@summing_kernel
def _add_line_terms(line: QuadLine, used: Flags, sums: Sums) -> None:
    bb = ub = vb = _ZERO
    for index in range(len(used)):
        _, u, v, _, b = pixel_terms(line, index)
        share = np.float32(used[index])
        bb, ub, vb = bb + share * _power(b), ub + share * _dot(u, b), vb + share * _dot(v, b)
    sums[LINE_BB] += bb
    sums[LINE_UB] += ub
    sums[LINE_VB] += vb


@inlined
def pixel_terms(line: QuadLine, index: int) -> Any:
    """1 or 0 for valid or not, then u, v, a and b, which are zero for an invalid pixel."""
    hh, hv, vh, vv = line
    real, imag = 2 * index, 2 * index + 1
    first, second = complex(hh[real], hh[imag]), complex(hv[real], hv[imag])
    third, fourth = complex(vh[real], vh[imag]), complex(vv[real], vv[imag])
    u, v, a, b = first + fourth, second - third, first - fourth, second + third
    # A NaN or infinity in any channel reaches this sum, and fails the comparison.
    power = _power(u) + _power(v)
    lit = (power != _ZERO) | (first != _NOTHING) | (second != _NOTHING)
    if lit & (power < MAX_POWER):
        return _ONE, u, v, a, b
    return _ZERO, _NOTHING, _NOTHING, _NOTHING, _NOTHING


@inlined
def _power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inlined
def _dot(x: complex, y: complex) -> float:
    """Re(x y*)"""
    return x.real * y.real + x.imag * y.imag


@inlined
def _cross(x: complex, y: complex) -> float:
    """Im(x y*)"""
    return x.imag * y.real - x.real * y.imag


@summing_kernel
def _add_rotation_terms(
    upper: QuadLine,
    lower: QuadLine,
    upper_used: Flags,
    lower_used: Flags,
    buffers: Singles,
    upper_sums: Sums,
    lower_sums: Sums,
) -> None:
    above = below = (_ZERO, _ZERO, _ZERO, _ZERO)
    for index in range(len(upper[0]) // 2):
        first = _rotation_terms(upper, upper_used, index)
        second = _rotation_terms(lower, lower_used, index)
        buffers[COUNT, index] += first[COUNT] + second[COUNT]
        buffers[UU, index] += first[UU] + second[UU]
        buffers[VV, index] += first[VV] + second[VV]
        buffers[UV, index] += first[UV] + second[UV]
        above, below = _plus(above, first), _plus(below, second)
    for term in range(ROTATION_TERMS):
        upper_sums[term] += above[term]
        lower_sums[term] += below[term]


@summing_kernel
def store_rotation_terms(
    channels: tuple[Lines, Lines, Lines, Lines],
    used: Flags,
    shape: tuple[int, int],
    corner: tuple[int, int],
    cells: Sums,
) -> None:
    """`add_to_cells` for cells of one pixel, in which there is nothing to add up."""
    (lines, width), every = shape, np.ones(shape[1], np.bool_)
    scratch, columns = np.empty((4, 2 * width), np.float32), slice(corner[1], corner[1] + width)
    for row in range(lines):
        line, place = quad_line(channels, row, 0, width, scratch), corner[0] + row
        count, uu = cells[COUNT, place, columns], cells[UU, place, columns]
        vv, uv = cells[VV, place, columns], cells[UV, place, columns]
        flags = used[row] if len(used) else every
        for index in range(width):
            count[index], uu[index], vv[index], uv[index] = _rotation_terms(line, flags, index)


@inlined
def _rotation_terms(line: QuadLine, used: Flags, index: int) -> Any:
    valid, u, v, _, _ = pixel_terms(line, index)
    share = np.float32(used[index])  # A product, since an invalid pixel's terms are zero by now.
    return share * valid, share * _power(u), share * _power(v), share * _dot(u, v)


@inlined
def _plus(x: Any, y: Any) -> Any:
    return x[0] + y[0], x[1] + y[1], x[2] + y[2], x[3] + y[3]


@inlined
def _add_further_terms(line: QuadLine, buffers: Singles) -> None:
    _add_pauli_terms(line, buffers)
    if len(buffers) > PAULI_TERMS:
        _add_cross_terms(line, buffers)


@summing_kernel
def _add_pauli_terms(line: QuadLine, buffers: Singles) -> None:
    for index in range(len(line[0]) // 2):
        _, _, _, a, b = pixel_terms(line, index)
        buffers[AA, index] += _power(a)
        buffers[BB, index] += _power(b)


@summing_kernel
def _add_cross_terms(line: QuadLine, buffers: Singles) -> None:
    # Two loops, since the compiler gives up on one that writes to eleven arrays.
    for index in range(len(line[0]) // 2):
        _, u, v, a, _ = pixel_terms(line, index)
        buffers[UV_IMAG, index] += _cross(u, v)
        _add_products(buffers, UA, index, u, v, a)
    for index in range(len(line[0]) // 2):
        _, u, v, a, b = pixel_terms(line, index)
        _add_products(buffers, UB, index, u, v, b)
        buffers[AB, index] += _dot(a, b)
        buffers[AB + 1, index] += _cross(a, b)


@inlined
def _add_products(
    buffers: Singles, term: int, index: int, u: complex, v: complex, other: complex
) -> None:
    buffers[term, index] += _dot(u, other)
    buffers[term + 1, index] += _cross(u, other)
    buffers[term + 2, index] += _dot(v, other)
    buffers[term + 3, index] += _cross(v, other)


@summing_kernel
def fold(buffer: Singles, offset: int, step: int, cells: Sums) -> None:
    """Empty a buffer, which begins `offset` pixels into the line, into one row of cells."""
    if step == 1:
        target = cells[offset:]
        for index in range(len(buffer)):
            target[index] += buffer[index]
    else:
        for cell in range(offset // step, (offset + len(buffer) - 1) // step + 1):
            part = buffer[max(cell * step - offset, 0) : (cell + 1) * step - offset]
            total = 0.0
            for index in range(len(part)):
                total += part[index]
            cells[cell] += total
    buffer[:] = 0.0
