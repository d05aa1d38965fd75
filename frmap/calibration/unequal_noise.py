"""Whether the channels' noise is unequal, from the way that dark patches differ from bright."""

from itertools import product
from typing import NamedTuple, Self

import numpy as np

from frmap.arrays import Flags, Floats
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
#: The ratios are left alone while a term of the leakage is still off by more than this.
_FAR = 0.03
#: The sky's trend, as powers of the row and the bin. Each bin's own mean is left free.
_TREND = ((1, 0), (2, 0), (1, 1))


#: Every set of ratios that may be unequal.
_UNEQUAL = np.array(list(product((False, True), repeat=3)))


class NoiseRatios(NamedTuple):
    """Each is as likely to be 1 as not, and is changed only on clear evidence."""

    #: Their logarithms, as (bins, ratios).
    values: Floats
    #: What all bins share of those, and which of them the evidence has shown.
    chosen: Floats
    shown: Flags
    #: The normal equations of the shared logarithms.
    information: Floats
    pull: Floats

    def covariance(self) -> Floats:
        """The mean square error of `chosen`, in which every possibility counts by its odds."""
        means, covariances, log_odds = _possibilities(self.information, self.pull)
        squares = covariances + (means - self.chosen)[:, None] * (means - self.chosen)[..., None]
        return np.asarray(np.average(squares, axis=0, weights=np.exp(log_odds - log_odds.max())))

    def if_perfect(self, leakage: Floats, by_noise: Floats, of_speckle: Floats) -> Self:
        """With the further evidence that a perfect radar's leakage can only be the noise's."""
        whitened = np.linalg.solve(of_speckle, by_noise).T
        pull = self.pull + whitened @ (by_noise @ self.chosen - leakage)
        return self._replace(information=self.information + whitened @ by_noise, pull=pull)


def noise_ratios(so_far: Floats, evidence: Evidence) -> NoiseRatios:
    """`evidence` was weighed under the ratios `so_far`."""
    if not so_far.any() and np.median(abs(evidence.solved(so_far)[1]).max(axis=1)) > _FAR:
        # Far from the radar, signal that leaks into e passes for noise of any shape.
        return NoiseRatios(so_far, np.zeros(3), _UNEQUAL[0], np.eye(3) / _LEAST_STD**2, np.zeros(3))
    *of_angles, doubt = _from_the_angles(evidence)
    normal, gradient = map(np.add, evidence.of_noise(), of_angles)
    real = _real_share(normal, evidence, 1 / evidence.doubt + 1 / doubt)
    gradient = real * (gradient + (normal @ (real * so_far)[..., None])[..., 0])
    normal = real[:, None] * normal * real
    total = normal.sum(axis=0)
    softening = np.linalg.inv(np.eye(3) + total * _LEAST_STD**2)
    information, pull = softening @ total, softening @ gradient.sum(axis=0)
    means = _possibilities(information, pull)[0]
    best = np.argmax(means @ pull - RADAR_SIGMAS**2 * _UNEQUAL.sum(axis=1))
    chosen = means[best]

    # Each beam may have its own cross-pol noise, which is the one ratio that moves the angle.
    values, precisions = np.tile(chosen, (len(normal), 1)), normal[:, :1, 0].clip(1e-9)
    profile = denoised((gradient - normal @ chosen)[:, :1] / precisions, precisions)
    if np.ptp(profile):
        profile -= np.average(profile, weights=precisions)
        values[:, :1] += profile.clip(-3 * _PRIOR_STD, 3 * _PRIOR_STD)
    return NoiseRatios(values, chosen, _UNEQUAL[best], information, pull)


def _possibilities(information: Floats, pull: Floats) -> tuple[Floats, Floats, Floats]:
    """For each of `_UNEQUAL`: the posterior's mean and covariance, and its odds' logarithm."""
    priors = _UNEQUAL[:, None] * np.eye(3) * _PRIOR_STD**2
    narrowing = np.eye(3) + priors @ information
    covariances = np.linalg.solve(narrowing, priors)
    means = covariances @ pull
    # A ratio that would have shown, and did not, is as unlikely as its variance has narrowed.
    return means, covariances, means @ pull / 2 - np.linalg.slogdet(narrowing)[1]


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
