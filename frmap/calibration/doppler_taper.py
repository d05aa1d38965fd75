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
from frmap.pixels.jit import summing_kernel
from frmap.pixels.kernel_input import Lines, Singles, as_lines, quad_line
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
        turn = np.exp(2j * np.pi * self.centroids[columns])
        taps = np.array([np.ones_like(turn), 2 * turn, turn**2]) / (4 * np.sqrt(self.passed))
        made = buffers.empty((4, length(rows), len(turn)), np.complex64)
        floats = taps.astype(np.complex64).view(np.float32)
        _filter(as_lines(quad), len(quad[0]), rows.stop, floats, made.view(np.float32))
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
    channels: tuple[Lines, Lines, Lines, Lines], lines: int, stop: int, taps: Singles, out: Singles
) -> None:
    """The last of the `lines` of `channels`, like the last of `out`, is line `stop` - 1."""
    count = out.shape[2] // 2
    scratch, nothing = np.empty((3, 4, 2 * count), np.float32), np.zeros_like(taps[0])
    for row in range(out.shape[1]):
        at, since = lines - out.shape[1] + row, (stop - out.shape[1] + row) % _RESTART
        now = quad_line(channels, at, 0, count, scratch[0])
        last = quad_line(channels, at - min(since, 1), 0, count, scratch[1])
        earlier = quad_line(channels, at - min(since, 2), 0, count, scratch[2])
        second, third = taps[1] if since > 0 else nothing, taps[2] if since > 1 else nothing
        for channel in range(4):
            x, y, z, made = now[channel], last[channel], earlier[channel], out[channel, row]
            for index in range(count):
                real, imag = 2 * index, 2 * index + 1
                total = complex(second[real], second[imag]) * complex(y[real], y[imag])
                total += complex(third[real], third[imag]) * complex(z[real], z[imag])
                made[real] = total.real + taps[0, real] * x[real]
                made[imag] = total.imag + taps[0, real] * x[imag]
