"""The 90° ambiguity: unwrapping the estimates, and settling their multiple of 90° and sign."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frmap.arrays import Flags, Plane
from frmap.mapping.windows import Windows, pooled

_BLOCKS_ALONG_AXIS = 64
_RELIABLE_STD = 3.0
_SAFE_JUMP = 30.0


_CONFIDENT = 0.95
_NEARLY_HALFWAY = 35.0


def wrap(degrees: Any) -> Any:
    """Into ±45°."""
    return degrees - 90 * np.rint(degrees / 90)


def unwrap(windows: Windows) -> tuple[Plane, list[str]]:
    """The angles with their mean within ±45°, and warnings.

    Block averages are unwrapped, and each estimate then joins its block. Where the scene spans
    well under 90° that is the paper's unification of the groups near +45° and -45°.
    """
    weights = windows.weights()
    turn = np.nan_to_num(windows.angle) * np.float32(np.pi / 45)
    down, across = (
        max(overlap, -(-size // _BLOCKS_ALONG_AXIS))
        for size, overlap in zip(turn.shape, windows.overlap, strict=True)
    )
    real, imag, total = (
        pooled(part, (down, across))
        for part in (weights * np.cos(turn), weights * np.sin(turn), weights)
    )
    phasors = real + 1j * imag
    reliable = (abs(phasors) > 0.6 * total) & (total * _RELIABLE_STD**2 > windows.redundancy)
    reference, warnings = _angle_of(phasors.sum()), []
    if (abs(wrap(_angle_of(phasors[reliable]) - reference)) > _SAFE_JUMP).any():
        sheet, torn = _unwrap_blocks(phasors, reliable)
        sheet = sheet.astype(np.float32).repeat(down, axis=0).repeat(across, axis=1)
        reference = sheet[: turn.shape[0], : turn.shape[1]]
        if torn:
            warnings.append(
                f"The angle jumps by over {_SAFE_JUMP:.0f}° between neighbouring parts of the "
                "scene, so some of the map may be off by 90°."
            )
    angle = windows.angle - 90 * np.rint((windows.angle - reference) / 90)
    mean = float(angle.mean(where=weights > 0, dtype=float))
    return angle - 90 * round(mean / 90), warnings


def _angle_of(phasors: Any) -> Any:
    return np.angle(phasors, deg=True) / 4


def _unwrap_blocks(phasors: Any, reliable: Flags) -> tuple[Plane, bool]:
    """Along the tree of smallest differences; also whether it had to take a large one."""
    from scipy.ndimage import distance_transform_edt
    from scipy.sparse import coo_array, csgraph

    # Without its mean slope the field changes little, even across a wide gap.
    unit = np.where(reliable, np.exp(1j * np.angle(phasors)), 0)
    rows, columns = np.indices(unit.shape)
    ramp = rows * _angle_of(np.sum(unit[1:] * unit[:-1].conj()))
    ramp += columns * _angle_of(np.sum(unit[:, 1:] * unit[:, :-1].conj()))
    distance, nearest = distance_transform_edt(~reliable, return_indices=True)
    level = wrap(_angle_of(unit) - ramp)[tuple(nearest)].ravel()

    node = np.arange(level.size, dtype=np.int32).reshape(unit.shape)
    starts = np.concatenate([node[1:].ravel(), node[:, 1:].ravel()])
    ends = np.concatenate([node[:-1].ravel(), node[:, :-1].ravel()])
    cost = 1 + abs(wrap(level[starts] - level[ends])) + distance.flat[starts] + distance.flat[ends]
    tree = csgraph.minimum_spanning_tree(coo_array((cost, (starts, ends)), (level.size,) * 2))
    order, parents = csgraph.breadth_first_order(tree, 0, directed=False)
    for child in order[1:]:
        level[child] = level[parents[child]] + wrap(level[child] - level[parents[child]])
    # A lone wild block tears only its own four links.
    torn = np.count_nonzero(abs(level[starts] - level[ends]) > _SAFE_JUMP)
    return level.reshape(unit.shape) + ramp, bool(torn >= max(min(unit.shape) // 2, 1))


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
            f"{runner_up:.1f}°; the first was taken. Settle it with `predicted=`, `ionex=` or "
            '`ambiguity="dispersion"`.',
        )
    return Ambiguity(multiple, hint.source, confidence, warnings)


@dataclass(frozen=True)
class Sign:
    #: 1 or -1, to multiply the measured angles by.
    factor: int
    #: field, given or unknown.
    source: str
    #: The hint, which changes sign too if it was measured from the same pixels.
    hint: Hint | None
    warnings: tuple[str, ...] = ()


def choose_sign(mean: float, hint: Hint | None, field_sign: float) -> Sign:
    """Between `mean` and its negative. `field_sign` is that of B·k, or 0 if it tells nothing."""
    given = hint is not None and hint.source == "given"
    if not (given or field_sign):
        return Sign(1, "unknown", hint)
    if hint is None:
        return Sign(-1 if mean * field_sign < 0 else 1, "field", None)
    if hint.source == "dispersion":
        factor = -1 if hint.angle * field_sign < 0 else 1
        return Sign(factor, "field", replace(hint, angle=factor * hint.angle))
    # With a multiple of 90° added, both signs can agree with the field.
    angles = {sign: sign * mean + 90 * resolve(sign * mean, hint).multiple for sign in (1, -1)}
    factor = min(angles, key=lambda sign: abs(angles[sign] - hint.angle))
    chosen, other = angles[factor], angles[-factor]
    warnings: tuple[str, ...] = ()
    if hint.std is not None and other * field_sign > 0:
        log_odds = ((other - hint.angle) ** 2 - (chosen - hint.angle) ** 2) / (2 * hint.std**2)
        if log_odds < np.log(_CONFIDENT / (1 - _CONFIDENT)):
            warnings = (
                f"After calibration of so large a phase error, {chosen:.1f}° and {other:.1f}° fit "
                f"the pixels equally; the first is nearer the {hint.source} angle and was taken. "
                'Settle it with `predicted=`, `ionex=` or `ambiguity="dispersion"`.',
            )
    return Sign(factor, "given" if given else "field", hint, warnings)
