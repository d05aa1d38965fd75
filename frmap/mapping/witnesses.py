"""How likely each angle is that the pixels allow, which lie 90° apart.

A model of the ionosphere gives the prior. The angle's change with squint and across the range band
measure the whole angle roughly, and in the sign of the pixels, whatever the sensor's convention.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frmap.arrays import Floats

#: A model errs by a factor. Within about this many degrees of zero, the radar's bias matters more.
_BIAS_DEG = 3.0
#: The degrees of freedom of Student's distribution, for a model's error and for a witness's.
_MODEL_TAIL, _WITNESS_TAIL = 3.0, 5.0
#: Slant TEC is seldom above this, and hardly ever twice as large.
_GREAT_TECU = 100.0
#: A monthly median knows nothing of storms and patches, so this share of the prior ignores it.
_UNFORESEEN_SHARE = 0.25
#: The odds that pixels lack an effect altogether, as simulated or resampled ones may.
_ABSENT_ODDS = 0.01
_MULTIPLES = np.arange(-50, 51)


@dataclass(frozen=True)
class Witness:
    """A rough measurement of the scene's whole mean angle, in degrees."""

    source: str
    angle: float
    std: float
    #: False if only its size can be trusted.
    signed: bool = True

    def log_likelihood(self, angles: Floats) -> Floats:
        seen, expected = (self.angle, angles) if self.signed else (abs(self.angle), abs(angles))
        present, absent = (_student((seen - at) / self.std, _WITNESS_TAIL) for at in (expected, 0))
        return np.asarray(np.logaddexp(present, absent + np.log(_ABSENT_ODDS)))


@dataclass(frozen=True)
class ModelPrior:
    """Angles are in degrees, and have the sign of B·k."""

    source: str
    angle: float
    std: float
    deg_per_tecu: float

    def log_density(self, angles: Floats) -> Floats:
        along, expected = angles * (1 if self.deg_per_tecu >= 0 else -1), abs(self.angle)
        scale = np.hypot(self.std, _BIAS_DEG / 3) / np.hypot(expected, _BIAS_DEG)
        apart = (np.arcsinh(along / _BIAS_DEG) - np.arcsinh(expected / _BIAS_DEG)) / scale
        # The numbers are the peaks of Student's density and of the half Gaussian's below.
        density = 0.37 * np.exp(_student(apart, _MODEL_TAIL)) / (scale * np.hypot(along, _BIAS_DEG))
        great = np.hypot(_GREAT_TECU * self.deg_per_tecu, _BIAS_DEG)
        if self.source == "IRI":
            density += _UNFORESEEN_SHARE * (1.13 / great - density)
        # TEC cannot be negative.
        return np.asarray(np.log(density) - (along / np.where(along < 0, _BIAS_DEG, great)) ** 2)


def likely_angles(
    mean: float, model: ModelPrior, mirrored: float, witnesses: Sequence[Witness]
) -> tuple[Floats, Floats]:
    """The angles that differ from `mean` by multiples of 90°, and their probabilities, best first.

    `mirrored` is the prior probability that the pixels' sign is opposite to that of B·k.
    """
    angles = mean + 90.0 * _MULTIPLES
    direct, opposite = (model.log_density(sign * angles) for sign in (1, -1))
    logs = np.logaddexp(direct + np.log1p(-mirrored), opposite + np.log(mirrored))
    logs += sum(each.log_likelihood(angles) for each in witnesses)
    order, odds = np.argsort(-logs), np.exp(logs - logs.max())
    return angles[order], odds[order] / odds.sum()


def _student(sigmas: Floats | float, tail: float) -> Floats:
    return np.asarray(-(tail + 1) / 2 * np.log1p(np.square(sigmas) / tail))
