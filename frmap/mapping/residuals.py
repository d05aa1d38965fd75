"""Reading the residuals: how noisy the estimates are, which are outliers, what is structure."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial.legendre import legvander2d

from frmap.arrays import Flags, Plane
from frmap.mapping.windows import Windows, pooled, quantile, shifted

#: Stated variances are seldom short by more than this.
SUSPECT_SCALE = 4.0

_MEDIAN_CHI_SQUARE = 0.454936
_ENOUGH_WINDOWS = 30
_STENCILS = 20_000
# Structure must be both certain and of a size that a smoother could recover.
_STRUCTURE_SIGMAS = 4.0
_STRUCTURE_RATIO = 1.5
#: The share of one window's variance below which a stripe is not worth following.
_STRIPE_SHARE = 0.01
_BEND_BLOCKS = 24
#: What the nine terms of third and fourth order gain from noise once in ten scenes.
_BEND_GAIN = 14.7


def robust_scale(squares: Plane, among: Flags, windows: Windows) -> float:
    """The factor by which the stated variances fall short, from weighted squared residuals."""
    measured = quantile(squares, among, 0.5) / _MEDIAN_CHI_SQUARE
    return trusted(measured, np.count_nonzero(among) / windows.redundancy)


def trusted(scale: float, independent_windows: float) -> float:
    """A few windows can show that the stated errors are too small, but not too large."""
    return max(scale, 1.0 if independent_windows < _ENOUGH_WINDOWS else 1e-3)


def local_scale(residuals: Plane, weights: Plane, windows: Windows, margin: float = 0) -> float:
    """`robust_scale` from second differences along both axes, which structure barely reaches.

    It is 1 unless they clearly say otherwise, and is then raised by `margin` standard errors.
    """
    measured, independent = _roughness(residuals, weights, windows, windows.overlap)
    if measured > SUSPECT_SCALE:
        # Perhaps a short wave, which closer windows see far less of.
        down, across = (max(overlap // 2, 1) for overlap in windows.overlap)
        measured = min(measured, 2 * _roughness(residuals, weights, windows, (down, across))[0])
    # Of the logarithm of a median of squares, whose stencils share most of their windows.
    error = math.sqrt(11 / independent)
    if abs(math.log(max(measured, 1e-30))) < 2.5 * error:
        return 1.0
    return trusted(measured * math.exp(margin * error), independent)


def _roughness(
    residuals: Plane, weights: Plane, windows: Windows, lags: tuple[int, int]
) -> tuple[float, float]:
    """Squared second differences over their stated variance, and how many are independent."""
    with np.errstate(divide="ignore"):
        differences, variances = residuals, 1 / weights
    stride = max(1, math.isqrt(residuals.size // _STENCILS))
    for lag, overlap in zip(lags, windows.overlap, strict=True):
        if len(differences) > 4 * lag:
            first, middle, last = np.s_[: -2 * lag : stride, lag:-lag:stride, 2 * lag :: stride]
            differences = differences[first] - 2 * differences[middle] + differences[last]
            variances = variances[first] + 4 * variances[middle] + variances[last]
            # What overlapping windows share cancels.
            variances *= 1 - (8 * (1 - lag / overlap) - 2 * max(1 - 2 * lag / overlap, 0)) / 6
        differences, variances = differences.T, variances.T
    whole = np.isfinite(variances)
    if not whole.any():
        return 1.0, 1.0
    # The precise half decides the map, so it alone is asked.
    precise = variances <= quantile(variances, whole, 0.5)
    independent = np.count_nonzero(precise) / max(1, windows.redundancy / stride**2)
    return quantile(differences**2 / variances, precise, 0.5) / _MEDIAN_CHI_SQUARE, independent


def has_structure(residuals: Plane, weights: Plane, windows: Windows) -> bool:
    """Whether residuals averaged over blocks of any size exceed what noise would give."""
    # The coupling counts twice: it raises averages, and lowers the differences behind the scale.
    weights = weights / (local_scale(residuals, weights, windows, margin=2) * windows.coupling**2)
    # Clipped, so that a few wild windows do not pass for structure.
    limit = 4 * np.sqrt(weights)
    sums = pooled(np.array([np.clip(weights * residuals, -limit, limit), weights]), windows.overlap)
    side, independent = 1, sums[0].size
    while sums[0].size >= 4:
        # Windows at a block's rim share pixels with the next block, not with this one.
        shared = math.prod(m - (m - 1 / m) / (3 * side) for m in windows.overlap)
        stripes = (sums.sum(axis=1), sums.sum(axis=2))
        if _exceeds_noise(sums, shared, _STRUCTURE_RATIO):
            return True
        for stripe in stripes:
            # So many windows go into a stripe that it would show the faintest pattern.
            faintest = 1 + _STRIPE_SHARE * independent / stripe.shape[1]
            if _exceeds_noise(stripe, windows.redundancy, max(_STRUCTURE_RATIO, faintest)):
                return True
        sums, side = pooled(sums, (2, 2)), 2 * side
    return False


def lack_of_fit(residuals: Plane, weights: Plane, noise: float) -> float:
    """The RMS in degrees of a gentle bend that a quadratic missed, or 0 if noise explains it.

    `noise` is the variance of a wide average, over what `weights` would give.
    """
    down, across = (-(-size // _BEND_BLOCKS) for size in residuals.shape)
    sums, totals = pooled(np.array([weights * residuals, weights]), (down, across)).astype(float)
    y, x = np.nonzero(totals)
    terms = legvander2d(2 * y / len(totals) - 1, 2 * x / totals.shape[1] - 1, (4, 4))
    root = np.sqrt(totals[y, x])
    design = terms[:, np.add.outer(range(5), range(5)).ravel() <= 4] * root[:, None]
    bend = design @ np.linalg.lstsq(design, sums[y, x] / root, rcond=1e-6)[0]
    gain = float(bend @ bend)
    return math.sqrt(gain / totals.sum()) if gain > _BEND_GAIN * noise else 0.0


def _exceeds_noise(sums: Plane, redundancy: float, least_ratio: float) -> bool:
    weighted, weights = sums
    filled = weights > 0
    count = np.count_nonzero(filled)
    ratio = float(np.mean(weighted[filled] ** 2 / weights[filled])) / redundancy
    # The Wilson-Hilferty form of the chi-square tail.
    spread = math.sqrt(2 / (9 * count))
    certain = ratio ** (1 / 3) > 1 - spread**2 + _STRUCTURE_SIGMAS * spread
    return certain and ratio > least_ratio


def lone_outliers(residuals: Plane, beyond: Flags, windows: Windows) -> Flags:
    """Those of `beyond` that no line of independent neighbours supports, as an arc's would."""
    down, across = windows.overlap
    half_down, half_across = down // 2, across // 2
    directions = {
        (down, sign * columns) for sign in (1, -1) for columns in (0, half_across, across)
    }
    directions |= {(sign * rows, across) for sign in (1, -1) for rows in (0, half_down)}
    padded = np.pad(residuals, ((down, down), (across, across)), constant_values=np.nan)
    i, j = np.nonzero(beyond)
    own, lone = residuals[i, j], beyond.copy()
    for rows, columns in directions:
        ahead, behind = (padded[i + down + s * rows, j + across + s * columns] for s in (1, -1))
        lone[i, j] &= ~(np.fmin(ahead * own, behind * own) > own**2 / 3)
    return lone


