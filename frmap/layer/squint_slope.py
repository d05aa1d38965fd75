"""The angle's change with Doppler that is left once the looks are moved to a layer."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from frmap.arrays import Floats
from frmap.layer.looks import SHARED_NOISE, Looks
from frmap.mapping.windows import pooled

#: From a height in km to the sweep of each column.
Sweep = Callable[[float], Floats]

#: The regression's scatter is judged in blocks of this many columns and rows.
_BLOCK = (2, 8)


@dataclass(frozen=True)
class SquintSlope:
    """Degrees for one cycle a line of Doppler, as a plane about the looks' middle."""

    #: At the middle, and its growth with each line and each sample.
    coefficients: Floats
    covariance: Floats
    middle: tuple[float, float]
    #: What `mean` gains if the layer is taken 1 km higher.
    per_km: float = 0.0

    @property
    def mean(self) -> float:
        return float(self.coefficients[0])

    @property
    def std(self) -> float:
        return math.sqrt(self.covariance[0, 0])

    def across(self, samples: Floats) -> tuple[Floats, float]:
        """At line 0 of each of these samples, and the growth with each line."""
        level, down, across = self.coefficients
        return level - down * self.middle[0] + across * (samples - self.middle[1]), float(down)

    def variance(self, lines: Floats, samples: Floats) -> Floats:
        """Over (lines, samples)."""
        terms = (1, (lines - self.middle[0])[:, None], samples - self.middle[1])
        pairs = ((i, j) for i in range(3) for j in range(3))
        return np.asarray(sum(self.covariance[i, j] * terms[i] * terms[j] for i, j in pairs))


def squint_slope(looks: Looks, sweep: Sweep, height_km: float) -> SquintSlope:
    weights = looks.weights.sum(axis=1, dtype=float)
    line, sample = (
        float(np.average(at, weights=weights.sum(axis)))
        for axis, at in enumerate((looks.lines, looks.samples))
    )
    (coefficients, covariance), (lower, _) = (
        _plane(looks, sweep(height), (line, sample)) for height in (height_km, height_km - 10)
    )
    return SquintSlope(coefficients, covariance, (line, sample), (coefficients - lower)[0] / 10)


def _plane(looks: Looks, sweep: Floats, middle: tuple[float, float]) -> tuple[Floats, Floats]:
    """Through the slopes against Doppler of the layer's cells, with its covariance."""
    sums = looks.at_layer(sweep)
    total = np.maximum(sums.w, 1e-30)
    # A cell's slope is covariation / leverage, with a variance of 1 / leverage.
    leverage = np.maximum(sums.wff - sums.wf**2 / total, 0)
    covariation = sums.wfy - sums.wf * sums.wy / total
    across = (looks.samples - middle[1])[:, None]
    terms = np.array(np.broadcast_arrays(1.0, sums.lines - middle[0], across))
    normal = np.einsum("icr,jcr->ij", terms * leverage, terms)
    unit = np.maximum(np.diag(normal), 1e-300) ** -0.5
    inverse = unit[:, None] * np.linalg.pinv(unit[:, None] * normal * unit, 1e-10) * unit
    plane = inverse @ np.tensordot(terms, covariation, 2)

    left = covariation - leverage * np.tensordot(plane, terms, 1)
    scattered = inverse @ pooled(terms * left, _BLOCK).reshape(len(terms), -1)
    stated = SHARED_NOISE * inverse
    # Ground that biases the angle shows in the scatter; a few cells cannot vouch for less.
    excess = np.sum(scattered**2, axis=1) / np.maximum(np.diag(stated), 1e-300)
    factor = np.sqrt(np.maximum(excess, 1))
    return plane, stated * np.outer(factor, factor)
