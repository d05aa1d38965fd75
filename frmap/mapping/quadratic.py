"""The paper's surface (35), by weighted least squares, in a lower order where need be."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from frmap.arrays import Flags, Plane
from frmap.mapping.axis_functions import pairs, polynomials
from frmap.mapping.windows import Surface, Windows

POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
_WINDOWS_PER_COEFFICIENT = 1.5
_MAX_CONDITION = 1e9


def fit_quadratic(windows: Windows, values: Plane, weights: Plane) -> Surface:
    """`values` must be finite everywhere; a weight of 0 leaves a window out.

    The grid is regular, so the normal equations are a few small matrix products.
    """
    down, across = (polynomials(extent) for extent in windows.extents)
    weights = weights.astype(float)
    moments = (pairs(down.averaged).T @ weights @ pairs(across.averaged)).reshape(3, 3, 3, 3)
    projections = down.averaged.T @ (weights * values) @ across.averaged

    i, j, normal = _supported_terms(windows, weights > 0, moments)
    inverse = np.linalg.inv(normal)
    coefficients, covariance = np.zeros((3, 3)), np.zeros((3, 3, 3, 3))
    coefficients[i, j] = inverse @ projections[i, j]
    covariance[i[:, None], i, j[:, None], j] = inverse
    order = max(i + j)
    return Surface(
        kind=("constant", "plane", "quadratic" if len(i) == 6 else "partial quadratic")[order],
        values=_expand(down.at_centres, coefficients, across.at_centres),
        fitted=_expand(down.averaged, coefficients, across.averaged),
        variance=pairs(down.at_centres) @ covariance.reshape(9, 9) @ pairs(across.at_centres).T,
        coefficients=len(i),
    )


def detrended(values: Plane, known: Flags) -> Plane:
    """A map less the quadratic that fits its `known` cells best."""
    down, across = (np.tile(np.arange(size, dtype=float), (2, 1)) for size in values.shape)
    cells = Windows(values, values, values, (down, across), (1, 1))
    return values - fit_quadratic(cells, np.where(known, values, 0), known.astype(float)).values


def _supported_terms(windows: Windows, used: Any, moments: Plane) -> tuple[Any, Any, Plane]:
    """The powers of azimuth and of range that the data can carry, and their normal matrix."""
    independent = np.count_nonzero(used) / windows.redundancy
    spans = [np.count_nonzero(used.any(axis=1 - axis)) / windows.overlap[axis] for axis in (0, 1)]
    for order in (2, 1, 0):
        i, j = np.transpose(
            [
                powers
                for powers in POWERS
                if sum(powers) <= order
                and all(p == 0 or p + 1 <= span for p, span in zip(powers, spans, strict=True))
            ]
        )
        normal = moments[i[:, None], i, j[:, None], j]
        enough = independent >= _WINDOWS_PER_COEFFICIENT * len(i)
        if enough and np.linalg.cond(normal) < _MAX_CONDITION:
            break
    return i, j, normal


def _expand(down: Plane, coefficients: Plane, across: Plane) -> NDArray[np.float32]:
    return (down @ coefficients).astype(np.float32) @ across.T.astype(np.float32)
