"""How sure frmap must be before it calls something real, and the test for structure.

Every level of significance stands here. They differ because some tests are tried many times on one
scene, and because a false alarm costs more in some than in others.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from frmap.arrays import Plane

#: Structure on the ground is sought in blocks of a few dozen shapes.
GROUND_STRUCTURE_SIGMAS = 4.0
#: In the sub-looks it is also sought at a dozen heights, and noise alone then reaches 4 sigma.
LAYER_STRUCTURE_SIGMAS = 5.5
#: The chance that noise gives a plane wave anywhere in a scene's spectrum.
WAVE_FALSE_ALARM_RATE = 1e-4
#: A term of the radar is sought in each of a few hundred range bins, and a false one does harm.
RADAR_SIGMAS = 4.5
#: A tone is sought at thousands of frequencies, in several stretches of lines.
TONE_SIGMAS = 6.0
#: A shift between the channels is sought four times, against the scatter of a few dozen blocks.
MISREGISTRATION_SIGMAS = 5.0
#: Stray noise is taken to turn the angle if that gains this chi-square in an average window. The
#: level is high since neighbours share their residuals, so that chance gains much.
STRAY_NOISE_GAIN = 0.05
#: Stripes that the radar can account for are taken out sooner than they would count as structure.
STRIPE_SIGMAS = 2.0
#: The estimates follow the ground cover if that explains this chi-square, which noise never does.
COVER_BIAS_CHI_SQUARE = 60.0
#: The stated errors of the windows are rescaled if their scatter differs by this much.
NOISE_SCALE_SIGMAS = 2.5
#: A sub-look this far from its neighbours holds a tone or a target.
WILD_LOOK_SIGMAS = 6.0
#: A further layer must gain this much in twice the log likelihood, and this much for each value
#: that was fitted. Under one thin layer, the model's own roughness gains up to about 20.
FURTHER_LAYER_GAIN, FURTHER_LAYER_SHARE = 50.0, 0.01
#: Layers must gain this much more than a radar's bias would, which are odds of about 2000 to 1.
OVER_RADAR_GAIN = 15.0
#: A change of the Doppler centroid across the swath is measured if it is this certain.
CENTROID_TILT_SIGMAS = 5.0
#: A measured height must be this far from the ground, or from the shell, to be told from it.
DISTINCT_HEIGHT_SIGMAS = 3.5
#: Two measurements of one quantity that differ by more than this disagree.
DISAGREEMENT_SIGMAS = 4.0
#: A model's errors are rough, so the agency's angle is doubted sooner.
AGENCY_DISAGREEMENT_SIGMAS = 3.0
#: An angle this far on the wrong side of zero opposes the geomagnetic field.
OPPOSED_SIGN_SIGMAS = 2.0
#: TEC from squint is given if it is this far from zero.
SQUINT_TEC_SIGMAS = 3.0
#: A term of the phase screen's trend is removed only if it exceeds the first of these, since a
#: false gradient along the track shifts the whole image. It is then shrunk by the second.
PHASE_TREND_SIGMAS, PHASE_SHRINK_SIGMAS = 3.5, 2.5
#: A batch shows a bias of the radar, or its sign convention, if that is this far from zero.
BATCH_CHECK_SIGMAS = 3.0
#: Below this probability, the multiple of 90° or the sign is called doubtful.
LEAST_CONFIDENCE = 0.95

#: The median of chi-square with one degree of freedom, by which robust scales are divided.
MEDIAN_CHI_SQUARE = 0.454936


class BlockSums(NamedTuple):
    """Residuals summed over blocks of one shape."""

    #: For each block, the sum of weight times residual, and the sum of the weights.
    weighted: Plane
    weights: Plane
    #: The factor by which shared pixels raise the variance of a block's mean.
    shared: float
    #: Structure counts only if it raises that variance by this further factor.
    least_ratio: float


@dataclass(frozen=True)
class Structure:
    """How far the means of blocks exceed noise, for the shape of block that shows it best."""

    sigmas: float
    threshold_sigmas: float
    #: The variance of the means over that of noise.
    variance_ratio: float
    threshold_ratio: float
    #: The most chi-square that blocks of any shape explain, less twice their number.
    sharpness: float

    @property
    def is_real(self) -> bool:
        """Whether it is both certain, and large enough for a map to follow."""
        return self.sigmas > self.threshold_sigmas and self.variance_ratio > self.threshold_ratio

    @property
    def evidence(self) -> dict[str, float]:
        """The statistics and their thresholds, as the values of a finding."""
        names = ("sigmas", "threshold_sigmas", "variance_ratio", "threshold_ratio")
        return {name: getattr(self, name) for name in names}


def structure_in(shapes: Iterable[BlockSums], threshold_sigmas: float) -> Structure:
    """Test the same residuals in blocks of several shapes against noise."""
    tried, sharpness = [], -math.inf
    for weighted, weights, shared, least_ratio in shapes:
        count = int(np.count_nonzero(weights)) or 1
        explained = float(np.sum(weighted**2 / np.maximum(weights, 1e-30), dtype=float)) / shared
        ratio, sharpness = explained / count, max(sharpness, explained - 2 * count)
        sigmas = float(chi_square_sigmas(ratio, count))
        tried.append((ratio > least_ratio, sigmas, ratio, least_ratio))
    _, sigmas, ratio, least_ratio = max(tried, default=(False, 0.0, 1.0, 1.0))
    return Structure(sigmas, threshold_sigmas, ratio, least_ratio, sharpness)


def chi_square_sigmas(ratio: Any, freedom: Any) -> Any:
    """Wilson and Hilferty's normal deviate for a chi-square of `ratio` times its `freedom`."""
    variance = 2 / (9 * freedom)
    return (np.cbrt(ratio) - 1 + variance) / np.sqrt(variance)
