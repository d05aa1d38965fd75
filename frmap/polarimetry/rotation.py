"""Removing a rotation, and a system's distortion, from the channels."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frmap.pixels import buffers
from frmap.pixels.interpolation import PixelField
from frmap.pixels.jit import inlined, inner_loop, kernel
from frmap.pixels.kernel_input import Lines, Singles, as_lines, channels_of, quad_line, spare_line
from frmap.pixels.source import Quad
from frmap.polarimetry.mixing import Mixing, line_weights, mixed_line


def mix(quad: Any, left: NDArray[Any], right: NDArray[Any]) -> NDArray[np.complex64]:
    """The channels of left @ [[hh, hv], [vh, vv]] @ right."""
    with np.errstate(invalid="ignore"):
        weights = np.kron(left, right.T).astype(np.complex64)
        return np.tensordot(weights, np.asarray(quad, np.complex64), 1)


@dataclass(frozen=True)
class Derotation:
    """S = F(-Ω) M F(-Ω), the inverse of the paper's (21), as a `Transform`."""

    degrees: PixelField
    #: What is applied to the channels before it, and after it.
    before: Mixing | None
    after: Mixing | None

    def __call__(self, quad: Quad, rows: slice, columns: slice) -> NDArray[np.complex64]:
        corrected = buffers.empty((4, *quad[0].shape), np.complex64)
        degrees = self.degrees
        angles = degrees.field.lines(degrees.positions(rows), degrees.range[columns])
        before, after = (line_weights(each, columns) for each in (self.before, self.after))
        spare = spare_line(3 * quad[0].shape[1])
        _derotate(as_lines(quad), *angles, before, after, spare, corrected.view(np.float32))
        return corrected

    def for_lines(self, rows: slice) -> Self:
        return replace(self, degrees=self.degrees.for_lines(rows))


@kernel
def _derotate(
    channels: tuple[Lines, Lines, Lines, Lines],
    table: NDArray[np.float64],
    lower: NDArray[np.intp],
    upper: NDArray[np.intp],
    fraction: NDArray[np.float64],
    before: Singles,
    after: Singles,
    spare: Singles,
    out: Singles,
) -> None:
    samples = table.shape[1]
    swapped, mixed = channels_of(spare, 0), channels_of(spare, 2 * samples)
    held = channels_of(spare, 4 * samples)
    cosine, sine = np.empty(2 * samples), np.empty(2 * samples)
    for row in range(len(lower)):
        _turns(table[lower[row]], table[upper[row]], fraction[row], cosine, sine)
        line = quad_line(channels, row, 0, samples, swapped)
        hh, hv, vh, vv = mixed_line(line, before, 0, samples, mixed)
        final = channels_of(out, 2 * samples * row)
        new_hh, new_hv, new_vh, new_vv = held if len(after) else final
        # The rotation is real, so real and imaginary parts go through the same arithmetic.
        for part in range(2 * samples):
            u, v = np.float64(hh[part]) + vv[part], np.float64(hv[part]) - vh[part]
            like = (u * cosine[part] + v * sine[part] - u) / 2
            cross = (v * cosine[part] - u * sine[part] - v) / 2
            new_hh[part], new_vv[part] = hh[part] + like, vv[part] + like
            new_hv[part], new_vh[part] = hv[part] + cross, vh[part] - cross
        mixed_line(held, after, 0, samples, final)


@inner_loop
def _turns(first: Any, second: Any, fraction: float, cosine: Any, sine: Any) -> None:
    """cos 2Ω and sin 2Ω of one line, each twice over, from a series that vectorises."""
    for index in range(len(first)):
        half_turns = (first[index] + fraction * (second[index] - first[index])) * (1 / 180)
        omega = np.pi * (half_turns - np.rint(half_turns))
        cos, sin = _series(omega * omega, 0.0), omega * _series(omega * omega, 1.0)
        cosine[2 * index] = cosine[2 * index + 1] = cos * cos - sin * sin
        sine[2 * index] = sine[2 * index + 1] = 2 * sin * cos


@inlined
def _series(square: float, odd: float) -> float:
    """Taylor's series of cos x (odd = 0) or sin x / x (odd = 1), to 1e-10 within ±π/2."""
    total = 1.0
    for order in range(7, 0, -1):
        total = 1 - total * square * (1 / ((2 * order + odd - 1) * (2 * order + odd)))
    return total
