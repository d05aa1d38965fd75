"""Which Doppler bins hold the ground's echo, and at what frequency each one sees it."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from frmap.arrays import Floats
from frmap.layer.sublook_kernel import BINS
from frmap.layer.sublooks import Sublooks
from frmap.significance import CENTROID_TILT_SIGMAS

_Source = Literal["stated", "measured", "assumed"]

_SAMPLE_CELLS = 4096
#: A bin with less than this share of the strongest one's power holds little but leakage.
_FAINT_SHARE = 0.05
#: Neighbouring lines must correlate by this much to show a centroid.
_LEAST_CORRELATION = 0.02
#: A stated centroid is not that of the pixels if it is this many cycles a line from theirs.
CONTRADICTED_CYCLES = 0.1
#: With fewer cells across, their scatter cannot say what is chance.
_FEWEST_CELLS = 6
#: The variance, in bins², of the frequencies that one bin passes under a sine taper.
_BIN_VARIANCE = 0.25


@dataclass(frozen=True)
class DopplerBand:
    """Frequencies are in cycles a line. Arrays are over (cells across, bins from low to high)."""

    centroid: Floats
    #: Whether the centroid was stated by the metadata, measured, or assumed to be zero.
    source: _Source
    #: Each bin's place in the FFT's order.
    bins: NDArray[np.int64]
    #: The mean frequency of its echo, from the centroid.
    offsets: Floats
    #: Its share of the echo; 0 for a bin that is not to be used.
    shares: Floats
    #: The echo's power in each bin, over all cells.
    spectrum: Floats

    @classmethod
    def measured(cls, looks: Sublooks, centroid: Floats, stated: bool) -> Self:
        """`centroid` is for each cell across. Unless it was `stated`, only its shape is known."""
        spectra, cells = _spectra(looks)
        phasors = spectra @ np.exp(2j * np.pi * np.arange(BINS) / BINS) / cells
        correlation = phasors @ np.exp(-2j * np.pi * centroid)
        shown = abs(correlation) > max(_LEAST_CORRELATION, 0.25 / math.sqrt(cells))
        miss = float(np.angle(correlation)) / (2 * np.pi)
        source: _Source = "stated" if stated else "assumed"
        if shown and (not stated or abs(miss) > CONTRADICTED_CYCLES):
            centroid, source = centroid + miss, "measured"

        spectrum = np.take_along_axis(spectra, _about(centroid) % BINS, axis=1).sum(axis=0)
        return cls._with(centroid, source, np.maximum(spectrum, 1e-3 * spectrum.max() + 1e-30))

    def about(self, centroid: Floats) -> Self:
        """The same band for other cells, whose centroids these are."""
        return self._with(centroid, self.source, self.spectrum)

    def with_spectrum(self, powers: Floats) -> Self:
        """The band whose echo has these powers, at even steps from -0.5 cycles a line up."""
        steps = np.arange(len(powers)) * BINS / len(powers)
        spectrum = np.interp(np.arange(BINS), steps, powers, period=BINS)
        return self._with(self.centroid, self.source, spectrum.clip(1e-3 * spectrum.max()))

    @classmethod
    def _with(cls, centroid: Floats, source: _Source, spectrum: Floats) -> Self:
        unwrapped = _about(centroid)
        offsets = unwrapped / BINS - centroid[:, None]
        # The bin at half the line rate holds both edges of a full band.
        used = (spectrum > _FAINT_SHARE * spectrum.max()) & (abs(offsets) < 0.5 - 0.9 / BINS)
        # On a slope of the spectrum, a bin's echo comes more from its brighter side.
        offsets = offsets + _BIN_VARIANCE * np.gradient(np.log(spectrum)) / BINS
        shares = used * spectrum / spectrum.sum()
        return cls(centroid, source, unwrapped % BINS, offsets, shares, spectrum)

    @property
    def is_shown(self) -> bool:
        """Whether the echo fades toward the band's edges, as a real antenna's does."""
        return bool(self.spectrum.min() < self.spectrum.max() / 2)

    @property
    def width(self) -> float:
        """The width of the band from edge to edge, in cycles a line."""
        return float(np.count_nonzero(self.shares.any(axis=0))) / BINS

    @property
    def profile(self) -> tuple[Floats, Floats]:
        """The offsets of the bins that are used, and their shares of the echo."""
        middle = len(self.shares) // 2
        used = self.shares[middle] > 0
        return self.offsets[middle, used], self.shares[middle, used] / self.shares[middle].sum()


def centroid_tilt(looks: Sublooks, columns: Floats) -> float:
    """The centroid's growth with each of the cells' `columns` in cycles a line, or 0 if unsure."""
    phasors = _spectra(looks)[0] @ np.exp(2j * np.pi * np.arange(BINS) / BINS)
    filled = abs(phasors) > 0.5 * np.median(abs(phasors))
    if np.count_nonzero(filled) < _FEWEST_CELLS:
        return 0.0
    cycles = np.unwrap(np.angle(phasors[filled])) / (2 * np.pi)
    (tilt, _), covariance = np.polyfit(columns[filled], cycles, 1, cov=True)
    certain = abs(tilt) > CENTROID_TILT_SIGMAS * math.sqrt(covariance[0, 0])
    return float(tilt) if certain and abs(tilt) * np.ptp(columns) > 1 / BINS else 0.0


def _about(centroid: Floats) -> NDArray[np.int64]:
    """The bins around each centroid, numbered on beyond the line rate."""
    return np.rint(centroid * BINS).astype(np.int64)[:, None] + np.arange(BINS) - BINS // 2


def _spectra(looks: Sublooks) -> tuple[Floats, int]:
    """(cells across, bins): the polarised power, which noise lacks. And how many cells gave it.

    Every cell counts the same, so that no bright target or tone decides.
    """
    rows, across = looks.powers.shape[:2]
    sample = looks.powers[:: math.ceil(rows / max(_SAMPLE_CELLS // across, 8))].astype(float)
    phasors = sample[:, :, 0] - sample[:, :, 1] + 2j * sample[:, :, 2]
    total = phasors.sum(axis=-1, keepdims=True)
    shares = np.divide(phasors, total, out=np.zeros_like(phasors), where=total != 0).real
    return np.clip(shares, -0.25, 0.25).sum(axis=0), int(np.count_nonzero(total)) or 1
