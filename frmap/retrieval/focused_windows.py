"""The windows that a map is fitted to: taken at the focus, unwrapped, and with their sign."""

from dataclasses import dataclass, field, replace

import numpy as np

from frmap.calibration.record import Calibration
from frmap.findings import Findings, step
from frmap.ionosphere.expected_angle import ExpectedAngle
from frmap.layer.focus import Focus
from frmap.layer.layer_windows import LayerWindows, add_at_layer
from frmap.mapping.ambiguity import SAFE_JUMP_DEG, Ambiguity, choose_sign, resolve, unwrap
from frmap.mapping.radar_residue import Residue, without_residue
from frmap.mapping.trend import Trend
from frmap.mapping.windows import Windows
from frmap.retrieval.measurement import Measurement


@dataclass(frozen=True)
class FocusedWindows:
    windows: Windows
    radar: Calibration | None
    #: What was left of the radar in them.
    residue: Residue
    #: Where the windows come from, if they lie at the layer and so on a grid of their own.
    layer: LayerWindows | None = None
    #: Their trend, if the choice of the focus has already had to fit it.
    trend: Trend | None = None
    #: This is -1 if the measured angles have been reversed.
    sign: int = 1
    ambiguity: Ambiguity = field(default_factory=Ambiguity)


def windows_at(focus: Focus, measured: Measurement, findings: Findings) -> FocusedWindows:
    over_wide_area = measured.oversampling * measured.windows.coupling
    if layer := add_at_layer(focus, measured.grid, over_wide_area, findings):
        windows, residue = layer.for_fit(), Residue()
        if (twin := measured.residue.twin) or measured.residue.polarisation:
            windows, residue = without_residue(windows, layer.noise, twin)
        return FocusedWindows(windows, measured.radar, residue, layer)
    trend = focus.evidence.ground_trend
    return FocusedWindows(measured.windows, measured.radar, measured.residue, trend=trend)


@step("Unwrapping, and settling the sign and the multiple of 90°")
def unwrap_and_resolve(
    focused: FocusedWindows, expected: ExpectedAngle, findings: Findings
) -> FocusedWindows:
    angle, torn = unwrap(focused.windows)
    if torn:
        findings.add("unwrapping-torn", threshold_deg=SAFE_JUMP_DEG)
    radar, hint, factor = focused.radar, expected.hint, 1
    if radar and radar.typical.hides_sign:
        sign = choose_sign(float(np.nanmean(angle)), hint, expected.field_sign, findings)
        radar, hint, factor = radar.with_sign(sign.factor, sign.source), sign.hint, sign.factor
        angle = factor * angle
    ambiguity = resolve(float(np.nanmean(angle)), hint, findings)
    added = 90 * ambiguity.multiple
    windows = replace(focused.windows, angle=angle + added)
    trend = focused.trend and focused.trend.turned(factor, added)
    return replace(
        focused, windows=windows, radar=radar, trend=trend, sign=factor, ambiguity=ambiguity
    )
