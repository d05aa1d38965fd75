"""Reading the residuals: how noisy the estimates are, which are outliers, what is structure."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from frmap.arrays import Flags, Plane
from frmap.mapping.windows import Windows, pooled, quantile, shifted
from frmap.significance import (
    GROUND_STRUCTURE_SIGMAS,
    MEDIAN_CHI_SQUARE,
    NOISE_SCALE_SIGMAS,
    BlockSums,
    Structure,
    structure_in,
)

#: The stated variances of the windows are seldom too small by more than this factor.
MOST_LIKELY_NOISE_SCALE = 4.0
#: The reach of a bias is measured over this many independent windows.
BIAS_REACH = 6

#: With fewer independent windows, their scatter may raise the stated errors but not lower them.
_ENOUGH_WINDOWS = 30
#: The roughness of a large map is measured on about this many of its second differences.
_MOST_STENCILS = 20_000
#: A smoother can recover structure that raises the variance of blocks by this factor.
_LEAST_STRUCTURE_RATIO = 1.5
#: A stripe is not worth following if it has less than this share of one window's variance.
_LEAST_STRIPE_SHARE = 0.01
#: Residuals are clipped at this many standard deviations, so that wild windows are no structure.
_CLIP_SIGMAS = 4.0
#: A bias with less than this share of the noise's variance cannot pass for structure.
_LEAST_TEXTURE_SHARE = (_LEAST_STRUCTURE_RATIO - 1) / 2
#: The neighbours on both sides support a window if each has this share of its residual.
_SUPPORTING_SHARE = 1 / 3


def robust_scale(squares: Plane, among: Flags, windows: Windows) -> float:
    """The factor by which the stated variances fall short, from weighted squared residuals."""
    measured = quantile(squares, among, 0.5) / MEDIAN_CHI_SQUARE
    return trusted(measured, np.count_nonzero(among) / windows.redundancy, windows)


def trusted(scale: float, independent: float, windows: Windows) -> float:
    """A few windows can show that the stated errors are too small, but not too large.

    Nor can any number of them where the errors hold a bias, which single windows hardly show.
    """
    return max(scale, 1.0 if independent < _ENOUGH_WINDOWS or windows.stray is not None else 1e-3)


def local_scale(residuals: Plane, weights: Plane, windows: Windows, margin: float = 0) -> float:
    """`robust_scale` from second differences along both axes, which structure barely reaches.

    It is 1 unless they clearly say otherwise, and is then raised by `margin` standard errors.
    """
    measured, independent = _roughness(residuals, weights, windows, windows.overlap)
    if measured > MOST_LIKELY_NOISE_SCALE:
        # Perhaps a short wave, which closer windows see far less of.
        down, across = (max(overlap // 2, 1) for overlap in windows.overlap)
        measured = min(measured, 2 * _roughness(residuals, weights, windows, (down, across))[0])
    # This is the error of the scale's logarithm, given that stencils share most of their windows.
    error = math.sqrt(11 / independent)
    if abs(math.log(max(measured, 1e-30))) < NOISE_SCALE_SIGMAS * error:
        return 1.0
    return trusted(measured * math.exp(margin * error), independent, windows)


def _roughness(
    residuals: Plane, weights: Plane, windows: Windows, lags: tuple[int, int]
) -> tuple[float, float]:
    """Squared second differences over their stated variance, and how many are independent."""
    with np.errstate(divide="ignore"):
        differences, variances = residuals, 1 / weights
    stride = max(1, math.isqrt(residuals.size // _MOST_STENCILS))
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
    return quantile(differences**2 / variances, precise, 0.5) / MEDIAN_CHI_SQUARE, independent


def structure_left(residuals: Plane, weights: Plane, windows: Windows) -> Structure:
    """How far the residuals, averaged over blocks and stripes of any size, exceed noise."""
    # The coupling counts twice: it raises averages, and lowers the differences behind the scale.
    weights = weights / (local_scale(residuals, weights, windows, margin=2) * windows.coupling**2)
    limit = _CLIP_SIGMAS * np.sqrt(weights)
    sums = pooled(np.array([np.clip(weights * residuals, -limit, limit), weights]), windows.overlap)
    return structure_in(_blocks_and_stripes(sums, windows), GROUND_STRUCTURE_SIGMAS)


def _blocks_and_stripes(sums: Plane, windows: Windows) -> Iterator[BlockSums]:
    side, independent = 1, sums[0].size
    while sums[0].size >= 4:
        # Windows at a block's rim share pixels with the next block, not with this one.
        shared = math.prod(m - (m - 1 / m) / (3 * side) for m in windows.overlap)
        yield BlockSums(sums[0], sums[1], shared, _LEAST_STRUCTURE_RATIO)
        for weighted, weights in (sums.sum(axis=1), sums.sum(axis=2)):
            # So many windows go into a stripe that it would show the faintest pattern.
            faintest = 1 + _LEAST_STRIPE_SHARE * independent / len(weights)
            least_ratio = max(_LEAST_STRUCTURE_RATIO, faintest)
            yield BlockSums(weighted, weights, windows.redundancy, least_ratio)
        sums, side = pooled(sums, (2, 2)), 2 * side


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
        lone[i, j] &= ~(np.fmin(ahead * own, behind * own) > _SUPPORTING_SHARE * own**2)
    return lone


def with_centroid_error(weights: Plane, surface: Plane, windows: Windows) -> Plane:
    """Lower the weight of windows that straddle an edge in brightness, where the map is steep.

    Such a window reports the angle at its bright side, not at its centre.
    """
    extra = np.zeros_like(weights)
    for _, change, contrast in _lopsidedness(weights, surface, windows):
        extra += (change / 4 * np.nan_to_num(contrast, nan=0.5)) ** 2
    return weights / (1 + weights * extra)


def with_texture_error(windows: Windows, surface: Plane) -> Windows:
    """The same windows, with the bias that rough ground gives them on a steep `surface`.

    Ground is about as uneven within a window, where no contrast shows it, as between windows.
    Its neighbours share that bias, so their differences do not show it either.
    """
    weights = windows.weights()
    valid, variance = weights > 0, np.zeros_like(weights)
    alone = np.zeros_like(weights)
    for axis, change, contrast in _lopsidedness(weights, surface, windows):
        contrast = np.nan_to_num(contrast) * valid
        usual = quantile(contrast**2, valid, 0.5) / MEDIAN_CHI_SQUARE
        alone += (change / 4) ** 2 * usual
        variance += (change / 4) ** 2 * usual * _reach(contrast, 1 - axis, windows)
    if quantile(alone * weights, valid, 0.5) < _LEAST_TEXTURE_SHARE:
        return windows
    stray = np.sqrt(variance)
    return replace(
        windows, stray=stray if windows.stray is None else np.hypot(stray, windows.stray)
    )


def _reach(contrast: Plane, axis: int, windows: Windows) -> float:
    """Ground that runs along this axis spoils a wide average as this much more noise would."""
    signs, length = np.sign(contrast), BIAS_REACH * windows.overlap[axis]
    sums = pooled(signs, (length, 1) if axis == 0 else (1, length))
    return max(float(np.sum(sums**2) / max(np.sum(signs**2), 1)) / windows.overlap[axis], 1)


def centroid_shift(weights: Plane, surface: Plane, windows: Windows) -> Plane:
    """By how many degrees that likely moves each estimate.

    At full contrast the centroid moves a quarter of a window at an edge, and a sixth on a ramp.
    """
    shift = np.zeros_like(weights)
    for _, change, contrast in _lopsidedness(weights, surface, windows):
        shift += change / 5 * np.nan_to_num(contrast)
    return shift


def _lopsidedness(
    weights: Plane, surface: Plane, windows: Windows
) -> Iterator[tuple[int, Plane, Plane]]:
    """Each axis where it matters, the map's change over a window, and the contrast in it."""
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
        yield axis, change, np.where(abs(contrast) == 1, 2 * contrast, contrast)
