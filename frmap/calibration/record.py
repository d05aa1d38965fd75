"""What self-calibration found, in words and as a result stores it."""

import cmath
import json
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from frmap.calibration.distortion import Distortion, Matrix
from frmap.findings import Findings

#: A doubt smaller than this is left to the error bar.
_WORTH_A_WARNING_DEG = 0.05
_SIGNS: dict[str, str] = {
    "labels": "",
    "field": ", and took the sign of the angle that agrees with the geomagnetic field (B·k), as "
    "the channel labels cannot vouch for it after so large a phase error",
    "given": ", and took the sign of the angle that agrees with the predicted one, as the channel "
    "labels cannot vouch for it after so large a phase error",
    "unknown": ", and took the sign of the angle that needs the smaller phase errors",
}


@dataclass(frozen=True)
class Calibration:
    #: none, imbalance, reciprocal or general.
    model: str
    distortion: Distortion
    #: What calibration adds to the angle's error, degrees.
    angle_std: float = 0.0
    #: How far the angles of the models that fit lie apart, degrees.
    spread: float = 0.0
    #: How far crosstalk of -20 dB could move the angle without showing, degrees.
    worst_case: float = 0.0
    #: The best fit was not a believable radar, so nothing was removed.
    refused: bool = False
    #: The user named a model, and another explains the scene decisively better.
    outdone: bool = False
    #: What settled the sign of the angle: labels, field, given or unknown.
    sign: str = "labels"

    @property
    def seen(self) -> bool:
        return self.distortion.mixing is not None

    def with_sign(self, factor: int, source: str) -> Self:
        """The solution under which the angle is `factor`, 1 or -1, times what it was."""
        distortion = self.distortion if factor > 0 else self.distortion.mirrored()
        return replace(self, distortion=distortion, sign=source)

    def summary(self) -> str:
        """One sentence."""
        removed = []
        if self.seen:
            f1, f2 = map(_in_words, self.distortion.imbalances)
            removed.append(f"a channel imbalance of {f1} on transmit and {f2} on receive")
        if leak := self.distortion.crosstalk:
            removed.append(f"crosstalk of {_decibels(leak):.0f} dB")
        if np.ptp(self.distortion.noise):
            excess = self.distortion.cross_pol_noise_db
            removed.append(f"unequal noise (cross-pol {excess:+z.1f} dB against like-pol)")
        if removed:
            return f"Self-calibration removed {', and '.join(removed)}{_SIGNS[self.sign]}."
        if self.refused:
            return "Self-calibration found no believable radar that fits, and changed nothing."
        return "The scene shows no imbalance, crosstalk or unequal noise, so nothing was changed."

    def report(self, automatic: bool, findings: Findings) -> None:
        """`automatic` is False where the user named the model."""
        values = {
            "model": self.model,
            "angle_std_deg": self.angle_std,
            "spread_deg": self.spread,
            "worst_case_deg": self.worst_case,
            "threshold_deg": _WORTH_A_WARNING_DEG,
        }
        findings.add("radar-fitted", summary=self.summary(), angle_std_deg=self.angle_std)
        if self.refused:
            findings.add(
                "radar-unbelievable" if automatic else "radar-model-unbelievable", **values
            )
        elif self.outdone:
            findings.add("radar-model-outdone", **values)
        elif self.model == "general" and 4 * self.angle_std > _WORTH_A_WARNING_DEG:
            findings.add("radar-crosstalk", **values)
        elif automatic and self.spread > _WORTH_A_WARNING_DEG:
            findings.add("radar-models-differ", **values)
        if self.model != "general" and self.worst_case > _WORTH_A_WARNING_DEG:
            findings.add("radar-crosstalk-unseen", **values)

    def to_json(self) -> str:
        distortion = self.distortion
        described: dict[str, Any] = {"model": self.model, "seen": self.seen}
        values = (*distortion.imbalances, distortion.crosstalk)
        for name, value in zip(("f1", "f2", "crosstalk"), values, strict=True):
            described[f"{name}_db"] = _decibels(value) if value else None
            described[f"{name}_deg"] = float(np.angle(value, deg=True)) if value else None
        described |= {
            "cross_pol_noise_db": distortion.cross_pol_noise_db,
            "refused": self.refused,
            "sign": self.sign,
            "angle_std_deg": self.angle_std,
            "finding": self.summary(),
            "parameters": _pairs(self._two_parameters()),
            "matrices": _pairs([distortion.left, distortion.right]),
        }
        return json.dumps(described)

    def _two_parameters(self) -> tuple[complex, complex]:
        """(x, y) of `_stored_matrices`. They describe all of a mild imbalance or reciprocal fit."""
        if self.model == "reciprocal":
            square = self.distortion.right @ self.distortion.left
            return (square[0, 0] - square[1, 1]) / 2, square[0, 1]
        first, second = map(cmath.log, self.distortion.imbalances)
        return cmath.sinh((first + second) / 2), cmath.sinh((first - second) / 2)


def stored_distortion(stored: dict[str, Any]) -> Distortion:
    """From a result's `calibration` attribute. It says nothing of the noise."""
    return Distortion(*_stored_matrices(stored), np.ones(4))


def _stored_matrices(stored: dict[str, Any]) -> tuple[Matrix, Matrix]:
    if "matrices" in stored:
        left, right = np.array(stored["matrices"], float).view(complex)[..., 0]
        return left, right
    # The first release kept only two parameters.
    x, y = (complex(*pair) for pair in stored["parameters"])
    if stored["model"] == "imbalance":
        like, cross = cmath.asinh(x), cmath.asinh(y)
        gains = np.exp(np.outer([like + cross, like - cross], [0.5, -0.5]))
        return np.diag(gains[0]), np.diag(gains[1])
    gain = cmath.sqrt(1 + x * x + y * y)
    root = np.array([[1 + gain + x, y], [y, 1 + gain - x]]) / cmath.sqrt(2 + 2 * gain)
    return root, root


def _pairs(values: Any) -> Any:
    return np.stack([np.real(values), np.imag(values)], axis=-1).tolist()


def _decibels(amplitude: complex) -> float:
    return float(20 * np.log10(abs(amplitude)))


def _in_words(gain: complex) -> str:
    return f"{_decibels(gain):z.2f} dB at {np.angle(gain, deg=True):z.1f}°"
