"""What is left of the radar in the estimates, which must not pass for the ionosphere.

Neither kind is taken out on the angles' word alone. Each needs a witness that the ionosphere cannot
feign, and is believed only up to the size which that witness allows.

- Stray noise. Ambiguities and misregistration add noise to some places and not to others. It is
  polarised, so it turns the angle, by at most about its ratio to the signal.
- Stripes along the track. Crosstalk that changes with range acts in part as a rotation, and is
  about as large as its imaginary twin, which calibration has measured.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from frmap.arrays import Flags, Floats, Plane
from frmap.findings import Findings
from frmap.mapping.ambiguity import unwrap
from frmap.mapping.polynomial import Polynomial
from frmap.mapping.windows import (
    FEWEST_WINDOWS_TO_SMOOTH,
    Windows,
    pooled,
    quantile,
)
from frmap.significance import STRAY_NOISE_GAIN, STRIPE_SIGMAS, chi_square_sigmas

#: The scene's own noise is that of this share of its quietest windows.
_QUIET_SHARE = 0.1
#: The angle's turn in degrees, if noise as strong as the signal is fully polarised.
_MOST_TURN_DEG = 90 / math.pi
#: Ghosts turn it by about this share of that, since ground's |a|² and |b|² mostly cancel.
_GHOST_SHARE = 0.125
#: Stripes may be this many times as large as their twin, since both are a few random numbers.
_TWIN_FACTOR = 3.0
#: The variances are fitted to about this many windows, and each is tried at so many sizes.
_MOST_WINDOWS, _SIZES = 2000, np.r_[0, 2.0 ** -np.arange(8, -0.5, -0.5)]
#: The reach of a bias is measured over this many independent windows along each axis.
_REACH = 6
#: Student's degrees of freedom, so that a few wild windows decide nothing.
_TAIL = 4.0


@dataclass(frozen=True)
class Residue:
    #: The share of the most that stray noise could turn the angle, and the evidence for it.
    polarisation: float = 0.0
    gain: float = 0.0
    #: The RMS in degrees of the stripes, of their twin, and of what may be left of them.
    stripes: float = 0.0
    twin: float = 0.0

    @property
    def has_stripes(self) -> bool:
        return 0 < self.stripes < _TWIN_FACTOR * self.twin

    @property
    def std(self) -> float:
        """What the stripes add to the map's error, whether they were taken out or not."""
        return self.stripes if self.has_stripes else min(self.stripes, self.twin)

    def report(self, findings: Findings) -> None:
        if self.polarisation:
            evidence = {"gain": self.gain, "threshold_gain": STRAY_NOISE_GAIN}
            findings.add("stray-noise", polarisation=self.polarisation, **evidence)
        if self.has_stripes:
            most = _TWIN_FACTOR * self.twin
            findings.add("radar-stripes", stripes_deg=self.stripes, threshold_deg=most)


def without_residue(
    windows: Windows, noise: Plane, twin: float, holds_ghosts: bool = False
) -> tuple[Windows, Residue]:
    """`noise` is each window's power off its axis, and `twin` the RMS of the stripes' twin.

    In a product that `holds_ghosts`, since its band cannot be tapered, stray noise is taken to be
    as polarised as ambiguities usually are, unless the estimates show otherwise.
    """
    weights = windows.weights()
    valid = (weights > 0) & (windows.intensity > 0)
    if not windows.can_smooth(valid):
        return windows, Residue()
    most = _most_turn(windows, noise, valid)
    # It is not worth a fit unless it could outweigh the noise in some windows.
    strays = np.count_nonzero(weights * most**2 > 1) >= FEWEST_WINDOWS_TO_SMOOTH
    if not (strays or twin):
        return windows, Residue()

    angle, residue = np.where(valid, unwrap(windows)[0], 0), Residue(twin=twin)
    if strays:
        residuals = _less_quadratic(angle, weights / (1 + weights * most**2))
        gains = _gains(residuals, weights, most)
        share, gain = float(_SIZES[gains.argmax()]), float(gains.max())
        if gain <= STRAY_NOISE_GAIN:
            refuted = np.interp(_GHOST_SHARE, _SIZES, gains) < gain - STRAY_NOISE_GAIN
            share = _GHOST_SHARE if holds_ghosts and not refuted else 0.0
        if share:
            stray = share * most * _reach(residuals, weights, share * most, windows)
            windows = replace(windows, stray=stray.astype(np.float32))
            residue, weights = replace(residue, polarisation=share, gain=gain), windows.weights()
    if twin:
        stripes, size = _stripes(_less_quadratic(angle, weights), weights, windows)
        if (residue := replace(residue, stripes=size)).has_stripes:
            windows = replace(windows, angle=windows.angle - stripes.astype(np.float32))
    return windows, residue


