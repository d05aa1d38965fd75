"""From a scene's measurement to its map of the angle, on the ground or at the layer."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from frmap.arrays import Plane
from frmap.calibration.record import Calibration
from frmap.layer.layer_windows import LayerWindows
from frmap.mapping.ambiguity import Ambiguity, Hint, choose_sign, resolve, unwrap
from frmap.mapping.coverage import Coverage, measured_cells
from frmap.mapping.fitting import Map, fit_by_papers_rule, fit_by_residuals, fit_irregularities
from frmap.mapping.windows import Windows
from frmap.workflows.scene_ionosphere import SceneIonosphere


@dataclass(frozen=True)
class LayerMap:
    """The fit on the layer's own grid."""

    layer: LayerWindows
    fit: Map
    #: Of the windows on the result's grid.
    coherence: Plane


@dataclass(frozen=True)
class AngleMap:
    """On the result's grid. The windows' angles are unwrapped."""

    windows: Windows
    fit: Map
    ambiguity: Ambiguity
    calibration: Calibration | None
    #: 1, or -1 if calibration reversed the measured angles.
    sign: int
    doubts: tuple[str, ...]
    at_layer: LayerMap | None = None

    @classmethod
    def of(
        cls,
        windows: Windows,
        calibration: Calibration | None,
        ionosphere: SceneIonosphere,
        hint: Hint | None,
        expected_sign: Any,
        disturbed: bool = False,
    ) -> Self:
        """Settle the sign and the multiple of 90°, and fit. `disturbed` says that the sub-looks
        have shown structure.
        """
        settings, factor = ionosphere.settings, 1
        angle, doubts = unwrap(windows)
        if calibration and calibration.distortion.hides_sign:
            sign = choose_sign(float(np.nanmean(angle)), hint, ionosphere.field_sign())
            calibration, factor = calibration.with_sign(sign.factor, sign.source), sign.factor
            angle, hint, doubts = factor * angle, sign.hint, [*doubts, *sign.warnings]
        ambiguity = resolve(float(np.nanmean(angle)), hint)
        windows = replace(windows, angle=angle + 90 * ambiguity.multiple)
        measured = measured_cells(windows.std, windows.overlap, settings.method)
        signal = replace(windows, std=np.where(measured, windows.std, np.nan))
        if settings.outliers == "paper":
            fit = fit_by_papers_rule(windows, settings.surface, settings.sigmas, expected_sign)
        elif disturbed and settings.surface != "quadratic":
            fit = fit_irregularities(signal, settings.sigmas)
        else:
            fit = fit_by_residuals(signal, settings.surface, settings.sigmas, bool(calibration))
        return cls(windows, fit, ambiguity, calibration, factor, tuple(doubts))

    @classmethod
    def of_layer(
        cls,
        layer: LayerWindows,
        calibration: Calibration | None,
        ionosphere: SceneIonosphere,
        hint: Hint | None,
        miss_km: float,
        height_km: float,
    ) -> Self:
        (windows, offset), disturbed = layer.for_fit(), layer.survey.parallax is not None
        own = cls.of(windows, calibration, ionosphere, hint, ionosphere.field_sign(), disturbed)
        fit = layer.with_focus_error(own.fit, offset, miss_km, height_km)
        fit = layer.with_refraction(fit, own.sign * ionosphere.radians_per_degree())
        resampled = layer.resampled(fit)
        windows, coherence = layer.on_result_grid(resampled.values, own.sign)
        resampled = replace(resampled, used=resampled.used & np.isfinite(windows.angle))
        at_layer = LayerMap(layer, fit, coherence)
        return replace(own, windows=windows, fit=resampled, at_layer=at_layer)

    def coverage(self, method: str) -> tuple[Coverage, Plane]:
        """Which cells were measured, and the map's whole error."""
        measured = measured_cells(self.windows.std, self.windows.overlap, method)
        coverage = Coverage.of(self.windows, measured, self.fit.values)
        of_radar = self.calibration.angle_std if self.calibration else 0
        return coverage, np.sqrt(self.fit.std**2 + coverage.std**2 + of_radar**2)
