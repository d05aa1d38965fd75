"""The pass over the pixels: covariance terms summed over cells.

Lines are added into line-long float64 buffers, which vectorises; a buffer is folded into
cells only once for each row of cells.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from frmap.jit import inlined, summing_kernel
from frmap.pixels.floats import Floats, Lines, line
from frmap.polarimetry.terms import (
    AA,
    AB,
    BB,
    COUNT,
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

Buffers = NDArray[np.float64]

# Buffers of this many values stay in the second-level cache.
_BUFFER_VALUES = 2**15


@summing_kernel
def add_to_cells(
    channels: tuple[Lines, Lines, Lines, Lines],
    shape: tuple[int, int],
    corner: tuple[int, int],
    step: tuple[int, int],
    skip: NDArray[np.bool_],
    cells: Sums,
    line_sums: Buffers,
) -> None:
    """Add a block of `shape` pixels, whose first lies at `corner` from that of `cells[:, 0, 0]`.

    Lines flagged in `skip` are left out. Each line's own rotation terms go into `line_sums`.
    """
    terms = len(cells)
    width = min(shape[1], _BUFFER_VALUES // terms)
    buffers = np.zeros((terms, width))
    scratch = np.empty((4, 2 * width), np.float32)
    top = 0
    while top < shape[0]:
        cell_row = (corner[0] + top) // step[0]
        bottom = min((cell_row + 1) * step[0] - corner[0], shape[0])
        for first in range(0, shape[1], width):
            count = min(width, shape[1] - first)
            for row in range(top, bottom):
                if skip[row]:
                    continue
                hh = line(channels[0], row, first, count, scratch[0])
                hv = line(channels[1], row, first, count, scratch[1])
                vh = line(channels[2], row, first, count, scratch[2])
                vv = line(channels[3], row, first, count, scratch[3])
                _add_rotation_terms(hh, hv, vh, vv, buffers, line_sums[row])
                if terms > ROTATION_TERMS:
                    _add_pauli_terms(hh, hv, vh, vv, buffers)
                if terms > PAULI_TERMS:
                    _add_cross_terms(hh, hv, vh, vv, buffers)
            for term in range(terms):
                _fold(buffers[term, :count], corner[1] + first, step[1], cells[term, cell_row])
        top = bottom


@inlined
def _pixel(hh: Floats, hv: Floats, vh: Floats, vv: Floats, index: int) -> Any:
    """1 or 0 for valid or not, then u, v, a and b, which are zero for an invalid pixel."""
    real, imag = 2 * index, 2 * index + 1
    first, second = _widen(hh, index), _widen(hv, index)
    third, fourth = _widen(vh, index), _widen(vv, index)
    u, v, a, b = first + fourth, second - third, first - fourth, second + third
    # A NaN or infinity in any channel reaches this sum, and fails the comparison.
    power = _power(u) + _power(v)
    lit = (hh[real] != 0) | (hh[imag] != 0) | (hv[real] != 0) | (hv[imag] != 0) | (power > 0)
    if lit & (power < np.inf):
        return 1.0, u, v, a, b
    return 0.0, 0j, 0j, 0j, 0j


@inlined
def _widen(values: Floats, index: int) -> complex:
    return complex(np.float64(values[2 * index]), np.float64(values[2 * index + 1]))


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
    hh: Floats, hv: Floats, vh: Floats, vv: Floats, buffers: Buffers, line_sums: Buffers
) -> None:
    count = uu = v_power = uv = 0.0
    for index in range(len(hh) // 2):
        valid, u, v, _, _ = _pixel(hh, hv, vh, vv, index)
        buffers[COUNT, index] += valid
        buffers[UU, index] += _power(u)
        buffers[VV, index] += _power(v)
        buffers[UV, index] += _dot(u, v)
        count += valid
        uu += _power(u)
        v_power += _power(v)
        uv += _dot(u, v)
    line_sums[COUNT] += count
    line_sums[UU] += uu
    line_sums[VV] += v_power
    line_sums[UV] += uv


@summing_kernel
def _add_pauli_terms(hh: Floats, hv: Floats, vh: Floats, vv: Floats, buffers: Buffers) -> None:
    for index in range(len(hh) // 2):
        _, _, _, a, b = _pixel(hh, hv, vh, vv, index)
        buffers[AA, index] += _power(a)
        buffers[BB, index] += _power(b)


@summing_kernel
def _add_cross_terms(hh: Floats, hv: Floats, vh: Floats, vv: Floats, buffers: Buffers) -> None:
    # Two loops, since the compiler gives up on one that writes to eleven arrays.
    for index in range(len(hh) // 2):
        _, u, v, a, _ = _pixel(hh, hv, vh, vv, index)
        buffers[UV_IMAG, index] += _cross(u, v)
        _add_products(buffers, UA, index, u, v, a)
    for index in range(len(hh) // 2):
        _, u, v, a, b = _pixel(hh, hv, vh, vv, index)
        _add_products(buffers, UB, index, u, v, b)
        buffers[AB, index] += _dot(a, b)
        buffers[AB + 1, index] += _cross(a, b)


@inlined
def _add_products(
    buffers: Buffers, term: int, index: int, u: complex, v: complex, other: complex
) -> None:
    buffers[term, index] += _dot(u, other)
    buffers[term + 1, index] += _cross(u, other)
    buffers[term + 2, index] += _dot(v, other)
    buffers[term + 3, index] += _cross(v, other)


@summing_kernel
def _fold(buffer: Buffers, offset: int, step: int, cells: Sums) -> None:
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
