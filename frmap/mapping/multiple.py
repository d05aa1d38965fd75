"""Settling the multiple of 90° of the scene's mean angle, and its sign after a phase error."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from frmap.findings import Findings
from frmap.mapping.witnesses import ModelPrior, Witness, likely_angles
from frmap.significance import LEAST_CONFIDENCE

#: A hint this far from the chosen angle is nearly halfway to the next multiple.
_NEARLY_HALFWAY_DEG = 35.0


@dataclass(frozen=True)
class Hint:
    """A mean angle in degrees that settles the multiple by itself, in the sign of the pixels."""

    #: given, dispersion or agency.
    source: str
    angle: float
    #: None where the user gave the angle and no error.
    std: float | None = None


@dataclass(frozen=True)
class Ambiguity:
    multiple: int = 0
    source: str = "none"
    #: The probability that `multiple` is right, if the errors of its witnesses are known.
    confidence: float | None = None


@dataclass(frozen=True)
class Settled:
    """The whole mean angle and its nearest rival, in the sign of the pixels."""

    angle: float
    other: float
    #: What had the most say, and what that expected.
    hint: Hint
    confidence: float | None

    def report(self, mean: float, sign: int, either_sign: bool, findings: Findings) -> Ambiguity:
        """For the measured `mean`, once all angles are multiplied by `sign`.

        A radar that fits with `either_sign` would turn a rival of the other sign over.
        """
        hint, multiple = self.hint, sign * round((self.angle - mean) / 90)
        evidence = {
            "source": hint.source,
            "expected_deg": sign * hint.angle,
            "expected_std_deg": hint.std,
            "chosen_deg": sign * self.angle,
            "confidence": self.confidence,
            "threshold_confidence": LEAST_CONFIDENCE,
        }
        findings.add("multiple-settled", multiple=multiple, **evidence)
        if self.confidence is None:
            evidence["threshold_deg"] = _NEARLY_HALFWAY_DEG
            doubtful = abs(self.angle - hint.angle) > _NEARLY_HALFWAY_DEG
        else:
            doubtful = self.confidence < LEAST_CONFIDENCE
        if doubtful and either_sign and self.other * self.angle < 0:
            findings.add("sign-in-doubt", other_deg=-sign * self.other, **evidence)
        elif doubtful:
            findings.add("multiple-in-doubt", other_deg=sign * self.other, **evidence)
        return Ambiguity(multiple, hint.source, self.confidence)


class Sign(NamedTuple):
    #: 1 or -1, to multiply the measured angles by.
    factor: int
    #: field, given or unknown.
    source: str


def settle_by_hint(mean: float, hint: Hint) -> Settled:
    chosen, confidence = mean + 90 * round((hint.angle - mean) / 90), None
    if hint.std is not None:
        squares = ((chosen + 90 * np.arange(-50, 51) - hint.angle) / max(hint.std, 1e-6)) ** 2
        confidence = float(1 / np.exp((squares.min() - squares) / 2).sum())
    return Settled(chosen, chosen + (90 if hint.angle > chosen else -90), hint, confidence)


def settle_by_witnesses(
    mean: float, model: ModelPrior, mirrored: float, witnesses: Sequence[Witness]
) -> Settled:
    """The model is named as the source unless it would have left doubt, or chosen otherwise."""
    angles, odds = likely_angles(mean, model, mirrored, witnesses)
    alone, own_odds = likely_angles(mean, model, mirrored, ())
    source: Witness | ModelPrior = model
    if witnesses and (alone[0] != angles[0] or own_odds[0] < LEAST_CONFIDENCE):
        source = min(witnesses, key=lambda each: each.std)
    hint = Hint(source.source, float(np.copysign(source.angle, angles[0])), source.std)
    return Settled(float(angles[0]), float(angles[1]), hint, float(odds[0]))


def choose_sign(mean: float, hint: Hint | None, field_sign: float, findings: Findings) -> Sign:
    """Between `mean` and its negative, which fit the pixels alike after a large phase error.

    `mean` is the whole angle, unless the user gave a hint. `field_sign` is that of B·k, or 0 if
    that tells nothing.
    """
    if hint and hint.source == "given":
        findings.add("sign-from-prediction", measured_deg=mean)
        misses = [abs(settle_by_hint(sign * mean, hint).angle - hint.angle) for sign in (1, -1)]
        return Sign(1 if misses[0] <= misses[1] else -1, "given")
    findings.add("sign-from-field" if field_sign else "sign-unknown", measured_deg=mean)
    return Sign(-1 if mean * field_sign < 0 else 1, "field" if field_sign else "unknown")
