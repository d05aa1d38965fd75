"""The 90° ambiguity: unwrapping the estimates, and settling their multiple of 90° and sign."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frmap.arrays import Flags, Plane
from frmap.findings import Findings
from frmap.mapping.windows import Windows, pooled
from frmap.significance import LEAST_CONFIDENCE

#: The estimates are unwrapped in at most this many blocks along each axis.
_BLOCKS_ALONG_AXIS = 64
#: A block takes part if its estimates are this coherent, and its mean has at most this error.
_LEAST_BLOCK_COHERENCE, _MOST_BLOCK_STD_DEG = 0.6, 3.0
#: Neighbouring blocks that differ by more than this may be on either side of a wrap.
SAFE_JUMP_DEG = 30.0
#: A hint this far from the chosen angle is nearly halfway to the next multiple.
_NEARLY_HALFWAY_DEG = 35.0


def wrap(degrees: Any) -> Any:
    """Into ±45°."""
    return degrees - 90 * np.rint(degrees / 90)


def unwrap(windows: Windows) -> tuple[Plane, bool]:
    """The angles with their mean within ±45°, and whether they jump too much to be sure of that.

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
    reliable = abs(phasors) > _LEAST_BLOCK_COHERENCE * total
    reliable &= total * _MOST_BLOCK_STD_DEG**2 > windows.redundancy
    reference, torn = _angle_of(phasors.sum()), False
    if (abs(wrap(_angle_of(phasors[reliable]) - reference)) > SAFE_JUMP_DEG).any():
        sheet, torn = _unwrap_blocks(phasors, reliable)
        sheet = sheet.astype(np.float32).repeat(down, axis=0).repeat(across, axis=1)
        reference = sheet[: turn.shape[0], : turn.shape[1]]
    angle = windows.angle - 90 * np.rint((windows.angle - reference) / 90)
    mean = float(angle.mean(where=weights > 0, dtype=float))
    return angle - 90 * round(mean / 90), torn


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
    torn = np.count_nonzero(abs(level[starts] - level[ends]) > SAFE_JUMP_DEG)
    return level.reshape(unit.shape) + ramp, bool(torn >= max(min(unit.shape) // 2, 1))


@dataclass(frozen=True)
class Hint:
    """An outside idea of the scene's mean angle, in degrees."""

    source: str
    angle: float
    #: None where the user gave the angle and no error.
    std: float | None = None

    @property
    def is_of_the_pixels(self) -> bool:
        """Whether it has the product's own sign, which a model's angle may not have."""
        return self.source in ("given", "dispersion")


@dataclass(frozen=True)
class Ambiguity:
    multiple: int = 0
    source: str = "none"
    #: The probability that `multiple` is right, if the hint's error is known.
    confidence: float | None = None


def resolve(mean: float, hint: Hint | None, findings: Findings) -> Ambiguity:
    """The multiple of 90° that brings the measured `mean` nearest the hint."""
    if hint is None:
        findings.add("multiple-unsettled", measured_deg=mean)
        return Ambiguity()
    chosen = nearest(mean, hint)
    multiple, confidence = round((chosen - mean) / 90), None
    doubtful = abs(chosen - hint.angle) > _NEARLY_HALFWAY_DEG
    if hint.std is not None:
        squares = ((chosen + 90 * np.arange(-50, 51) - hint.angle) / max(hint.std, 1e-6)) ** 2
        confidence = float(1 / np.exp((squares.min() - squares) / 2).sum())
        doubtful |= confidence < LEAST_CONFIDENCE
    evidence = {
        "source": hint.source,
        "expected_deg": hint.angle,
        "expected_std_deg": hint.std,
        "chosen_deg": chosen,
        "confidence": confidence,
        "threshold_confidence": LEAST_CONFIDENCE,
    }
    findings.add("multiple-settled", multiple=multiple, **evidence)
    if doubtful:
        other = chosen + (90 if hint.angle > chosen else -90)
        findings.add(
            "multiple-in-doubt", other_deg=other, threshold_deg=_NEARLY_HALFWAY_DEG, **evidence
        )
    return Ambiguity(multiple, hint.source, confidence)


def nearest(angle: float, hint: Hint) -> float:
    return angle + 90 * round((hint.angle - angle) / 90)


@dataclass(frozen=True)
class Sign:
    #: 1 or -1, to multiply the measured angles by.
    factor: int
    #: field, given or unknown.
    source: str
    #: The hint, which changes sign too if it was measured from the same pixels.
    hint: Hint | None


def choose_sign(mean: float, hint: Hint | None, field_sign: float, findings: Findings) -> Sign:
    """Between `mean` and its negative. `field_sign` is that of B·k, or 0 if it tells nothing."""
    given = hint is not None and hint.source == "given"
    if not (given or field_sign):
        findings.add("sign-unknown", measured_deg=mean)
        return Sign(1, "unknown", hint)
    findings.add("sign-from-prediction" if given else "sign-from-field", measured_deg=mean)
    if hint is None:
        return Sign(-1 if mean * field_sign < 0 else 1, "field", None)
    if hint.source == "dispersion":
        factor = -1 if hint.angle * field_sign < 0 else 1
        return Sign(factor, "field", replace(hint, angle=factor * hint.angle))
    # With a multiple of 90° added, both signs can agree with the field.
    angles = {sign: nearest(sign * mean, hint) for sign in (1, -1)}
    factor = min(angles, key=lambda sign: abs(angles[sign] - hint.angle))
    chosen, other = angles[factor], angles[-factor]
    if hint.std is not None and other * field_sign > 0:
        log_odds = ((other - hint.angle) ** 2 - (chosen - hint.angle) ** 2) / (2 * hint.std**2)
        if (confidence := 1 / (1 + np.exp(-log_odds))) < LEAST_CONFIDENCE:
            findings.add(
                "sign-in-doubt",
                source=hint.source,
                chosen_deg=chosen,
                other_deg=other,
                confidence=confidence,
                threshold_confidence=LEAST_CONFIDENCE,
            )
    return Sign(factor, "given" if given else "field", hint)
