"""The windows that a map is fitted to: taken at the focus, unwrapped, and with their sign."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from frmap.calibration.record import Calibration
from frmap.findings import Findings, step
from frmap.ionosphere.expected_angle import ExpectedAngle
from frmap.ionosphere.pierce_points import SHELL_HEIGHT_STD_M
from frmap.layer.focus import Focus
from frmap.layer.layer_windows import LayerWindows, add_at_layer
from frmap.layer.second_layer import SecondLayer, map_second_layer
from frmap.layer.squint import angle_from_squint
from frmap.mapping.ambiguity import SAFE_JUMP_DEG, unwrap
from frmap.mapping.multiple import (
    Ambiguity,
    Settled,
    choose_sign,
    settle_by_hint,
    settle_by_witnesses,
)
from frmap.mapping.radar_residue import Residue, without_residue
from frmap.mapping.trend import Trend
from frmap.mapping.windows import Windows
from frmap.mapping.witnesses import Witness
from frmap.retrieval.measurement import Measurement
from frmap.settings import Settings


@dataclass(frozen=True)
class FocusedWindows:
    windows: Windows
    radar: Calibration | None
    #: What was left of the radar in them.
    residue: Residue
    focus: Focus
    #: The whole angle from its change across the range band, where that came cheaply.
    dispersion: Witness | None
    #: Where the windows come from, if they lie at the layer and so on a grid of their own.
    layer: LayerWindows | None = None
    #: What was taken out of those, because it lies at another height.
    second: SecondLayer | None = None
    #: Their trend, if the choice of the focus has already had to fit it.
    trend: Trend | None = None
    #: This is -1 if the measured angles have been reversed.
    sign: int = 1
    #: This is -1 if the angles, as they now are, oppose B·k by the convention of the product.
    convention: int = 1
    ambiguity: Ambiguity = field(default_factory=Ambiguity)


def windows_at(
    focus: Focus, measured: Measurement, settings: Settings, findings: Findings
) -> FocusedWindows:
    comparison, grid, second = focus.evidence.comparison, measured.grid, None
    on_ground = FocusedWindows(
        measured.windows, measured.radar, measured.residue, focus, measured.dispersion_of_sample
    )
    if not (focus.at_layer and comparison):
        return replace(on_ground, trend=focus.evidence.ground_trend)
    over_wide_area = measured.oversampling * measured.windows.coupling
    if focus.second_km is not None:
        heights = focus.height_km, focus.second_km
        second = map_second_layer(comparison, heights, grid, over_wide_area, settings.sigmas)
    other = second.field if second else None
    layer = add_at_layer(comparison, focus.height_km, grid, over_wide_area, findings, other)
    windows, residue = layer.for_fit(), Residue()
    if (twin := measured.residue.twin) or measured.residue.polarisation:
        windows, residue = without_residue(windows, layer.noise, twin)
    return replace(on_ground, windows=windows, residue=residue, layer=layer, second=second)


@step("Unwrapping, and settling the sign and the multiple of 90°")
def unwrap_and_resolve(
    focused: FocusedWindows, expected: ExpectedAngle, findings: Findings
) -> FocusedWindows:
    angle, torn = unwrap(focused.windows)
    if torn:
        findings.add("unwrapping-torn", threshold_deg=SAFE_JUMP_DEG)
    radar, hint, prior, factor = focused.radar, expected.hint, expected.convention, 1
    mean = float(np.nanmean(angle))
    # After a large phase error the mirrored radar fits as well, so the pixels show no convention.
    either_sign = bool(radar and radar.typical.hides_sign)
    settled = _settle(mean, focused, expected, 0.5 if either_sign else prior.mirrored)
    whole = settled.angle if settled else mean
    convention = prior.choose(whole, _error_of_mean(focused), settled is not None)
    if radar and either_sign and not convention == prior.usual == -1:
        factor, source = choose_sign(whole, hint, expected.field_sign, findings)
        radar, convention = radar.with_sign(factor, source), 1
        if hint and source == "given":
            settled = settle_by_hint(mean, replace(hint, angle=factor * hint.angle))
    else:
        prior.report(convention, whole, findings)
    if settled:
        ambiguity = settled.report(mean, factor, either_sign, findings)
    else:
        ambiguity = Ambiguity()
        findings.add("multiple-unsettled", measured_deg=factor * mean)
    added = 90 * ambiguity.multiple
    return replace(
        focused,
        windows=replace(focused.windows, angle=factor * angle + added),
        radar=radar,
        trend=focused.trend and focused.trend.turned(factor, added),
        sign=factor,
        convention=convention,
        ambiguity=ambiguity,
    )


def _settle(
    mean: float, focused: FocusedWindows, expected: ExpectedAngle, mirrored: float
) -> Settled | None:
    if expected.hint:
        return settle_by_hint(mean, expected.hint)
    if (model := expected.model) is None:
        return None
    focus, witnesses = focused.focus, [focused.dispersion]
    comparison = focus.evidence.comparison
    slope = focused.layer.slope if focused.layer else focus.evidence.squint
    # Pixels without a Doppler band were not made by a synthetic aperture, and have no squint.
    if comparison and slope and comparison.band.is_shown:
        feigned = slope.per_km * (focus.height_std_km or SHELL_HEIGHT_STD_M / 1e3)
        feigned = math.hypot(feigned, focused.second.slope_std if focused.second else 0)
        aperture, per_tecu = comparison.aperture, model.deg_per_tecu
        witnesses.append(angle_from_squint(slope, aperture, focus.height_km, feigned, per_tecu))
    return settle_by_witnesses(mean, model, mirrored, [each for each in witnesses if each])


def _error_of_mean(focused: FocusedWindows) -> float:
    variance = focused.windows.inflation / float(focused.windows.weights().sum(dtype=float))
    return float(np.sqrt(variance + (focused.radar.angle_std**2 if focused.radar else 0)))
