"""The paper's surface (35), by weighted least squares, in a lower order where need be."""

import numpy as np

from frmap.arrays import Flags, Floats, Plane
from frmap.mapping.axis_functions import pairs, polynomials
from frmap.mapping.polynomial import QUADRATIC, Polynomial
from frmap.mapping.windows import Surface, Windows

#: A term is fitted only if there are this many independent windows for each coefficient.
WINDOWS_PER_COEFFICIENT = 1.5
_MAX_CONDITION = 1e9


def fit_quadratic(windows: Windows, values: Plane, weights: Plane) -> Surface:
    """`values` must be finite everywhere; a weight of 0 leaves a window out."""
    down, across = (polynomials(extent) for extent in windows.extents)
    whole = Polynomial((down.averaged, across.averaged), np.array(QUADRATIC))
    weights = weights.astype(float)
    normal = whole.normal(weights)
    terms = _supported_terms(windows, weights > 0, normal)
    inverse = np.linalg.inv(normal[np.ix_(terms, terms)])

    i, j = whole.powers[terms].T
    coefficients, covariance = np.zeros((3, 3)), np.zeros((3, 3, 3, 3))
    coefficients[i, j] = inverse @ whole.projections(weights * values)[terms]
    covariance[i[:, None], i, j[:, None], j] = inverse
    order = max(i + j)
    return Surface(
        kind=("constant", "plane", "quadratic" if len(i) == 6 else "partial quadratic")[order],
        values=_in_single_precision(down.at_centres, coefficients, across.at_centres),
        fitted=_in_single_precision(down.averaged, coefficients, across.averaged),
        variance=pairs(down.at_centres) @ covariance.reshape(9, 9) @ pairs(across.at_centres).T,
        coefficients=len(i),
    )


def _supported_terms(windows: Windows, used: Flags, normal: Floats) -> list[int]:
    """The places in `QUADRATIC` of the terms that the data can carry."""
    independent = np.count_nonzero(used) / windows.redundancy
    spans = [np.count_nonzero(used.any(axis=1 - axis)) / windows.overlap[axis] for axis in (0, 1)]
    for order in (2, 1, 0):
        terms = [
            place
            for place, powers in enumerate(QUADRATIC)
            if sum(powers) <= order
            and all(p == 0 or p + 1 <= span for p, span in zip(powers, spans, strict=True))
        ]
        enough = independent >= WINDOWS_PER_COEFFICIENT * len(terms)
        if enough and np.linalg.cond(normal[np.ix_(terms, terms)]) < _MAX_CONDITION:
            break
    return terms


def _in_single_precision(down: Plane, coefficients: Plane, across: Plane) -> Plane:
    return (down @ coefficients).astype(np.float32) @ across.T.astype(np.float32)
