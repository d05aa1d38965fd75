"""Weighing the Doppler band by its noise, which keeps azimuth ambiguities out of the angle.

V is sent half a pulse interval after H, so a ghost of other ground brings that ground's cross-pol
into v. It is noise, but unequal and as patchy as the ground, and it lies at the edges of the band.
Three taps about the centroid take those edges out, with no FFT.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frmap.arrays import Floats
from frmap.calibration.reciprocity import MISFIT_SHARE
from frmap.calibration.spectra import FREQUENCIES, BlockSpectra
from frmap.pixels import buffers
from frmap.pixels.jit import inner_loop, summing_kernel
from frmap.pixels.kernel_input import Lines, Singles, as_lines, channels_of, quad_line, spare_line
from frmap.pixels.pointers import Pointer, advanced
from frmap.pixels.source import DerivedSource, Quad, Source, length
from frmap.polarimetry.terms import FROM_CHANNELS, change_basis

#: The filter starts afresh every so many lines, so that a tile of storage needs no other tile.
_RESTART = 64
#: A bin with less than this share of the strongest one's echo lies outside the band.
_FAINT_SHARE = 0.05
_CYCLES = np.fft.fftfreq(FREQUENCIES)


@dataclass(frozen=True)
class DopplerTaper:
    #: The Doppler centroid of each column, in cycles a line.
    centroids: Floats
    #: The echo's spectrum about the centroid, from -0.5 cycles a line up.
    spectrum: Floats
    #: The factors by which the taper lowers the noise against the echo, and the number of looks.
    noise_gain: float
    looks_cost: float
    #: The share of the echo's power that it passes.
    passed: float

    @classmethod
    def measure(cls, spectra: BlockSpectra, samples: int) -> Self:
        # Each bin has its own null vector, so the angle's change with squint is not noise.
        powers = np.linalg.eigvalsh(spectra.along_track)
        echo = powers[..., -1] - powers[..., 0]
        phasors = echo @ np.exp(2j * np.pi * _CYCLES) / echo.sum(axis=1)
        centroids = _centroids(phasors, spectra.columns, samples)
        offsets = _CYCLES - centroids[spectra.columns.astype(int), None]
        weights = np.cos(np.pi * offsets) ** 4

        def passed(values: Floats, power: int = 1) -> Floats:
            return np.asarray(np.sum(values * weights**power, axis=1) / values.sum(axis=1))

        # The least power of all is b's where a ghost lies on water, and the least in the plane of u
        # and v holds b too where the radar has a large imbalance. So either may show the ghosts.
        plane = np.linalg.eigvalsh(change_basis(spectra.along_track, FROM_CHANNELS[:2])) / 2
        # Noise outside the band is white, and is no reason to give up any of the band.
        gain, in_band = 1.0, echo > _FAINT_SHARE * echo.max(axis=1, keepdims=True)
        for least in (powers[..., 0], plane[..., 0]):
            noise = (least.clip(0) + MISFIT_SHARE * echo) * in_band + 1e-30
            gain = max(gain, float(np.mean(passed(echo) / passed(noise))))
        cost = float(np.mean(passed(echo**2, 2) / passed(echo) ** 2))
        places = np.rint((offsets + 0.5) * FREQUENCIES).astype(int) % FREQUENCIES
        spectrum = np.bincount(places.ravel(), echo.ravel(), FREQUENCIES)
        return cls(centroids, spectrum.astype(float), gain, cost, float(np.mean(passed(echo))))

    @property
    def least_gain(self) -> float:
        """Halfway, in decibels, between lowering the bias at all and costing no precision."""
        return float(np.sqrt(self.looks_cost))

    def __call__(self, quad: Quad, rows: slice, columns: slice) -> NDArray[np.complex64]:
        """`quad` holds `rows`, and the lines of `lines_needed` before them."""
        turn, scale = np.exp(2j * np.pi * self.centroids[columns]), 1 / (4 * np.sqrt(self.passed))
        second, third = 2 * scale * turn, scale * turn**2
        none = np.zeros(len(turn))
        taps = np.array([second.real, second.imag, third.real, third.imag, none, none], np.float32)
        made = buffers.empty((4, length(rows), len(turn)), np.complex64)
        spare = spare_line(3 * len(turn))
        lines = as_lines(quad), len(quad[0]), rows.stop
        _filter(*lines, np.float32(scale), taps, spare, made.view(np.float32))
        return made


class Tapered(DerivedSource):
    """Another source through a taper. Each line is made of itself and the two before it."""

    def __init__(self, original: Source, taper: DopplerTaper) -> None:
        super().__init__(original)
        self.taper = taper

    def lines_needed(self, rows: slice) -> slice:
        return slice(rows.start - min(rows.start % _RESTART, 2), rows.stop)

    def read(self, rows: slice, columns: slice) -> Quad:
        return list(self.taper(self.original.read(self.lines_needed(rows), columns), rows, columns))


def _centroids(phasors: Any, columns: Floats, samples: int) -> Floats:
    """A straight line across the swath through the phases of the blocks."""
    places, groups = np.unique(columns, return_inverse=True)
    means = np.bincount(groups, phasors.real) + 1j * np.bincount(groups, phasors.imag)
    cycles = np.unwrap(np.angle(means)) / (2 * np.pi)
    line = np.polynomial.Polynomial.fit(
        places, cycles, min(len(places) - 1, 1), domain=[0, samples], w=abs(means) + 1e-12
    )
    return np.asarray(line(np.arange(samples)))


@summing_kernel
def _filter(
    channels: tuple[Lines, Lines, Lines, Lines],
    lines: int,
    stop: int,
    first_tap: np.float32,
    taps: Singles,
    spare: Singles,
    out: Singles,
) -> None:
    """The last of the `lines` of `channels`, like the last of `out`, is line `stop` - 1.

    The rows of `taps` are the real and imaginary parts of the second, the third, and a zero tap.
    """
    rows, count = out.shape[1], taps.shape[1]
    for row in range(rows):
        at, since = lines - rows + row, (stop - rows + row) % _RESTART
        now = quad_line(channels, at, 0, count, channels_of(spare, 0))
        last = quad_line(channels, at - min(since, 1), 0, count, channels_of(spare, 2 * count))
        earlier = quad_line(channels, at - min(since, 2), 0, count, channels_of(spare, 4 * count))
        second = advanced(taps.ctypes, (0 if since > 0 else 4) * count)
        third = advanced(taps.ctypes, (2 if since > 1 else 4) * count)
        made = channels_of(out, 2 * count * row)
        for channel in range(4):
            three = now[channel], last[channel], earlier[channel]
            _filter_line(three, (first_tap, second, third), count, made[channel])


@inner_loop
def _filter_line(lines: Any, taps: Any, count: int, out: Pointer) -> None:
    (x, y, z), (first, second, third) = lines, taps
    for index in range(count):
        real, imag = 2 * index, 2 * index + 1
        total = complex(second[index], second[count + index]) * complex(y[real], y[imag])
        total += complex(third[index], third[count + index]) * complex(z[real], z[imag])
        out[real], out[imag] = total.real + first * x[real], total.imag + first * x[imag]
