"""The choice between the ground and a layer."""

import math
from dataclasses import replace
from typing import Any

from frmap.findings import Findings, step
from frmap.ionosphere.pierce_points import SHELL_HEIGHT_STD_M
from frmap.layer.focus import Focus, FocusEvidence
from frmap.layer.height import LEAST_APART_KM, LOWEST_IONOSPHERE_KM, Layers, Parallax
from frmap.layer.layer_windows import SHARPEST_FOCUS_SHARE
from frmap.layer.look_comparison import LookComparison, compare_looks
from frmap.layer.scene_sublooks import cannot_refocus
from frmap.mapping.ambiguity import unwrap
from frmap.mapping.coverage import with_signal
from frmap.mapping.trend import Trend, fit_trend
from frmap.retrieval.measurement import Measurement
from frmap.settings import Settings
from frmap.significance import DISAGREEMENT_SIGMAS, DISTINCT_HEIGHT_SIGMAS

_NO_SIGNAL = "too few of its sub-looks hold a signal"
#: A height with a larger error says less than `shell_height` does.
_MOST_USEFUL_STD_KM = 25.0
#: Plasma that drifts along the track at w looks lower by w (H - h) / (V - w), with H the altitude
#: and V the satellite's speed. This is w / (V - w) for 100 m/s, usual outside the auroral zone.
_DRIFT_SHARE = 0.1 / (7.2 - 0.1)


@step("Choosing between the ground and a layer")
def choose_focus(measured: Measurement, settings: Settings, findings: Findings) -> Focus:
    """Decide whether to map on the ground or at a layer.

    | The case                                          | The angle is mapped           |
    |---------------------------------------------------|-------------------------------|
    | The settings forbid refocusing                    | on the ground                 |
    | The scene has no usable sub-looks                 | on the ground                 |
    | The settings demand the layer                     | at `shell_height`             |
    | Structure moves between looks, and shows a height | at that height                |
    | It shows two heights                              | at each, and added            |
    | Structure moves, but its height is vague          | at `shell_height`             |
    | Structure stays in place                          | on the ground, and is suspect |
    | Nothing is seen to move                           | on the ground                 |
    """
    shell_km = settings.shell_height
    evidence = _gather_evidence(measured, settings, findings)
    comparison = evidence.comparison

    def chosen(reason: str, values: dict[str, Any], **choice: Any) -> Focus:
        findings.add(reason, **values)
        focus = replace(Focus(at_layer=False, height_km=shell_km, reason=reason), **choice)
        return _with_looks(focus, evidence, findings)

    if not settings.may_refocus:
        return chosen("focus-ground-as-asked", {})
    if comparison is None:
        return chosen("focus-ground-of-necessity", {"obstacle": evidence.obstacle})
    found, seen = comparison.parallax, _what_was_seen(comparison, shell_km)
    layers, moves = comparison.layers, bool(found and found.moves)
    if settings.focus == "layer":
        _check_height_that_was_asked(found, shell_km, findings)
        return chosen("focus-layer-as-asked", seen, at_layer=True, moves=moves)
    if layers and moves and _is_useful(layers.first, comparison):
        height = _height_with_drift(layers.first, comparison)
        focus = chosen("focus-layer-measured", seen | height, at_layer=True, moves=True, **height)
        focus = replace(focus, heights_km=(focus.height_km,))
        return _with_the_rest(focus, layers, comparison, findings)
    if moves:
        return chosen("focus-layer-assumed", seen, at_layer=True, moves=True)
    if found and _stays_in_place(found, shell_km):
        return chosen("focus-ground-structure-stays", seen, fixed_to_ground=True)
    return chosen("focus-ground-nothing-moves", seen)


def _gather_evidence(
    measured: Measurement, settings: Settings, findings: Findings
) -> FocusEvidence:
    """Compare the looks of the sampled columns, and then of all columns if that could tell more."""
    if (sublooks := measured.sublooks) is None:
        return FocusEvidence(obstacle=measured.obstacle_to_focus)
    comparison, trend = compare_looks(sublooks), None
    if sublooks.is_sample:
        if comparison and comparison.layers:
            found = comparison.layers.first
            settled = settings.focus == "auto" and _stays_in_place(found, settings.shell_height)
            sharp = found.std_km < SHARPEST_FOCUS_SHARE * found.height_km
            # Two layers are told apart in the sub-looks that are held.
            needs_all = not (settled or (sharp and not comparison.layers.second))
        else:
            # The sample may have missed structure that the windows on the ground show.
            trend = None if settings.focus == "layer" else _ground_trend(measured, settings)
            needs_all = trend is None or trend.more_than_quadratic
        if needs_all:
            comparison = compare_looks(sublooks.of_all_columns(findings))
    if comparison is None and settings.focus == "layer":
        raise cannot_refocus(_NO_SIGNAL, measured.metadata)
    return FocusEvidence(comparison, None, trend, None if comparison else _NO_SIGNAL)


