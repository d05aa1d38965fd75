"""Which multiple of 90° to add."""

from dataclasses import dataclass

import numpy as np

_CONFIDENT = 0.95
_NEARLY_HALFWAY = 35.0


@dataclass(frozen=True)
class Hint:
    """An outside idea of the scene's mean angle, in degrees."""

    source: str
    angle: float
    #: None where the user gave the angle and no error.
    std: float | None = None


@dataclass(frozen=True)
class Ambiguity:
    multiple: int
    source: str
    #: The probability that `multiple` is right, if the hint's error is known.
    confidence: float | None = None
    warnings: tuple[str, ...] = ()

    def to_attrs(self) -> dict[str, object]:
        attrs = {"ambiguity_multiple": self.multiple, "ambiguity_source": self.source}
        return (
            attrs if self.confidence is None else attrs | {"ambiguity_confidence": self.confidence}
        )


def resolve(mean: float, hint: Hint | None) -> Ambiguity:
    """The multiple that brings the measured `mean` nearest the hint."""
    if hint is None:
        return Ambiguity(0, "none")
    multiple = round((hint.angle - mean) / 90)
    chosen = mean + 90 * multiple
    runner_up = chosen + (90 if hint.angle > chosen else -90)
    confidence, doubtful = None, abs(chosen - hint.angle) > _NEARLY_HALFWAY
    if hint.std is not None:
        squares = ((chosen + 90 * np.arange(-50, 51) - hint.angle) / max(hint.std, 1e-6)) ** 2
        confidence = float(1 / np.exp((squares.min() - squares) / 2).sum())
        doubtful |= confidence < _CONFIDENT
    warnings: tuple[str, ...] = ()
    if doubtful:
        error = "" if hint.std is None else f" ± {hint.std:.1f}°"
        warnings = (
            f"The {hint.source} angle, {hint.angle:.1f}°{error}, cannot tell {chosen:.1f}° from "
            f"{runner_up:.1f}°; the first was taken. Settle it with --predicted, --ionex or "
            "--ambiguity dispersion.",
        )
    return Ambiguity(multiple, hint.source, confidence, warnings)
