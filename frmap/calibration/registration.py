"""A shift between the channels, from the slope of their phase difference against frequency."""

from typing import Any, NamedTuple

import numpy as np

from frmap.calibration.spectra import FREQUENCIES, BlockSpectra
from frmap.significance import MISREGISTRATION_SIGMAS

#: A smaller shift changes the angle by less than 0.1 %.
LEAST_PIXELS = 0.03

#: The ground gives each of these pairs the same phase difference at every frequency.
_PAIRS = {"HV and VH": (1, 2), "HH and VV": (0, 3)}
#: A pair must be this coherent. At some angle HV and VH are not, and their phase then jumps.
_LEAST_COHERENCE = 0.2
_CYCLES = np.fft.fftfreq(FREQUENCIES)


class Shift(NamedTuple):
    pixels: float
    sigmas: float
    channels: str
    direction: str


def misregistration(spectra: BlockSpectra) -> Shift | None:
    """The largest shift that is both certain and worth naming."""
    shifts = (
        Shift(*_shift(along, *pair), channels, direction)
        for direction, along in (("azimuth", spectra.along_track), ("range", spectra.along_range))
        for channels, pair in _PAIRS.items()
    )
    real = [s for s in shifts if s.pixels > LEAST_PIXELS and s.sigmas > MISREGISTRATION_SIGMAS]
    return max(real, default=None)


def _shift(spectra: Any, first: int, second: int) -> tuple[float, float]:
    """Its size and significance, from the two halves of the band."""
    power = np.einsum("bfii->f", spectra).real
    centre = np.angle(power @ np.exp(2j * np.pi * _CYCLES)) / (2 * np.pi)
    offsets = (_CYCLES - centre + 0.5) % 1 - 0.5
    halves = np.array([offsets > 0, offsets < 0]) & (abs(offsets) < 0.45)
    lever = -np.diff(halves @ (power * offsets) / (halves @ power + 1e-30)).item()
    sums = np.einsum("hf,bfij->hbij", halves, spectra)
    sizes = np.sqrt(abs(sums[..., first, first] * sums[..., second, second])) + 1e-30
    upper, lower = sums[..., first, second] / sizes
    phasors = upper * lower.conj()
    if abs(total := phasors.sum()) < len(phasors) * _LEAST_COHERENCE**2 or lever <= 0:
        return 0.0, 0.0
    scatter = np.sqrt(np.sum((phasors * total.conj()).imag ** 2)) / abs(total) ** 2 + 1e-9
    turn = abs(float(np.angle(total)))
    return turn / (2 * np.pi * lever), turn / scatter