def _ground_trend(measured: Measurement, settings: Settings) -> Trend:
    unwrapped = replace(measured.windows, angle=unwrap(measured.windows)[0])
    windows = with_signal(unwrapped, settings.method)
    return fit_trend(windows, settings.surface, settings.sigmas, measured.radar is not None)


def _height_with_drift(found: Parallax, comparison: LookComparison) -> dict[str, float]:
    below_platform_km = float(comparison.aperture.rays.altitude_m.mean()) / 1e3 - found.height_km
    trade_off = comparison.layers.trade_off if comparison.layers else 1.0
    std_km = math.hypot(trade_off * found.std_km, _DRIFT_SHARE * below_platform_km)
    return {"height_km": found.height_km, "height_std_km": std_km}


def _with_the_rest(
    focus: Focus, layers: Layers, comparison: LookComparison, findings: Findings
) -> Focus:
    """With whatever the looks show besides the strongest layer."""
    evidence, second = {"gain": layers.gain, "threshold_gain": layers.threshold_gain}, layers.second
    if second and second.moves:
        height = _height_with_drift(second, comparison)
        findings.add("layer-second", **height, **evidence)
        focus = replace(focus, heights_km=(*focus.heights_km, second.height_km))
        # The upper layer holds most of the electrons, so it takes the trend and the pierce points.
        lower, upper = sorted(focus.heights_km)
        focus = replace(focus, height_km=upper, second_km=lower)
    elif second:
        findings.add("layer-over-ground", **evidence)
        focus = replace(focus, second_km=0.0)
    if layers.unexplained_deg:
        findings.add(
            "layer-thick", unexplained_deg=layers.unexplained_deg, threshold_km=LEAST_APART_KM
        )
    return replace(focus, unexplained_deg=layers.unexplained_deg)


def _stays_in_place(found: Parallax, shell_km: float) -> bool:
    return shell_km - found.height_km > DISTINCT_HEIGHT_SIGMAS * found.std_km and not found.moves


def _is_useful(found: Parallax, comparison: LookComparison) -> bool:
    return found.std_km < _MOST_USEFUL_STD_KM and found.height_km <= comparison.aperture.highest_km


def _what_was_seen(comparison: LookComparison, shell_km: float) -> dict[str, float]:
    seen = {"shell_km": shell_km, **comparison.structure.evidence}
    if found := comparison.parallax:
        seen |= {"height_km": found.height_km, "height_std_km": found.std_km}
        seen |= {"threshold_km": LOWEST_IONOSPHERE_KM, "threshold_std_km": _MOST_USEFUL_STD_KM}
    return seen


def _check_height_that_was_asked(
    found: Parallax | None, shell_km: float, findings: Findings
) -> None:
    if found is None:
        return
    threshold = max(DISAGREEMENT_SIGMAS * found.std_km, SHELL_HEIGHT_STD_M / 1e3)
    if abs(found.height_km - shell_km) > threshold:
        height_km = max(found.height_km, 0)
        findings.add(
            "layer-out-of-focus", height_km=height_km, shell_km=shell_km, threshold_km=threshold
        )


def _with_looks(focus: Focus, evidence: FocusEvidence, findings: Findings) -> Focus:
    """`focus` with its evidence, and with what the looks show at its height."""
    if (comparison := evidence.comparison) is None:
        return replace(focus, evidence=evidence)
    if focus.at_layer:
        comparison.report_centroid(findings)
    squint = comparison.squint(0.0 if focus.fixed_to_ground else focus.height_km)
    return replace(
        focus,
        band_width=comparison.band_of_pixels.width,
        centroid_table=comparison.tilted,
        centroid_shift=comparison.centroid_shift,
        evidence=replace(evidence, squint=squint),
    )