def with_centroid_error(weights: Plane, surface: Plane, windows: Windows) -> Plane:
    """Lower the weight of windows that straddle an edge in brightness, where the map is steep.

    Such a window reports the angle at its bright side, not at its centre.
    """
    extra = np.zeros_like(weights)
    for change, contrast in _lopsidedness(weights, surface, windows):
        extra += (change / 4 * np.nan_to_num(contrast, nan=0.5)) ** 2
    return weights / (1 + weights * extra)


def centroid_shift(weights: Plane, surface: Plane, windows: Windows) -> Plane:
    """By how many degrees that likely moves each estimate.

    At full contrast the centroid moves a quarter of a window at an edge, and a sixth on a ramp.
    """
    shift = np.zeros_like(weights)
    for change, contrast in _lopsidedness(weights, surface, windows):
        shift += change / 5 * np.nan_to_num(contrast)
    return shift


def _lopsidedness(
    weights: Plane, surface: Plane, windows: Windows
) -> Iterator[tuple[Plane, Plane]]:
    """Along each axis where it matters: the map's change over a window, and the contrast in it."""
    for axis, lag in enumerate(windows.overlap):
        if surface.shape[axis] < 2:
            continue
        change = np.gradient(surface, axis=axis) * lag
        if float(abs(change).max()) ** 2 * weights.max() < 4:
            continue
        half, intensity = max(1, lag // 2), np.nan_to_num(windows.intensity * windows.filled)
        rows, columns = (half, 0) if axis == 0 else (0, half)
        ahead, behind = (shifted(intensity, s * rows, s * columns) for s in (1, -1))
        with np.errstate(all="ignore"):
            contrast = (ahead - behind) / (ahead + behind)
        # Beside an empty window, all the pixels may lie at the far edge.
        yield change, np.where(abs(contrast) == 1, 2 * contrast, contrast)
