"""The error of the smoother's map, without inverting its matrix.

Under even weights it is the Wiener filter's, which is exact. Under uneven ones, each cell takes
the even weight that is worth as much as its surroundings. That worth comes from a model in which
each octave of the spectrum is a level of a tree, so that the posterior is one sweep: the estimates
inform the finest level, and each level passes on what it has not used up.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from frmap.arrays import Plane
from frmap.mapping.spectrum import Spectrum

_TABLE = np.geomspace(1e-9, 2, 60)
_POWER_BINS = 200
#: Octaves whose signal is below this share of the noise are not seen at all.
_UNSEEN = 0.05
#: The exponent of the Gaussian that averages the weights for an octave, at its top wavenumber.
_WIDTH = 0.1


def posterior_variance(
    spectrum: Spectrum,
    cycles: tuple[Plane, ...],
    power: Plane,
    gain: Plane,
    weights: Plane,
    shape: tuple[int, ...],
) -> Plane:
    """Of each cell of `weights`. `power` and `gain`, by which the windows multiply the ratio of
    signal to noise, are over the `cycles` of a real FFT of this padded `shape`.
    """
    shares = np.full(power.shape, 2 / np.prod(shape), np.float32)
    shares[:, 0] /= 2
    radii = spectrum.radius_squared(*cycles)
    even = float(weights.max()) * _TABLE
    exact = _wiener_variance(power * gain, power * shares, even) + _beyond_the_grid(spectrum)

    # From the finest octave that is seen, to the one that holds only the mean.
    seen = power * gain * even[-1] > _UNSEEN
    finest = max(float(radii.max(where=seen, initial=0)), 4 * float(radii[radii > 0].min()))
    octaves = np.log(finest / np.maximum(radii, radii[radii > 0].min() / 4)) / np.log(4)
    octaves = np.maximum(octaves, 0).astype(np.intp).ravel()
    variances = np.bincount(octaves, (power * shares * (radii <= finest)).ravel())
    modes = np.bincount(octaves, (shares * (radii <= finest)).ravel())
    areas = 1 / np.cumsum(modes[::-1])[::-1]
    # Past the outer scale the spectrum is flat, and all that is left is one level.
    count = max(1, min(len(areas), int(np.log(max(finest, 1)) / np.log(4)) + 1))
    levels = [*zip(variances[: count - 1], areas, strict=False)]
    levels.append((variances[count - 1 :].sum(), areas[count - 1]))

    def around(information: Plane, level: int) -> Plane:
        response = np.exp(np.maximum(radii * np.float32(-_WIDTH * 4**level / finest), -40))
        return np.asarray(np.maximum(fft.irfft2(fft.rfft2(information) * response, shape), 0))

    padded = np.zeros(shape, np.float32)
    inside = tuple(slice(size) for size in weights.shape)
    padded[inside] = weights
    uneven = _tree_variance(padded, levels, around)[inside]
    table = _tree_variance(even, levels, lambda information, _: information)
    return np.asarray(np.exp(np.interp(np.log(uneven), np.log(table[::-1]), np.log(exact[::-1]))))


def _tree_variance(
    information: Plane, levels: list[Any], around: Callable[[Plane, int], Plane]
) -> Plane:
    total, reach = np.zeros_like(information), np.ones_like(information)
    for level, (variance, area) in enumerate(levels):
        information = around(information, level)
        left = 1 / (1 + information * float(variance * area))
        total += reach * left * float(variance)
        reach *= left**2
        information = information * left
    return np.maximum(total, 1e-35)


def _wiener_variance(ratios: Plane, variances: Plane, weights: Plane) -> Plane:
    """Σ variances / (1 + ratios w) for each w of `weights`."""
    logarithms = np.log(np.maximum(ratios, 1e-3 / weights[-1])).ravel()
    low, width = logarithms.min(), max(np.ptp(logarithms), 1e-6) / _POWER_BINS
    sums = np.bincount(np.rint((logarithms - low) / width).astype(np.intp), variances.ravel())
    return np.asarray(
        sums @ (1 / (1 + np.outer(np.exp(low + width * np.arange(len(sums))), weights)))
    )


def _beyond_the_grid(spectrum: Spectrum) -> float:
    """The variance of waves down to a third of the shortest that the grid holds."""
    down, across = np.meshgrid(*[(np.arange(30) - 14.5) / 10] * 2)
    return float(spectrum.power(down, across)[np.maximum(abs(down), abs(across)) > 0.5].sum()) / 100
