"""A smoother for what is too faint or too broad to stand out: a bend, or a wave's envelope.

It is a sum of the scene's lowest cosines with random sizes, whose variance is the most likely one
and may be zero. Multiplied by a plane wave, the same sum lets that wave's crests curve, its length
drift and its amplitude fade. All terms are products of two vectors, so any grid is cheap.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from frmap.arrays import Plane
from frmap.mapping.axis_functions import modulated_cosines
from frmap.mapping.polynomial import QUADRATIC
from frmap.mapping.separable import SeparableTerms
from frmap.mapping.windows import Surface, Windows

#: The cosines have up to this many half cycles over the scene.
_MOST_HALF_CYCLES = 10
#: The half cycles beyond which their spectrum falls. The first is usual, and all are tried.
_WIDTHS = (1.0, 4.0, 16.0)
#: Akaike's price, in chi-square, of the further parameter that another width is.
_PRICE_OF_WIDTH = 2.0
#: One standard error of the variance, in chi-square.
_DOUBT = 1.0
#: Sums below this share of the largest are rounding.
_ROUNDING = 1e-9
#: The variances that are tried, as multiples of the noise in the term that is seen best.
_VARIANCES = np.r_[0, 2.0 ** np.arange(-2, 40, 0.5)]


def fit_coarse(
    windows: Windows, residuals: Plane, weights: Plane, noise: float, wave: Plane | None = None
) -> Surface | None:
    """What to add to a trend that left these `residuals`, or None if it has no variance.

    `noise` is the variance of a wide average over what `weights` would give, and `wave` the
    wavenumbers of one of the trend's waves. The error is independent of the trend's own.
    """
    terms, half_cycles = _terms(windows, wave)
    weights, fixed = weights.astype(float), len(terms.table) - len(half_cycles)
    normal, sums = terms.normal(weights), terms.projections(weights * residuals)
    # The trend has taken its share of each cosine, so only the rest can be seen, or be missing.
    taken = (
        np.linalg.pinv(normal[:fixed, :fixed], _ROUNDING, hermitian=True) @ normal[:fixed, fixed:]
    )
    rests = np.vstack([-taken, np.eye(len(half_cycles))])
    seen = rests.T @ normal @ rests
    if not seen.diagonal().max(initial=0) > _ROUNDING * normal[0, 0]:
        return None
    scatter = noise * rests.T @ _scatter_of_sums(terms, normal, weights, windows) @ rests
    whitened = np.linalg.solve(scatter + _ROUNDING * np.trace(scatter) * np.eye(len(seen)), seen).T
    information, scores = whitened @ seen, whitened @ (rests.T @ sums)
    tried = [
        _likeliest(information, scores, (1 + (half_cycles / width) ** 2) ** -2.5)
        for width in _WIDTHS
    ]
    best = max(tried, key=lambda each: each.gain - (each is not tried[0]) * _PRICE_OF_WIDTH)
    if wave is None and best.gain <= _DOUBT:
        return None
    # A sky often has no bend, but no real wave is quite plane, even where the noise hides that.
    covariance = rests @ (best.covariance if wave is None else best.largest) @ rests.T
    return terms.surface(rests @ best.covariance @ scores, covariance / noise)


def _scatter_of_sums(
    terms: SeparableTerms, normal: Plane, weights: Plane, windows: Windows
) -> Plane:
    """The covariance that noise gives the terms' sums, if it gives a wide average `normal`."""
    if windows.redundancy == 1:
        return normal
    down, across = terms.down.blurred(windows.overlap[0]), terms.across.blurred(windows.overlap[1])
    blurred = replace(terms, down=down, across=across).normal(weights)
    # Overlapping windows filter their noise as they do the map, except that their weights differ.
    return blurred + (normal - blurred) / windows.redundancy


@dataclass(frozen=True)
class _Posterior:
    #: Twice the logarithm of its likelihood over that of no variance.
    gain: float
    covariance: Plane
    #: The same for the largest variance that is within a standard error of the most likely.
    largest: Plane


def _likeliest(information: Plane, scores: Plane, spectrum: Plane) -> _Posterior:
    """For the multiple of `spectrum` that makes the scores most likely."""
    roots = np.sqrt(spectrum)
    strengths, axes = np.linalg.eigh(roots[:, None] * information * roots)
    strengths, axes = np.maximum(strengths, 0), roots[:, None] * axes
    priors = _VARIANCES[:, None] / strengths.max()
    variances = priors / (1 + priors * strengths)
    gains = np.sum(variances * (scores @ axes) ** 2 - np.log1p(priors * strengths), axis=1)
    most = np.flatnonzero(gains >= gains.max() - _DOUBT)[-1]
    covariances = (axes * variances[place] @ axes.T for place in (gains.argmax(), most))
    return _Posterior(float(gains.max()), *covariances)


def _terms(windows: Windows, wave: Plane | None) -> tuple[SeparableTerms, Plane]:
    """The trend's terms and then the cosines, and the half cycles of each of the latter."""
    # The windows would hardly show a cosine whose half cycle is shorter than they are.
    counts = [
        min(_MOST_HALF_CYCLES, math.ceil(size / overlap))
        for size, overlap in zip(windows.angle.shape, windows.overlap, strict=True)
    ]
    down, across = (
        modulated_cosines(windows.extents[axis], counts[axis], None if wave is None else wave[axis])
        for axis in (0, 1)
    )
    rows, columns = (np.eye(each.averaged.shape[1]) for each in (down, across))
    table, half_cycles = [np.outer(rows[i], columns[j]) for i, j in QUADRATIC], []
    for i, j in np.ndindex(*counts):
        if math.hypot(i, j) >= _MOST_HALF_CYCLES:
            continue
        if wave is None:
            parts = [np.outer(rows[3 + i], columns[3 + j])]
        else:
            product = np.outer([1, 1j] @ rows[3 + 2 * i :][:2], [1, 1j] @ columns[3 + 2 * j :][:2])
            parts = [product.real, product.imag]
        table += parts
        # The first is the trend's own: its mean, or its plane wave.
        half_cycles += [math.hypot(i, j)] * len(parts) if i or j else []
    return SeparableTerms(down, across, np.array(table)), np.array(half_cycles)