@np.errstate(divide="ignore", invalid="ignore")
def _most_turn(windows: Windows, noise: Plane, valid: Flags) -> Plane:
    """In degrees, from the noise beyond the quiet windows' and beyond chance."""
    ratio = noise / windows.intensity
    # This is the relative error of the noise, from that of the angle.
    chance = np.radians(2 * windows.std) * np.sqrt(2 / (ratio * (1 + ratio)))
    excess = noise - quantile(noise, valid, _QUIET_SHARE) * (1 + 4 * chance)
    excess = np.where(valid, excess, 0).clip(0)
    # Where most of the scene has such noise, the quiet windows cannot be free of it either.
    excess += quantile(excess, valid, 0.5)
    return np.where(valid, _MOST_TURN_DEG * excess / windows.intensity, 0)


def _less_quadratic(angle: Plane, weights: Plane) -> Plane:
    quadratic = Polynomial.over([np.arange(size) for size in angle.shape], 2)
    return (angle - quadratic.fitted(angle, weights)) * (weights > 0)


def _gains(residuals: Plane, weights: Plane, most: Plane) -> Floats:
    """The chi-square that each of `_SIZES`, as a share of `most`, gains in an average window.

    The ionosphere's structure is as large in quiet windows as in others, so it is fitted as well.
    """
    cells = np.flatnonzero(weights)
    cells = cells[:: max(1, len(cells) // _MOST_WINDOWS) | 1]
    squares, noise, most = (each.flat[cells] for each in (residuals**2, weights, most))
    structures = _SIZES[::2] ** 2 * squares.mean() * 2
    variances = 1 / noise + structures[:, None, None] + (_SIZES[:, None] * most) ** 2
    variances = variances.astype(np.float32)
    costs = np.log(variances) + (_TAIL + 1) * np.log1p(
        squares.astype(np.float32) / variances / _TAIL
    )
    by_share = costs.mean(axis=2).min(axis=0)
    return np.asarray(by_share[0] - by_share, float)


def _reach(residuals: Plane, weights: Plane, bias: Plane, windows: Windows) -> float:
    """A bias that neighbours share spoils a wide average as this much more noise would."""
    shown = weights * bias**2 / (1 + weights * bias**2)
    scaled = np.clip(residuals * np.sqrt(shown * weights / (1 + weights * bias**2)), -3, 3)
    block = _REACH * windows.overlap[0], _REACH * windows.overlap[1]
    ratio = np.sum(pooled(scaled, block) ** 2) / np.sum(scaled**2 * shown) / windows.redundancy
    return math.sqrt(np.clip(ratio, 1, None))


def _stripes(residuals: Plane, weights: Plane, windows: Windows) -> tuple[Floats, float]:
    """Each column's mean, and the RMS of those beyond their noise; 0 unless that is certain."""
    totals = weights.sum(axis=0, dtype=float)
    means = np.sum(weights * residuals, axis=0) / np.maximum(totals, 1e-30)
    noise = windows.overlap[0] * windows.coupling * np.count_nonzero(totals) / totals.sum()
    variance = np.average(means**2, weights=totals)
    freedom = np.count_nonzero(totals) / windows.overlap[1]
    certain = chi_square_sigmas(variance / noise, freedom) > STRIPE_SIGMAS
    return means, math.sqrt(variance - noise) if certain else 0.0
