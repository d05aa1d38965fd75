"""Choosing where the angle is mapped, on the ground or at the layer, and saying what was found."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from frmap.errors import ModelError
from frmap.ionosphere.pierce_points import SHELL_HEIGHT_STD_M
from frmap.layer.height import SquintSlope
from frmap.layer.layer_windows import LayerWindows
from frmap.layer.squint import stec_from_squint
from frmap.mapping.coverage import Coverage
from frmap.polarimetry.window_grid import WindowGrid
from frmap.workflows.angle_map import AngleMap
from frmap.workflows.focus import FOCUS_SHARE, TOO_SHORT, Survey, aperture_km, cannot_refocus
from frmap.workflows.focus_record import FocusRecord
from frmap.workflows.scene_ionosphere import SceneIonosphere, resolution_in_words
from frmap.workflows.window_estimates import Measurement

_NO_SIGNAL = "too few of its sub-looks hold a signal"
#: Of the two TECs' joint error.
_DISAGREEING = 4.0


@dataclass(frozen=True)
class FocusedMap:
    mapped: AngleMap
    #: With its shell at the height that was used.
    ionosphere: SceneIonosphere
    #: Why the scene could not be refocused.
    obstacle: str | None = None
    survey: Survey | None = None
    slope: SquintSlope | None = None
    #: The measured height and its error, km.
    height: tuple[float, float] | None = None

    @classmethod
    def of(
        cls,
        measurement: Measurement,
        ionosphere: SceneIonosphere,
        grid: WindowGrid,
        obstacle: str | None,
    ) -> Self:
        """A sample of the sub-looks, or structure on the ground, calls for all of them."""
        scene, metadata, settings = ionosphere.scene, ionosphere.metadata, ionosphere.settings
        calibration, shell = measurement.calibration, settings.shell_height
        hint = ionosphere.hint(measurement.skipped, measurement.mixing)

        def on_ground() -> AngleMap:
            windows = measurement.windows
            return AngleMap.of(windows, calibration, ionosphere, hint, ionosphere.sign())

        if measurement.sublooks is None:
            return cls(on_ground(), ionosphere, obstacle)
        distortion = calibration.distortion if calibration else None
        survey = Survey.of(scene, metadata, *measurement.sublooks, distortion)
        asked = settings.focus == "layer"
        ground = None if asked or survey.parallax else on_ground()
        if asked or (not survey.is_on_ground(shell) and (not ground or ground.fit.structured)):
            survey = survey.completed(grid.step[1])

        height = None if asked else survey.height
        focus_km = height[0] if height else shell
        slope = None if survey.is_on_ground(shell) and not asked else survey.slope(focus_km)
        if survey.looks is None:
            if asked:
                raise cannot_refocus(_NO_SIGNAL, metadata)
            obstacle = _NO_SIGNAL
        if slope is None or not (asked or survey.moves):
            return cls(ground or on_ground(), ionosphere, obstacle, survey, slope)

        factor = measurement.estimates.attrs["oversampling"] * measurement.windows.coupling
        layer = LayerWindows.of(grid, survey, slope, focus_km, factor)
        miss_km = SHELL_HEIGHT_STD_M / 1e3
        if (found := survey.parallax) and math.isfinite(found.std_km):
            miss_km = math.hypot(min(found.std_km, miss_km), found.height_km - focus_km)
        miss_km = math.hypot(miss_km, FOCUS_SHARE * focus_km)
        mapped = AngleMap.of_layer(layer, calibration, ionosphere, hint, miss_km, focus_km)
        if (hertz := survey.measured_centroid_hz) is not None:
            metadata = replace(metadata, doppler_centroid_hz=hertz, doppler_table=None)
        if height or hertz is not None:
            at_height = replace(settings, shell_height=focus_km)
            ionosphere = SceneIonosphere.about(scene, metadata, grid, at_height)
        return cls(mapped, ionosphere, None, survey, slope, height)

    def described(
        self, result: xr.Dataset, coverage: Coverage
    ) -> tuple[xr.Dataset, list[str], list[str]]:
        """`result` with what was found in its attributes; then warnings, and notes."""
        ionosphere, at_layer = self.ionosphere, self.mapped.at_layer
        shell = ionosphere.settings.shell_height
        attrs: dict[str, Any] = {"focus": "layer" if at_layer else "ground"}
        if ionosphere.pierce:
            attrs["shell_height_km"] = float(shell)
        if ionosphere.settings.outliers != "paper":  # whose fit does not look for any
            attrs["structure"] = self._structure()
        if self.height:
            attrs["layer_height_km"], attrs["layer_height_std_km"] = self.height
        if at_layer and self.survey:
            aperture = self.survey.aperture
            seconds = at_layer.layer.response.width / aperture.line_rate_hz
            resolution: float | None = seconds * aperture.ground_speed_m_s / 1e3
            if (hertz := self.survey.measured_centroid_hz) is not None:
                attrs["measured_doppler_centroid_hz"] = hertz
            if ionosphere.pierce and "vtec" in result:
                # It needs SciPy's optimiser, which a quiet scene should not wait for.
                from frmap.layer.irregularities import describe_irregularities

                attrs |= describe_irregularities(
                    result["vtec"].values,
                    coverage.measured,
                    ionosphere.pierce,
                    shell,
                    at_layer.fit,
                    (at_layer.layer.step, at_layer.layer.grid.step[1]),
                    at_layer.layer.grid.step,
                )
        else:
            resolution = aperture_km(ionosphere.scene, ionosphere.metadata, shell)
        if resolution:
            attrs["along_track_resolution_km"] = resolution
        if self.survey and self.survey.looks:
            attrs["refocusing"] = self._record(self.survey).to_json()
        warnings, notes = self._about_focus(resolution)
        if squint := self._squint_stec():
            attrs["squint_stec_tecu"], attrs["squint_stec_std_tecu"] = squint
            notes += _about_squint(*squint, result)
        return result.assign_attrs(attrs), warnings, notes

    def _structure(self) -> str:
        """Where the map's departures from a quadratic were found to lie."""
        if not self.mapped.fit.structured:
            return "none"
        if self.mapped.at_layer:
            return "layer"
        shell = self.ionosphere.settings.shell_height
        return "ground" if self.survey and self.survey.is_on_ground(shell) else "unfocused"

    def _record(self, survey: Survey) -> FocusRecord:
        shift = survey.centroid_shift
        if not (at_layer := self.mapped.at_layer):
            on_ground = survey.is_on_ground(self.ionosphere.settings.shell_height)
            return FocusRecord(survey.band.width, shift, on_ground)
        slope, beyond = at_layer.layer.slope.mean, at_layer.layer.beyond_the_ends(at_layer.fit)
        return FocusRecord(survey.band.width, shift, False, self.mapped.sign * slope, beyond)

    def _about_focus(self, resolution: float | None) -> tuple[list[str], list[str]]:
        settings, survey = self.ionosphere.settings, self.survey
        if self.mapped.at_layer and survey:
            return self._about_layer(survey)
        if self.ionosphere.metadata.airborne or settings.as_published:
            return [], []
        blurred, structured = resolution_in_words(resolution), self.mapped.fit.structured
        lost = "Shorter structure is weakened or even reversed, which the map's error leaves out."
        if self.obstacle:
            cannot = f"The scene cannot be refocused to the ionospheric layer: {self.obstacle}."
            if structured:
                return [f"The map shows structure. {cannot} {blurred} {lost}"], []
            # The note on a missing orbit says so itself, and a chip is all within one aperture.
            silent = survey or self.obstacle == TOO_SHORT or not self.ionosphere.pierce
            return [], [] if silent else [f"{cannot} {blurred}"]
        if survey is None:
            asked = f"The angle was mapped on the ground, as asked. {blurred} {lost}"
            return [], [asked] * structured
        if survey.is_on_ground(settings.shell_height):
            return [], [
                "The structure is sharpest on the ground, so it was mapped there. The ionosphere's "
                "would move between Doppler looks unless it runs along the track, so in a real "
                "scene suspect the radar's errors."
            ]
        return [], []

    def _about_layer(self, survey: Survey) -> tuple[list[str], list[str]]:
        settings, found = self.ionosphere.settings, survey.parallax
        warnings, notes = [], survey.centroid_note()
        if settings.focus == "layer":
            miss = abs(found.height_km - settings.shell_height) if found else 0
            if found and miss > max(_DISAGREEING * found.std_km, SHELL_HEIGHT_STD_M / 1e3):
                warnings.append(
                    f"The structure is sharpest at {max(found.height_km, 0):.0f} km, not at the "
                    f"shell's {settings.shell_height:g} km, so the map is out of focus. Leave "
                    "`focus=` at auto."
                )
        elif not self.height:
            notes.append(
                "The structure moves between Doppler looks as the ionosphere's does, but does not "
                f"show its height. It was mapped at the shell's {settings.shell_height:g} km."
            )
        return warnings, notes

    def _squint_stec(self) -> tuple[float, float] | None:
        ionosphere, calibration = self.ionosphere, self.mapped.calibration
        if not (self.slope and self.survey) or ionosphere.metadata.faraday_corrected:
            return None
        sign = 0 if calibration and calibration.sign == "unknown" else self.mapped.sign
        height = self.height or (ionosphere.settings.shell_height, SHELL_HEIGHT_STD_M / 1e3)
        try:
            return stec_from_squint(self.slope, sign, self.survey.aperture, *height)
        except ModelError:  # a date that the field's model does not reach, which has its warning
            return None


def _about_squint(stec: float, std: float, result: xr.Dataset) -> list[str]:
    found = f"The change of the angle with squint gives a mean slant TEC of {stec:.1f} ± {std:.1f}"
    caution = "That method has been tried on simulated scenes only."
    if "stec" not in result or not (known := np.isfinite(result["stec"].values)).any():
        return [f"{found} TECU. {caution}"]
    mapped, mapped_std = (float(result[name].values[known].mean()) for name in ("stec", "stec_std"))
    if abs(stec - mapped) > _DISAGREEING * math.hypot(std, mapped_std):
        return [
            f"{found} TECU, and the angle itself {mapped:.1f} ± {mapped_std:.1f}. {caution} If it "
            "is right, the calibration or the multiple of 90° is not."
        ]
    return []
