"""The procedure of the paper's section V, from a scene to its map and its TEC."""

import json
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from frmap import __version__
from frmap.errors import FrmapWarning, memory_errors
from frmap.layer.phase_screen import with_phase_screen
from frmap.pixels.blas_threads import one_blas_thread
from frmap.polarimetry.window_grid import WindowGrid
from frmap.scene.metadata import Metadata
from frmap.scene.variables import described
from frmap.settings import (
    AmbiguitySource,
    CalibrationModel,
    FocusOption,
    GeometryKind,
    Method,
    Outliers,
    Settings,
    Size,
    SurfaceKind,
)
from frmap.storage.locations import StrPath
from frmap.workflows.focus import first_look, obstacle_to_focus
from frmap.workflows.focused_map import FocusedMap
from frmap.workflows.options import merging_settings
from frmap.workflows.reading import scene_to_read
from frmap.workflows.scene_ionosphere import SceneIonosphere
from frmap.workflows.window_estimates import check_size, measure

RESULT_FORMAT_VERSION = 1


@memory_errors()
@one_blas_thread()
@merging_settings
def retrieve(
    scene: xr.Dataset,
    window: Size | Settings = Settings.window,
    outliers: Outliers = Settings.outliers,
    *,
    mask: ArrayLike | None = None,
    pauli: bool = False,
    settings: Settings | None = None,
    step: Size | None = Settings.step,
    method: Method = Settings.method,
    sigmas: float = Settings.sigmas,
    surface: SurfaceKind = Settings.surface,
    self_calibrate: Literal[CalibrationModel, "none"] | None = Settings.self_calibrate,
    predicted: float | None = Settings.predicted,
    ambiguity: AmbiguitySource = Settings.ambiguity,
    screen_interference: bool = Settings.screen_interference,
    oversampling: float | None = Settings.oversampling,
    focus: FocusOption = Settings.focus,
    shell_height: float = Settings.shell_height,
    geometry: GeometryKind = Settings.geometry,
    ionex: StrPath | None = Settings.ionex,
    f107: float | None = Settings.f107,
    calibration_floor: float = Settings.calibration_floor,
) -> xr.Dataset:
    """The map of one-way Faraday rotation and, if the scene has an orbit, of TEC. Computed.

    Parameters
    ----------
    mask
        True, or not zero, for each pixel that is to be used; see `frmap.estimate`.
    pauli
        Add the three Pauli powers of each window, from the same pass over the pixels.
    settings
        A `frmap.Settings`, which may also stand in the place of `window`. It describes all the
        other options. Those that are given here as well replace its own.

    Returns
    -------
    The result has the variables of `estimate`, now unwrapped, and `used`, `faraday` and
    `faraday_std`; with geometry also `latitude`, `longitude`, `stec`, `vtec` and their errors.
    Where the agency removed the rotation and says how much, `faraday` is the residual, and TEC
    comes from `faraday_total`, which adds `faraday_agency` to it.
    Whatever needs care is in `attrs["warnings"]`.
    """
    assert settings is not None  # `merging_settings` has put every option into it
    scene, used = scene_to_read(scene, mask)
    metadata = Metadata.from_attrs(scene.attrs)
    grid = WindowGrid.over(scene, settings.window, settings.step)
    check_size(grid)
    obstacle = obstacle_to_focus(scene, metadata, settings) if settings.may_refocus else None
    split = first_look(scene, grid.step[1]) if settings.may_refocus and not obstacle else None
    with ThreadPoolExecutor(1) as pool:
        modelling = pool.submit(SceneIonosphere.about, scene, metadata, grid, settings)
        if settings.ionex is not None:
            modelling.result()  # so that a wrong file costs no wait for the pixels
        measurement = measure(scene, metadata, grid, settings, pauli, split, used)
    focused = FocusedMap.of(measurement, modelling.result(), grid, obstacle)
    mapped, ionosphere = focused.mapped, focused.ionosphere
    coverage, std = mapped.coverage(settings.method)

    planes = {"estimate": mapped.windows.angle, "faraday": mapped.fit.values, "faraday_std": std}
    if mapped.at_layer:
        planes |= {"estimate_std": mapped.windows.std, "coherence": mapped.at_layer.coherence}
    result = measurement.estimates.assign(
        {name: described(name, np.asarray(plane, np.float32)) for name, plane in planes.items()},
    ).assign(used=described("used", mapped.fit.used))
    result, tec_warnings = ionosphere.add_tec(result, coverage.far)
    result = with_phase_screen(result, mapped, metadata)
    result, focus_warnings, focus_notes = focused.described(result, coverage)

    doubts, notes = [*mapped.doubts], [*ionosphere.notes(), *focus_notes]
    if calibration := mapped.calibration:
        result.attrs["calibration"] = calibration.to_json()
        doubts = [*calibration.warnings(settings.self_calibrate == "auto"), *doubts]
        notes = [*calibration.notes(), *notes]
    raised = [*measurement.warnings, *doubts, *mapped.ambiguity.warnings, *mapped.fit.warnings]
    raised += [*focus_warnings, *coverage.warnings(metadata.geocoded), *tec_warnings]
    for message in raised:
        warnings.warn(message, FrmapWarning, stacklevel=5)
    return result.assign_attrs(
        **mapped.ambiguity.to_attrs(),
        **{key: scene.attrs[key] for key in ["removed_faraday_deg"] if key in scene.attrs},
        surface=mapped.fit.kind,
        warnings=[*raised, *notes],
        note_count=len(notes),
        settings=json.dumps(asdict(settings), default=float),
        frmap_format="result",
        format_version=RESULT_FORMAT_VERSION,
        frmap_version=__version__,
    )
