"""Where a scene's rays cross the thin shell, and what a model of the ionosphere predicts there."""

from dataclasses import dataclass

from frmap.errors import FrmapError, ModelError, SceneError
from frmap.findings import Findings
from frmap.geometry.rays import missing_for_geometry
from frmap.ionosphere.agency_angle import AgencyAngle
from frmap.ionosphere.pierce_points import PierceGrid, trace_to_shell
from frmap.ionosphere.tec_model import PredictedAngle, predict_angle
from frmap.polarimetry.window_grid import WindowGrid
from frmap.scene.metadata import Metadata
from frmap.settings import Settings


@dataclass(frozen=True)
class Shell:
    """The shell at `settings.shell_height`, over the centres of a scene's windows."""

    metadata: Metadata
    settings: Settings
    agency: AgencyAngle | None
    #: None if the scene has no geometry.
    pierce: PierceGrid | None = None
    prediction: PredictedAngle | None = None
    #: Why one of those two is missing although the scene has an orbit.
    failure: FrmapError | None = None


def model_shell(
    metadata: Metadata, grid: WindowGrid, agency: AgencyAngle | None, settings: Settings
) -> Shell:
    """Trace the rays through the windows' centres, and predict the angle. Reads no pixel."""
    if missing_for_geometry(metadata) and not metadata.geometry_fault:
        return Shell(metadata, settings, agency)
    pierce = prediction = failure = None
    try:
        pierce = trace_to_shell(metadata, grid.centres(0), grid.centres(1), settings)
        if agency or not metadata.holds_only_a_residual:
            prediction = predict_angle(pierce, settings)
    except (ModelError, SceneError) as error:
        if settings.ionex is not None:
            raise
        # The map of the angle needs neither, so it is still made.
        failure = error
    return Shell(metadata, settings, agency, pierce, prediction, failure)


def report_shell(shell: Shell, findings: Findings) -> None:
    """Say what the models gave, or why they gave nothing."""
    metadata, settings = shell.metadata, shell.settings
    if failure := shell.failure:
        code = "prediction-failed" if shell.pierce else "geometry-failed"
        findings.add(code, cause=failure.cause.rstrip("."), remedy=failure.remedy)
    if shell.prediction:
        findings.extend(shell.prediction.notes)
    missing = missing_for_geometry(metadata)
    if missing and metadata.holds_only_a_residual and not shell.agency:
        findings.add("residual-without-geometry", airborne=metadata.airborne)
    elif missing and not metadata.geometry_fault:
        settled = settings.predicted is not None or settings.ambiguity == "dispersion"
        findings.add(
            "geometry-missing",
            missing=", ".join(missing),
            multiple_settled=settled or shell.agency is not None,
        )
