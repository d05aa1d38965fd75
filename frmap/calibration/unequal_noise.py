"""Whether the channels' noise is unequal, from the way that dark patches differ from bright."""

from itertools import product
from typing import NamedTuple

import numpy as np

from frmap.arrays import Floats
from frmap.calibration.range_profile import denoised
from frmap.significance import RADAR_SIGMAS

#: Where a noise ratio is not 1, its logarithm has this standard deviation, which is 2 dB.
_PRIOR_STD = 0.46
#: The floor for misfit: ambiguities and texture feign a ratio of this size.
_LEAST_STD = 0.01


class NoiseRatios(NamedTuple):
    #: Their logarithms, as (bins, ratios).
    values: Floats
    #: The covariance of the error that all bins share, with that of a ratio which did not show.
    covariance: Floats


def noise_ratios(so_far: Floats, normal: Floats, gradient: Floats) -> NoiseRatios:
    """From each bin's normal equations for a change of the ratios that it has `so_far`.

    Each ratio is as likely to be 1 as not. It is changed only on clear evidence, and all the other
    possibilities go into the covariance with their odds.
    """
    gradient = gradient + (normal @ so_far[..., None])[..., 0]
    total = normal.sum(axis=0)
    softening = np.linalg.inv(np.eye(3) + total * _LEAST_STD**2)
    information, pull = softening @ total, softening @ gradient.sum(axis=0)

    unequal = np.array(list(product((0, 1), repeat=3)))
    priors = unequal[:, None] * np.eye(3) * _PRIOR_STD**2
    narrowing = np.eye(3) + priors @ information
    covariances = np.linalg.solve(narrowing, priors)
    means = covariances @ pull
    gains = means @ pull
    log_odds = (gains - np.linalg.slogdet(narrowing)[1]) / 2
    chosen = means[np.argmax(gains - RADAR_SIGMAS**2 * unequal.sum(axis=1))]
    odds = np.exp(log_odds - log_odds.max())
    squares = covariances + (means - chosen)[:, None] * (means - chosen)[..., None]

    # Each beam may have its own noise.
    precisions = np.diagonal(normal, axis1=1, axis2=2).clip(1e-9)
    profile = denoised((gradient - normal @ chosen) / precisions, precisions)
    profile -= np.average(profile, axis=0, weights=precisions)
    varies = np.ptp(profile, axis=0) > 0
    return NoiseRatios(chosen + profile * varies, np.average(squares, axis=0, weights=odds))
