"""The power spectrum of a map, learnt from its noisy estimates by Whittle's likelihood.

It is a power law that flattens beyond an outer scale, and may be stretched in any direction:
P(k) = A (1 + |L k|²) ** (-index / 2). Wavenumbers are in cycles for one step of the grid.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from frmap.arrays import Plane
from frmap.mapping.periodogram import Periodogram

_INDEX_RANGE = (2.5, 12.0)
#: The ionosphere's turbulence has about this index at most. Waves and arcs have a higher one, and
#: leave at least this many times the deviance under it.
_TURBULENT_INDEX, _CLEARLY_WORSE = 4.3, 1.2
#: An oblique ridge is about 1 / shear of its wavenumber wide. A thinner one could lie within one
#: bin of the periodogram, and yet miss the wave that it stands for.
_MOST_SHEAR = 2.0
#: Noise that no window filters, as a share of the rest: from uneven weights, and aliasing.
_FLOOR_RANGE = (5e-4, 1.0)
#: Much less than the stated noise would let a rough map pass for it, and sharpen the noise.
_NOISE_RANGE = (0.8, 1e4)
#: The standard deviation of each parameter about its start, which holds those that a scene
#: leaves free. That of the noise is how far stated errors are commonly off.
_LOOSENESS = np.array([30.0, 1.0, 3.0, 3.0, 3.0, 0.15, 2.0])
#: The noise's own spectrum is known to a tenth or so, and errs alike in some ten bins.
_NOISE_MODEL_ERROR = 0.3


@dataclass(frozen=True)
class Spectrum:
    """`parameters` are ln A, the index, the logarithms of L's diagonal and its shear, and then
    the logarithms of `noise` and `floor`. P averages over all wavenumbers to the map's variance.
    """

    parameters: Plane
    covariance: Plane

    @property
    def index(self) -> float:
        return float(self.parameters[1])

    @property
    def noise(self) -> float:
        """The factor by which the stated variances fall short."""
        return math.exp(self.parameters[5])

    @property
    def floor(self) -> float:
        return math.exp(self.parameters[6])

    @property
    def lengths(self) -> Plane:
        """L, in steps of the grid."""
        down, across = np.exp(self.parameters[2:4])
        return np.array([[down, across * self.parameters[4]], [0, across]])

    def radius_squared(self, down: Any, across: Any) -> Plane:
        """|L k|²"""
        (first, shear), (_, second) = self.lengths.tolist()
        return np.asarray((first * down + shear * across) ** 2 + (second * across) ** 2)

    def power(self, down: Any, across: Any) -> Plane:
        logarithm = np.log1p(self.radius_squared(down, across)) * (-self.index / 2)
        return np.asarray(np.exp(np.maximum(float(self.parameters[0]) + logarithm, -60)))


def fit_spectrum(
    periodogram: Periodogram,
    start: Spectrum | None = None,
    most_shear: float = _MOST_SHEAR,
    steepest: float = _INDEX_RANGE[1],
    least_floor: float = 0.0,
) -> Spectrum:
    longest = [math.log(4.0 * len(axis.fade) + 20) for axis in periodogram.axes]
    floors = max(_FLOOR_RANGE[0], least_floor), _FLOOR_RANGE[1] + least_floor
    least, most = np.log([_NOISE_RANGE, floors]).T
    low = np.array([-np.inf, _INDEX_RANGE[0], -1, -1, -most_shear, *least])
    high = np.array([60, steepest, *longest, most_shear, *most])
    likelihood = _Whittle(periodogram)
    prior = np.clip(likelihood.guess(), low + 1e-3, high - 1e-3)
    fitted = optimize.least_squares(
        lambda at: np.concatenate([likelihood.roots(at), (at - prior) / _LOOSENESS]),
        prior if start is None else np.clip(start.parameters, low, high),
        lambda at: np.vstack([likelihood.slopes(at), np.diag(1 / _LOOSENESS)]),
        bounds=(low, high),
        ftol=1e-4,
        max_nfev=30,
    )
    return Spectrum(fitted.x, np.linalg.inv(fitted.jac.T @ fitted.jac))


def cautious(periodogram: Periodogram, fitted: Spectrum, least_floor: float) -> Spectrum:
    """`fitted`, or the best that is no steeper than turbulence if that does nearly as well.

    Too steep a spectrum smooths real structure away and hides that from the error. In a narrow
    scene the strongest waves leak over the others, so the fit leans that way.
    """
    if fitted.index <= _TURBULENT_INDEX:
        return fitted
    gentler = fit_spectrum(periodogram, fitted, steepest=_TURBULENT_INDEX, least_floor=least_floor)
    steep, gentle = (
        deviances(periodogram, np.add(*expected(periodogram, each))).sum()
        for each in (fitted, gentler)
    )
    return fitted if gentle > _CLEARLY_WORSE * steep else gentler


def for_publication(periodogram: Periodogram, start: Spectrum) -> tuple[Periodogram, Spectrum]:
    """The spectrum fitted for its own sake, and the periodogram as it was weighted for that.

    The smoother's is too broad to show a great elongation. And in a large scene it bends to the
    many bins that hold little but noise, where a small error in the noise outweighs the map.
    """
    signal, noise = expected(periodogram, start)
    doubt = _NOISE_MODEL_ERROR * noise / (signal + noise)
    weighted = replace(periodogram, modes=1 / (1 / periodogram.modes + doubt**2))
    return weighted, fit_spectrum(weighted, start, most_shear=math.inf)


def expected(periodogram: Periodogram, spectrum: Spectrum) -> tuple[Plane, Plane]:
    """The power of the map and of the noise in each bin."""
    noise = spectrum.noise * (periodogram.noise + spectrum.floor * periodogram.white)
    return periodogram.of_map(spectrum.power(*periodogram.nodes)), noise


def deviances(periodogram: Periodogram, model: Plane) -> Plane:
    """Each bin's share of -2 ln(likelihood): about 1 where the `model` of its power holds."""
    excess = periodogram.power / model - 1
    squares = 2 * (excess - np.log1p(np.maximum(excess, 1e-12 - 1)))
    return np.asarray(periodogram.modes * np.maximum(squares, 1e-14))


