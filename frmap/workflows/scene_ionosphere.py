"""What a scene's geometry and the ionosphere models bring to a retrieval, where there are any."""

import json
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.errors import ModelError, SceneError
from frmap.geometry.rays import missing_for_geometry
from frmap.ionosphere.agency_angle import AgencyAngle, stale_table_note
from frmap.ionosphere.pierce_points import PierceGrid, trace_to_shell
from frmap.ionosphere.tec import LEAST_ANGLE_DEG, add_tec, two_way_radians_per_tecu
from frmap.ionosphere.tec_model import PredictedAngle, predict_angle
from frmap.mapping.ambiguity import Hint
from frmap.polarimetry.dispersion import angle_from_dispersion
from frmap.polarimetry.window_grid import WindowGrid
from frmap.scene.dataset import is_covariance
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata
from frmap.settings import Settings


def resolution_in_words(km: float | None) -> str:
    """Of a map made from pixels that are focused on the ground."""
    return (
        f"The along-track resolution is {f'about {km:.0f}' if km else 'typically 12 to 16'} km, "
        "the stretch over which a focused pixel averages the ionosphere."
    )


@dataclass(frozen=True)
class SceneIonosphere:
    """The pierce points of a scene and the angle that the models predict there."""

    scene: xr.Dataset
    metadata: Metadata
    settings: Settings
    pierce: PierceGrid | None
    prediction: PredictedAngle | None
    #: Why one of those two is missing although the scene has an orbit.
    failure: str | None
    agency: AgencyAngle | None = None

    @classmethod
    def about(
        cls, scene: xr.Dataset, metadata: Metadata, grid: WindowGrid, settings: Settings
    ) -> Self:
        """Trace the rays through the windows' centres, and predict the angle."""
        pierce = prediction = failure = None
        agency = AgencyAngle.of(scene, metadata, grid)
        if metadata.geometry_fault or not missing_for_geometry(metadata):
            try:
                pierce = trace_to_shell(metadata, grid.centres(0), grid.centres(1), settings)
                if agency or not (metadata.airborne or metadata.faraday_corrected):
                    prediction = predict_angle(pierce, settings)
            except (ModelError, SceneError) as error:
                if settings.ionex is not None:
                    raise
                # The angle map needs neither, so it is still made.
                lost = "prediction" if pierce else "prediction or TEC"
                failure = f"There is no {lost}: {error.cause.rstrip('.')}. {error.remedy}"
        return cls(scene, metadata, settings, pierce, prediction, failure, agency)

    def hint(self, skipped: NDArray[np.bool_], mixing: NDArray[Any] | None) -> Hint | None:
        """The mean angle that settles the multiple of 90° of what the pixels hold."""
        hint = self._hint_of_total(skipped, mixing)
        if self.agency is None or hint is None:
            return hint
        if (removed := self.agency.mean) is None:
            return None
        if hint.source in ("given", "dispersion"):
            # Turning the whole band by one angle leaves the dispersion that of the total.
            return replace(hint, angle=hint.angle - removed)
        # The agency has settled the multiple, and a model is too vague to overrule it.
        return Hint("agency", 0.0)

    def _hint_of_total(
        self, skipped: NDArray[np.bool_], mixing: NDArray[Any] | None
    ) -> Hint | None:
        if self.settings.predicted is not None:
            return Hint("given", self.settings.predicted)
        if self.settings.ambiguity == "dispersion":
            return Hint(
                "dispersion", *angle_from_dispersion(self.scene, self.metadata, skipped, mixing)
            )
        if self.settings.ambiguity == "prediction" and (expected := self.prediction):
            return Hint(expected.source, expected.faraday_deg, expected.faraday_std_deg)
        return None

    def sign(self) -> Any:
        """That of B·k, or else of the user's prediction; 0 where unknown or not meaningful."""
        if self.metadata.airborne or self.metadata.faraday_corrected:
            return 0.0
        return np.sign(self.pierce.deg_per_tecu if self.pierce else self.settings.predicted or 0.0)

    def field_sign(self) -> float:
        """The sign of B·k where the field is far enough along the ray to vouch for it, or 0."""
        if self.pierce is None or self.metadata.airborne or self.metadata.faraday_corrected:
            return 0.0
        grid, crossing = self.pierce.grid, self.pierce.crossing
        along = abs(grid.mean(crossing.alignment)) >= np.sin(np.radians(LEAST_ANGLE_DEG))
        return float(np.sign(grid.mean(crossing.deg_per_tecu))) if along else 0.0

    def radians_per_degree(self) -> float:
        """The two-way phase that goes with one degree of rotation, or 0 where that is unknown."""
        if not (self.pierce and self.metadata.frequency_hz and self.field_sign()):
            return 0.0
        per_tecu = two_way_radians_per_tecu(SPEED_OF_LIGHT / self.metadata.frequency_hz)
        return per_tecu / float(self.pierce.grid.mean(self.pierce.crossing.deg_per_tecu))

    def add_tec(self, result: xr.Dataset, far: NDArray[np.bool_]) -> tuple[xr.Dataset, list[str]]:
        """`result` with whatever geometry gives, and warnings. Cells `far` from data get no TEC."""
        warnings = [self.failure] if self.failure else []
        if self.agency:
            result = self.agency.added_to(result)
        if self.pierce is None:
            return result, warnings
        if self.prediction:
            result = result.assign_attrs(prediction=json.dumps(self.prediction.to_dict()))
        result, about_tec = add_tec(result, self.pierce, self.metadata, self.settings, far)
        if self.agency:
            about_tec += self.agency.doubts(result, self.prediction)
        return result, warnings + about_tec

    def notes(self) -> list[str]:
        """What the user should know of the input. These go into the result but are not raised."""
        notes = [
            *(note.text for note in self.metadata.assumptions),
            *(self.prediction.warnings if self.prediction else ()),
            *([self.agency.note()] if self.agency else ()),
            *stale_table_note(self.scene.attrs, self.metadata),
        ]
        if "simulation" in self.scene.attrs and self.metadata.mission != "simulation":
            notes.append("The rotation was injected into this scene; it is not the ionosphere's.")
        missing = missing_for_geometry(self.metadata)
        residual = self.metadata.airborne or self.metadata.faraday_corrected
        if missing and residual and not self.agency:
            why = "is airborne" if self.metadata.airborne else "has had its rotation removed"
            notes.append(f"The scene {why}, so the angle is a residual and gives no TEC.")
        elif missing and not self.metadata.geometry_fault:
            unsettled = self.settings.predicted is None and self.settings.ambiguity != "dispersion"
            unsettled &= not self.agency
            notes.append(
                f"TEC would need the {', '.join(missing)}; give them with `frmap.with_acquisition`."
                + " Until then the angle is known only to a multiple of 90°." * unsettled
                + f" {resolution_in_words(None)}"
            )
        if is_covariance(self.scene) and self.metadata.looks is None:
            notes.append(
                "Each covariance pixel was taken as one look, so estimate_std may be high."
            )
        return notes
