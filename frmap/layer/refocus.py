"""Refocusing a strip of single-look pixels to the layer, and back.

To go there, the azimuth spectrum is multiplied by exp(+jπ (f - centroid)² D), with the SLC phase
taken as exp(-j 4πR/λ). That is a convolution with a chirp, and so also a chirp, one FFT and
another chirp. Whatever acts at the layer is a factor, so the second chirp cancels on the way back,
and a strip far shorter than the aperture needs no padding. But a strip's chirp widens its
spectrum, and where the band leaves no room for that, the spectrum is filtered instead.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from frmap.arrays import Floats

ComplexPixels = NDArray[np.complex64]

# Columns that share one filter: as many as stay in the cache, but so few that their own filters
# would see the layer within this many lines of each other. An odd multiple of 8 suits the cache.
_BAND_COLUMNS, _BAND_DRIFT = range(8, 105, 16), 3.0
_STRIP_PIXELS = 2**23
_LEAST_MARGIN = 32
# For the tails of an image that is moved by a fraction of a line.
_SPARE_LINES = 24


class Refocuser(ABC):
    """For arrays whose last two axes are lines and columns."""

    #: The line, counted from the strip's first, on whose beam-centre ray each sample of the layer
    #: lies. They are in no particular order.
    positions: Floats
    #: Multiply the lines by this and pad them with zeros to len(positions), for `to_layer`. What
    #: `to_ground` gives is to be multiplied by its conjugate.
    carrier: ComplexPixels

    @abstractmethod
    def to_layer(self, carried: ComplexPixels) -> ComplexPixels:
        """The field at the layer, but for a factor of size 1. The input may be overwritten."""

    @abstractmethod
    def to_ground(self, layer: ComplexPixels) -> ComplexPixels:
        """The inverse."""

    def lifted(self, pixels: ComplexPixels) -> ComplexPixels:
        shape = (*pixels.shape[:-2], len(self.positions), pixels.shape[-1])
        carried = np.zeros(shape, np.complex64)
        np.multiply(pixels, self.carrier[:, None], out=carried[..., : len(self.carrier), :])
        return self.to_layer(carried)

    def lowered(self, layer: ComplexPixels) -> ComplexPixels:
        return self.to_ground(layer)[..., : len(self.carrier), :] * self.carrier.conj()[:, None]


class _Dechirped(Refocuser):
    def __init__(self, lines: int, size: int, middle: float, sweep: float, centroid: float) -> None:
        time = np.arange(lines) - middle
        self.carrier = phasors(-np.pi * time * (time / sweep + 2 * centroid))
        self.positions = middle - sweep * fft.fftfreq(size)

    def to_layer(self, carried: ComplexPixels) -> ComplexPixels:
        return np.asarray(fft.fft(carried, axis=-2, overwrite_x=True))

    def to_ground(self, layer: ComplexPixels) -> ComplexPixels:
        return np.asarray(fft.ifft(layer, axis=-2, overwrite_x=True))


class _Filtered(Refocuser):
    def __init__(self, lines: int, size: int, sweep: float, centroid: float) -> None:
        self.carrier = phasors(-2 * np.pi * centroid * np.arange(lines))
        self.filter = phasors(np.pi * sweep * fft.fftfreq(size) ** 2)
        before = (size - lines) // 2
        self.positions = ((np.arange(size) + before) % size - before).astype(float)

    def to_layer(self, carried: ComplexPixels) -> ComplexPixels:
        return self._convolved(carried, self.filter)

    def to_ground(self, layer: ComplexPixels) -> ComplexPixels:
        return self._convolved(layer, self.filter.conj())

    def _convolved(self, pixels: ComplexPixels, response: ComplexPixels) -> ComplexPixels:
        spectrum = fft.fft(pixels, axis=-2, overwrite_x=True)
        spectrum *= response[:, None]
        return np.asarray(fft.ifft(spectrum, axis=-2, overwrite_x=True))


@dataclass(frozen=True)
class Refocusing:
    """How a scene is taken to the layer, in strips of `height` lines."""

    #: For each column: `Aperture.sweep` and `Aperture.centroid`.
    sweep: Floats
    centroid: Floats
    height: int
    #: The lines that a strip needs above and below itself.
    margin: int
    dechirps: bool

    @classmethod
    def plan(
        cls, sweep: Floats, centroid: Floats, band: float, steepest: float, spare: int = 0
    ) -> Self:
        """For a `band` in cycles a line, and a screen whose slope reaches `steepest` rad a line.

        `spare` lines beyond each strip come out right as well.
        """
        moved = steepest / (2 * np.pi) * float(sweep.max())
        moved = min(moved, float(sweep.max()) / 2)  # any further, it has left the band
        margin = _LEAST_MARGIN * math.ceil((moved + spare + _SPARE_LINES) / _LEAST_MARGIN)
        held = max(_STRIP_PIXELS // len(sweep) - 2 * margin, 2 * margin)
        room = int((1 - band) * sweep.min()) - margin
        if room < max(margin, 4 * _LEAST_MARGIN):
            return cls(sweep, centroid, held, margin, dechirps=False)
        size = fft.prev_fast_len((min(held, room) + 2 * margin) // _LEAST_MARGIN, real=True)
        height = max(size * _LEAST_MARGIN - 2 * margin, margin)
        return cls(sweep, centroid, height, margin, dechirps=True)

    @property
    def reach(self) -> int:
        """No sample of the layer lies more lines than this from its strip."""
        size = math.ceil(float(self.sweep.max()))
        if not self.dechirps:
            size = int(fft.next_fast_len(size + self.height + 2 * self.margin, real=True))
        return size // 2 + 1

    def bands(self, lines: int, kept: slice) -> Iterator[tuple[slice, float, Refocuser]]:
        """Each band of columns with its sweep and refocuser, for `kept` among so many `lines`."""
        drift = (np.ptp(self.sweep) / 2 + np.ptp(self.centroid) * self.sweep.max()) / len(
            self.sweep
        )
        width = max(count for count in _BAND_COLUMNS if count == 8 or count * drift <= _BAND_DRIFT)
        for first in range(0, len(self.sweep), width):
            columns = slice(first, min(first + width, len(self.sweep)))
            sweep, centroid = (float(each[columns].mean()) for each in (self.sweep, self.centroid))
            # At a scene's end, what is moved beyond it must not come back in at the other.
            size = kept.stop - kept.start + 2 * self.margin
            if self.dechirps:
                middle, size = (kept.start + kept.stop - 1) / 2, self.height + 2 * self.margin
                yield columns, sweep, _Dechirped(lines, size, middle, sweep, centroid)
            else:
                size = fft.next_fast_len(size + math.ceil(sweep), real=True)
                yield columns, sweep, _Filtered(lines, size, sweep, centroid)


def phasors(radians: Any) -> ComplexPixels:
    """exp(j radians) in single precision, also where the angles are large."""
    turns = radians * (1 / (2 * np.pi))
    reduced = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    values = np.empty(reduced.shape, np.complex64)
    values.real, values.imag = np.cos(reduced), np.sin(reduced)
    return values
