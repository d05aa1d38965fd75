"""Bias that follows the ground cover, which is the radar's doing and not the ionosphere's.

Imbalance and crosstalk shift the estimate by an amount that depends on the scatterer. So the
estimates jump where the intensity does, and the same way each time, which no real rotation has
a reason to do.
"""

import math
from collections.abc import Iterator

import numpy as np

from frmap.arrays import Plane
from frmap.mapping.windows import Windows
from frmap.significance import COVER_BIAS_CHI_SQUARE

_STENCILS = 10_000
_MIN_STENCILS = 100
_KNOTS = 10
_SECOND_DIFFERENCE = np.array([1.0, -2.0, 1.0])
#: A window further than this from the surface is broken, not biased.
_WILD_DEG = 5.0
#: The bias must explain this share of all jumps beyond noise, which real structure does not.
_LEAST_EXPLAINED_SHARE = 0.15
#: The bias must correlate this well with what the fit along the other axis foretells of it.
_LEAST_AGREEMENT = 0.5
#: Three windows in a row cross an edge if the logarithm of their intensity changes by this much.
_EDGE_CONTRAST = 0.3


def cover_bias(residuals: Plane, weights: Plane, windows: Windows) -> float:
    """The standard deviation of that bias in degrees, or 0 unless it is certain.

    The bias is fitted as a broken line in log intensity. The fit is to second differences
    between neighbours, in which a smooth rotation all but cancels. A coast and an arc can lie
    side by side by chance, so the fit along each axis must also hold along the other.
    """
    planes = np.array([residuals, weights, windows.intensity])
    down, across = _stencils(planes, windows)
    angle, weight, intensity = np.concatenate([down, across], axis=2)
    if angle.shape[1] < _MIN_STENCILS:
        return 0.0
    level = np.log(intensity)
    low, high = np.quantile(level, [0.005, 0.995])
    place = np.clip((level - low) / max(high - low, 1), 0, 1) * (_KNOTS - 1)
    hats = np.maximum(1 - abs(place[..., None] - np.arange(_KNOTS)), 0)

    scale = (_SECOND_DIFFERENCE**2 @ (1 / weight)) ** -0.5
    jumps = _SECOND_DIFFERENCE @ angle * scale
    design = np.tensordot(_SECOND_DIFFERENCE, hats, 1) * scale[:, None]
    first = np.arange(len(jumps)) < down.shape[2]
    heights, of_first, of_rest = (
        np.linalg.lstsq(design[part].T @ design[part], design[part].T @ jumps[part], rcond=1e-6)[0]
        for part in (np.s_[:], first, ~first)
    )
    foretold = np.where(first, design @ of_rest, design @ of_first)
    explained = np.sum((design @ heights) ** 2)
    if foretold @ jumps < _LEAST_AGREEMENT * np.linalg.norm(foretold) * math.sqrt(explained):
        return 0.0
    beyond_noise = np.sum(jumps[np.ptp(level, axis=0) > _EDGE_CONTRAST] ** 2 - 1)
    against_structure = COVER_BIAS_CHI_SQUARE + _LEAST_EXPLAINED_SHARE * beyond_noise
    if explained < max(against_structure, COVER_BIAS_CHI_SQUARE * np.mean(jumps**2)):
        return 0.0
    return math.sqrt(np.cov(hats[1] @ heights, aweights=weight[1], ddof=0))


def excess(residuals: Plane, weights: Plane) -> float:
    """What the residuals hold beyond noise, as a standard deviation in degrees."""
    weights = weights * (abs(residuals) < _WILD_DEG)
    squares = np.sum(weights * residuals**2, dtype=float) - np.count_nonzero(weights)
    return math.sqrt(max(squares, 0) / weights.sum(dtype=float))


def _stencils(planes: Plane, windows: Windows) -> Iterator[Plane]:
    """For each axis, (planes, 3, stencils): a sample of three sound, disjoint windows in a row."""
    apart = planes[:, :: windows.overlap[0], :: windows.overlap[1]]
    stride = max(1, apart[0].size // _STENCILS)
    for lines in (apart.swapaxes(1, 2)[:, ::stride], apart[:, ::stride]):
        found = np.stack([lines[..., :-2], lines[..., 1:-1], lines[..., 2:]], axis=1)
        found = found.reshape(3, 3, -1)
        sound = (abs(found[0]) < _WILD_DEG) & (found[1] > 0) & (found[2] > 0)
        yield found[..., sound.all(axis=0)].astype(float)
