"""The windows that a map is fitted to: taken at the focus, unwrapped, and with their sign."""

from dataclasses import dataclass, field, replace

import numpy as np

from frmap.calibration.record import Calibration
from frmap.findings import Findings, step
from frmap.ionosphere.expected_angle import ExpectedAngle
from frmap.layer.focus import Focus
from frmap.layer.layer_windows import LayerWindows, add_at_layer
from frmap.mapping.ambiguity import SAFE_JUMP_DEG, Ambiguity, choose_sign, nearest, resolve, unwrap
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
    #: This is -1 if the angles, as they now are, oppose B·k by the convention of the product.
    convention: int = 1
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
    radar, hint, factor, prior = focused.radar, expected.hint, 1, expected.convention
    mean = float(np.nanmean(angle))
    is_whole = hint is not None and hint.is_of_the_pixels
    whole = nearest(mean, hint) if hint and is_whole else mean
    convention = prior.choose(whole, _error_of_mean(focused), is_whole)
    # After a large phase error the mirrored radar fits as well, so the pixels show no convention.
    if radar and radar.typical.hides_sign and not convention == prior.usual == -1:
        sign = choose_sign(mean, hint, expected.field_sign, findings)
        radar, hint, factor = radar.with_sign(sign.factor, sign.source), sign.hint, sign.factor
        angle, convention = factor * angle, 1
    else:
        prior.report(convention, whole, findings)
    if hint and not is_whole:
        hint = replace(hint, angle=convention * hint.angle)
    ambiguity = resolve(factor * mean, hint, findings)
    added = 90 * ambiguity.multiple
    windows = replace(focused.windows, angle=angle + added)
    trend = focused.trend and focused.trend.turned(factor, added)
    return FocusedWindows(
        windows, radar, focused.residue, focused.layer, trend, factor, convention, ambiguity
    )


def _error_of_mean(focused: FocusedWindows) -> float:
    variance = focused.windows.inflation / float(focused.windows.weights().sum(dtype=float))
    return float(np.sqrt(variance + (focused.radar.angle_std**2 if focused.radar else 0)))
