"""Polynomials on a regular grid of any dimension, fitted by weighted least squares.

Each term is a product of one function along each axis, so the normal equations take only a few
small matrix products, and no design matrix of the grid's size is ever made.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from frmap.arrays import Floats, Plane
from frmap.mapping.axis_functions import pairs

#: The powers of azimuth and range in a quadratic, from the lowest order up.
QUADRATIC = ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
#: Singular values of the normal matrix below this share of the largest are rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Polynomial:
    """The grid's axes are the last of any array of values. Axes before them hold separate fits."""

    #: For each axis, the values of its functions as (positions, degrees from 0 up).
    functions: Sequence[Plane]
    #: The degree along each axis of each term, as (terms, axes).
    powers: NDArray[np.intp]

    @classmethod
    def over(cls, axes: Sequence[NDArray[Any]], terms: int | Sequence[tuple[int, ...]]) -> Self:
        """On these positions. `terms` is the powers of each term, or the highest total degree."""
        if isinstance(terms, int):
            terms = [each for each in np.ndindex((terms + 1,) * len(axes)) if sum(each) <= terms]
        powers = np.array(terms, np.intp)
        scaled = (2 * (at - at.min()) / (float(np.ptp(at)) or 1) - 1 for at in axes)
        return cls([legvander(at, int(powers.max())) for at in scaled], powers)

    def normal(self, weights: Plane) -> Floats:
        """The normal matrix, as (terms, terms)."""
        moments = _summed(weights, [pairs(each) for each in self.functions])
        sizes = (each.shape[1] for each in self.functions)
        places = (at[:, None] * size + at for at, size in zip(self.powers.T, sizes, strict=True))
        return np.asarray(moments[tuple(places)])

    def projections(self, weighted: Plane) -> Floats:
        """The sum of `weighted` times each term, along the last axis."""
        return np.asarray(_summed(weighted, self.functions)[..., *self.powers.T])

    def fit(self, values: Plane, weights: Plane) -> Floats:
        """The coefficients, along the last axis. Those that the data leave open stay small."""
        projections = self.projections(weights * values.astype(float))
        return projections @ np.linalg.pinv(self.normal(weights), _ROUNDING, hermitian=True)

    def values(self, coefficients: Floats) -> Floats:
        """The polynomial at every point of the grid."""
        table = np.zeros((*coefficients.shape[:-1], *(each.shape[1] for each in self.functions)))
        table[..., *self.powers.T] = coefficients
        return _summed(table, [each.T for each in self.functions])

    def fitted(self, values: Plane, weights: Plane) -> Floats:
        return self.values(self.fit(values, weights))

    def orthonormal(self, weights: Plane) -> Floats:
        """Column k holds the coefficients of term k, less its part along the terms before it, and
        scaled to a weighted mean square of 1.
        """
        sizes, axes = np.linalg.eigh(self.normal(weights) / weights.sum(dtype=float))
        triangle = np.linalg.qr(np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T, mode="r")
        return np.linalg.pinv(np.asarray(triangle), _ROUNDING**0.5)


def detrended(values: Plane, known: NDArray[np.bool_]) -> Plane:
    """A map less the quadratic that fits its `known` cells best."""
    quadratic = Polynomial.over([np.arange(size) for size in values.shape], 2)
    trend = quadratic.fitted(np.where(known, values, 0), known.astype(float))
    return values - trend.astype(values.dtype)


def _summed(values: Plane, matrices: Sequence[Plane]) -> Floats:
    """Each of the last axes of `values`, multiplied by its matrix."""
    result: Any = values
    for matrix in reversed(matrices):
        result = np.moveaxis(result @ matrix, -1, -len(matrices))
    return np.asarray(result)
