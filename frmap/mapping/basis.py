"""Functions along one axis, from whose products surfaces are built."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from frmap.mapping.windows import Plane

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class Basis:
    """Both (windows, functions). Fitting the averages undoes the boxcar's blur."""

    at_centres: Plane
    averaged: Plane


def polynomials(extent: Plane) -> Basis:
    """Orders 0, 1 and 2."""
    return _sampled(extent, lambda x: np.stack([x**0, 2 * x - 1, 6 * x * (x - 1) + 1], axis=-1))


def splines(extent: Plane, count: int) -> Basis:
    """`count` cubic B-splines on even knots."""

    def evaluate(x: Plane) -> Plane:
        distance = abs(x[..., None] * (count - 3) - np.arange(-1, count - 1))
        far, near = np.maximum(2 - distance, 0), np.maximum(1 - distance, 0)
        return np.asarray((far**3 - 4 * near**3) / 6)

    return _sampled(extent, evaluate)


def _sampled(extent: Plane, evaluate: Callable[[Plane], Plane]) -> Basis:
    first, last = (extent - extent.min()) / max(np.ptp(extent), 1)
    centres = (first + last) / 2
    nodes = centres + _NODES[:, None] * (last - first) / 2
    return Basis(evaluate(centres), np.tensordot(_NODE_WEIGHTS / 2, evaluate(nodes), 1))