def error_left_in_mean(periodogram: Periodogram, spectrum: Spectrum, rows: float) -> float:
    """The share of the smoother's error variance that a mean over so many rows keeps."""
    (signal, noise), cycles = expected(periodogram, spectrum), periodogram.cycles
    errors = periodogram.modes * spectrum.power(*cycles) * noise / (signal + noise)
    # The envelope of sinc², whose swings are finer than the bins.
    return float(np.sum(errors / (1 + 2 * (np.pi * rows * cycles[0]) ** 2)) / errors.sum())


@dataclass(frozen=True)
class _Whittle:
    """The likelihood as a sum of squares: the signed roots of the deviances."""

    periodogram: Periodogram

    def roots(self, parameters: Plane) -> Plane:
        model = np.add(*expected(self.periodogram, Spectrum(parameters, np.empty(0))))
        return self._signed(model)

    def slopes(self, parameters: Plane) -> Plane:
        seen, spectrum = self.periodogram, Spectrum(parameters, np.empty(0))
        (down, across), ((first, shear), (_, second)) = seen.nodes, spectrum.lengths
        one, two, power = (
            first * down + shear * across,
            second * across,
            spectrum.power(*seen.nodes),
        )
        radius = 1 + one**2 + two**2
        falls = -spectrum.index * power / radius
        of_lengths = [one * first * down, one * shear * across + two**2, one * two]
        terms = [power, -power * np.log(radius) / 2, *(falls * each for each in of_lengths)]
        of_map = seen.of_map(np.array(terms))
        white = np.full(len(seen.power), spectrum.noise * spectrum.floor * seen.white)
        noise = spectrum.noise * seen.noise + white
        model = of_map[0] + noise
        scale = seen.modes * (1 - seen.power / model) / (self._signed(model) * model)
        return np.asarray((np.vstack([of_map, noise, white]) * scale).T)

    def guess(self) -> Plane:
        """From the ellipse of the wavenumbers that stand out from the noise."""
        seen = self.periodogram
        noise = seen.noise + 0.1 * seen.white
        clear = seen.power > noise * (2 + 6 / np.sqrt(seen.modes) + 3 / seen.modes)
        points, modes = seen.cycles[:, clear], seen.modes[clear]
        spread = np.diag([len(axis.fade) ** -2.0 for axis in seen.axes])
        spread += (points * modes) @ points.T / max(modes.sum(), 1)
        (down, shear), (_, across) = np.linalg.cholesky(np.linalg.inv(spread)).T * 2
        shape = np.array([0, 4, math.log(down), math.log(across), shear / across, 0, -5])
        unit = expected(seen, Spectrum(shape, np.empty(0)))[0]
        level = np.median(seen.power[clear] / unit[clear]) if clear.any() else 0.1 * seen.white
        return np.array([math.log(level), *shape[1:]])

    def _signed(self, model: Plane) -> Plane:
        roots = np.sqrt(deviances(self.periodogram, model))
        return np.asarray(np.copysign(roots, self.periodogram.power - model))
