"""Whether the channels' noise is unequal, from the way that dark patches differ from bright."""

from itertools import product
from typing import NamedTuple

import numpy as np

from frmap.arrays import Floats
from frmap.calibration.range_profile import denoised
from frmap.calibration.reciprocity import LEAKAGE, NOISE, Evidence, doubt_from, in_groups
from frmap.mapping.polynomial import Polynomial
from frmap.significance import RADAR_SIGMAS

#: Where a noise ratio is not 1, its logarithm has this standard deviation, which is 2 dB.
_PRIOR_STD = 0.46
#: The floor for misfit: ambiguities and texture feign a ratio of this size.
_LEAST_STD = 0.01
#: The squared relative error of a patch's ratio of noise to signal, times its looks.
_SPECKLE = 2.0
#: The sky's trend, as powers of the row and the bin. Each bin's own mean is left free.
_TREND = ((1, 0), (2, 0), (1, 1))


class NoiseRatios(NamedTuple):
    #: Their logarithms, as (bins, ratios).
    values: Floats
    #: The covariance of the error that all bins share, with that of a ratio which did not show.
    covariance: Floats


def noise_ratios(so_far: Floats, evidence: Evidence) -> NoiseRatios:
    """`evidence` was weighed under the ratios `so_far`.

    Each ratio is as likely to be 1 as not. It is changed only on clear evidence, and all the other
    possibilities go into the covariance with their odds.
    """
    *of_angles, doubt = _from_the_angles(evidence)
    normal, gradient = map(np.add, evidence.of_noise(), of_angles)
    real = _real_share(normal, evidence, 1 / evidence.doubt + 1 / doubt)
    gradient = real * (gradient + (normal @ (real * so_far)[..., None])[..., 0])
    normal = real[:, None] * normal * real
    total = normal.sum(axis=0)
    softening = np.linalg.inv(np.eye(3) + total * _LEAST_STD**2)
    information, pull = softening @ total, softening @ gradient.sum(axis=0)

    unequal = np.array(list(product((0, 1), repeat=3)))
    priors = unequal[:, None] * np.eye(3) * _PRIOR_STD**2
    narrowing = np.eye(3) + priors @ information
    covariances = np.linalg.solve(narrowing, priors)
    means = covariances @ pull
    gains = means @ pull
    # A ratio that would have shown, and did not, is as unlikely as its variance has narrowed.
    log_odds = gains / 2 - np.linalg.slogdet(narrowing)[1]
    chosen = means[np.argmax(gains - RADAR_SIGMAS**2 * unequal.sum(axis=1))]
    odds = np.exp(log_odds - log_odds.max())
    squares = covariances + (means - chosen)[:, None] * (means - chosen)[..., None]

    # Each beam may have its own cross-pol noise, which is the one ratio that moves the angle.
    values, precisions = np.tile(chosen, (len(normal), 1)), normal[:, :1, 0].clip(1e-9)
    profile = denoised((gradient - normal @ chosen)[:, :1] / precisions, precisions)
    if np.ptp(profile):
        profile -= np.average(profile, weights=precisions)
        values[:, :1] += profile.clip(-3 * _PRIOR_STD, 3 * _PRIOR_STD)
    return NoiseRatios(values, np.average(squares, axis=0, weights=odds))


def _real_share(normal: Floats, evidence: Evidence, witnesses: float) -> Floats:
    """Of the information on each ratio. The rest is speckle's, which makes like patches differ."""
    if_all_else_were_known = np.einsum("tbii->tbi", evidence.equations)[..., NOISE]
    if_all_else_were_known = if_all_else_were_known + (
        evidence.turn_precisions[..., None] * evidence.turn_slopes[..., NOISE] ** 2
    )
    feigned = np.tensordot(_SPECKLE / np.maximum(evidence.looks, 1), if_all_else_were_known, 2)
    return np.asarray(1 - witnesses * feigned / np.einsum("bii->i", normal).clip(1e-30)).clip(0)


def _from_the_angles(evidence: Evidence) -> tuple[Floats, Floats, float]:
    """More normal equations, since the ionosphere's angle does not follow the ground.

    Its structure could do so by chance. So they count only as far as the sky is seen to be smooth,
    and the factor of that doubt comes last.
    """
    weights = evidence.turn_precisions
    turns, _ = evidence.solved(np.zeros((weights.shape[1], 3)))
    slopes = evidence.turn_slopes[..., NOISE]
    slopes = slopes + np.einsum(
        "tbi,bij->tbj", evidence.turn_slopes[..., LEAKAGE], evidence.leakage_by_noise
    )
    planes = np.dstack([-slopes, turns])
    planes = np.moveaxis(planes - evidence.mean_of_bins(planes), -1, 0)
    quadratic = Polynomial.over([np.arange(size) for size in weights.shape], _TREND)
    terms = np.moveaxis(quadratic.values(np.eye(len(_TREND))), 0, -1)
    terms = np.moveaxis(terms - evidence.mean_of_bins(terms), -1, 0)
    roots = np.sqrt(weights).ravel()
    design, wanted = ((each.reshape(len(each), -1) * roots).T for each in (terms, planes))
    planes = planes - np.tensordot(np.linalg.lstsq(design, wanted)[0].T, terms, 1)

    # What is left in each group of bins, once it has been given its own ratio of cross-pol noise.
    total = in_groups(weights)
    slope, turn = (in_groups(each * weights) / np.sqrt(total + 1e-300) for each in planes[[0, -1]])
    explained = np.sum(slope * turn, axis=0) ** 2 / (np.sum(slope**2, axis=0) + _PRIOR_STD**-2)
    freedom = np.maximum(np.count_nonzero(total > 1e-9, axis=0) - 2, 0).sum() - len(_TREND)
    if freedom < len(explained):
        return np.zeros((weights.shape[1], 3, 3)), np.zeros((weights.shape[1], 3)), np.inf
    doubt = doubt_from(np.sum(turn**2) - explained.sum(), freedom, len(explained))
    products = np.einsum("itb,jtb->bij", planes * weights / doubt, planes)
    return products[:, :-1, :-1], products[:, :-1, -1], doubt
