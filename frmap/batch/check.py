"""A batch's check of itself: each mission's measured angles against the predicted ones.

A model errs by a factor, and a radar by an offset. So the intercept of the line through the scenes
is the radar's bias, and the sign of its slope is the product's convention.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, fields
from operator import attrgetter
from typing import Any

import numpy as np

from frmap.arrays import Floats
from frmap.batch.table import Row
from frmap.significance import BATCH_CHECK_SIGMAS
from frmap.wording import option

#: Where more is predicted, the prediction may itself have chosen the scene's multiple of 90°.
MOST_PREDICTED_DEG = 30.0
_FEWEST_SCENES = 4
_ANGLES = attrgetter(
    "predicted_faraday_deg", "predicted_faraday_std_deg", "whole_faraday_deg", "faraday_std_deg"
)
#: A bias whose error is larger than this says less than a radar's specification does.
_TELLING_STD_DEG = 0.5
#: The scatter between scenes that is tried: of the radar, and as a multiple of the model's error.
_RADAR_SCATTER_DEG = np.geomspace(0.02, 5, 25)
_MODEL_SCATTER = np.geomspace(0.05, 20, 41)
#: These bounds on the offset and the slope matter only in that they keep the errors finite.
_PRIOR_PRECISION = np.diag([45.0**-2, 10.0**-2])


@dataclass(frozen=True)
class Line:
    """measured = offset_deg + slope × predicted."""

    offset_deg: float
    offset_std_deg: float
    slope: float
    slope_std: float


@dataclass(frozen=True)
class MissionCheck:
    mission: str
    #: The scenes that can tell.
    rows: list[Row]
    #: None if they are too few.
    line: Line | None
    text: str


def check_missions(rows: Iterable[Row], angle_offset: float = 0.0) -> list[MissionCheck]:
    """One for each mission that has a scene with a prediction."""
    by_mission = defaultdict(list)
    for row in rows:
        if row.predicted_faraday_deg is not None and row.whole_faraday_deg is not None:
            by_mission[row.mission or "unknown"].append(row)
    checks = []
    for mission, predicted in sorted(by_mission.items()):
        used = list(filter(_is_independent, predicted))
        line = fit_line(*angles(used)) if len(used) >= _FEWEST_SCENES else None
        text = _verdict(line, len(used), angle_offset)
        if left_out := len(predicted) - len(used):
            text += (
                f" Scenes whose sign or multiple of 90° may come from the model are left out: "
                f"{left_out}."
            )
        checks.append(MissionCheck(mission, used, line, text))
    return checks


def as_record(checks: Iterable[MissionCheck]) -> dict[str, dict[str, Any]]:
    """The `check` of frmap-batch.json."""
    unknown = dict.fromkeys(field.name for field in fields(Line))
    return {
        check.mission: (asdict(check.line) if check.line else unknown)
        | {"scenes": len(check.rows), "text": check.text}
        for check in checks
    }


def angles(rows: Sequence[Row]) -> Floats:
    """Four rows, in degrees: the predicted angles, their errors, the measured ones, and theirs."""
    values = np.array([_ANGLES(row) for row in rows], float).reshape(-1, 4).T
    return np.where(np.isnan(values), 0, values)


def fit_line(predicted: Floats, predicted_std: Floats, measured: Floats, std: Floats) -> Line:
    """Weighted least squares, averaged over how much the model and the radar may scatter.

    Neither scatter is known beforehand, and a few scenes near the magnetic equator carry most of
    the weight. So each pair of scatters counts by its restricted likelihood, which keeps the errors
    honest for few scenes too.
    """
    design = np.stack([np.ones_like(predicted), predicted], axis=1)
    lines, variances, log_weights = [], [], []
    for radar in _RADAR_SCATTER_DEG:
        weights = 1 / (std**2 + radar**2 + np.outer(_MODEL_SCATTER, predicted_std) ** 2)
        normal = np.einsum("kn,ni,nj->kij", weights, design, design) + _PRIOR_PRECISION
        covariance, projected = np.linalg.inv(normal), (weights * measured) @ design
        line = np.einsum("kij,kj->ki", covariance, projected)
        misfit = weights @ measured**2 - np.sum(line * projected, axis=1)
        log_determinant = np.linalg.slogdet(normal)[1] - np.log(weights).sum(axis=1)
        # The model's stated error is taken to be right within a factor of two.
        log_weights.append(-(misfit + log_determinant + np.log2(_MODEL_SCATTER) ** 2) / 2)
        lines.append(line)
        variances.append(np.diagonal(covariance, axis1=1, axis2=2))
    logs, tried = np.concatenate(log_weights), np.concatenate(lines)
    shares = np.exp(logs - logs.max())
    mean = np.average(tried, axis=0, weights=shares)
    spread = np.average(np.concatenate(variances) + (tried - mean) ** 2, axis=0, weights=shares)
    (offset, slope), (offset_std, slope_std) = mean.tolist(), np.sqrt(spread).tolist()
    return Line(offset, offset_std, slope, slope_std)


def _is_independent(row: Row) -> bool:
    """Whether the scene's angle owes nothing to the prediction that it is to be set against."""
    return abs(row.predicted_faraday_deg or 0) <= MOST_PREDICTED_DEG and row.sign_source == "labels"


def _verdict(line: Line | None, scenes: int, angle_offset: float) -> str:
    if line is None:
        return f"It takes {_FEWEST_SCENES} scenes to tell a bias or the sign, and it has {scenes}."
    offset = f"{line.offset_deg:z.2f}° ± {line.offset_std_deg:.2f}°"
    remedy = "Add scenes near the magnetic equator, at night, or in the other hemisphere."
    shows_sign = abs(line.slope) > BATCH_CHECK_SIGMAS * line.slope_std
    is_biased = abs(line.offset_deg - angle_offset) > BATCH_CHECK_SIGMAS * line.offset_std_deg
    is_vague = line.offset_std_deg > _TELLING_STD_DEG
    if is_vague and not (shows_sign or is_biased):
        return f"The {scenes} scenes are too alike to tell a bias or the sign. {remedy}"

    sign = "are too alike to tell the sign"
    if shows_sign:
        relation = "the sign of B·k" if line.slope > 0 else "the sign opposite to that of B·k"
        sign = f"have {relation} (slope {line.slope:.2f} ± {line.slope_std:.2f})"
    if is_vague and is_biased:
        bias = f"and show a bias of {offset}, which is too rough to take off. {remedy}"
    elif is_vague:
        bias = f"but are too alike to tell a bias ({offset}). {remedy}"
    elif is_biased:
        typed = option("angle_offset", round(line.offset_deg, 2))
        bias = f"and show a bias of {offset}, which {typed} takes off before TEC."
    elif angle_offset:
        bias = f"and their bias of {offset} agrees with the {angle_offset:g}° that was taken off."
    else:
        bias = f"and show no bias ({offset})."
    return f"The angles of {scenes} scenes {sign}, {bias}"
