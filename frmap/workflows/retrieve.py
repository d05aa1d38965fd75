"""The procedure of the paper's section V, from a scene to its map and its TEC."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Literal

import xarray as xr
from numpy.typing import ArrayLike

from frmap.errors import SettingsError, memory_errors
from frmap.findings import Findings
from frmap.formats.given_scene import scene_to_read
from frmap.geometry.terrain import with_terrain_height
from frmap.ionosphere.agency_angle import agency_angle
from frmap.ionosphere.expected_angle import expected_angle
from frmap.ionosphere.shell import model_shell
from frmap.pixels.blas_threads import one_blas_thread
from frmap.polarimetry.window_grid import WindowGrid
from frmap.retrieval.angle_map import fit_map
from frmap.retrieval.focus_choice import choose_focus
from frmap.retrieval.focused_windows import unwrap_and_resolve, windows_at
from frmap.retrieval.ionosphere_maps import shell_at, to_tec
from frmap.retrieval.measurement import sum_windows
from frmap.retrieval.notebook_progress import progress_in_notebook
from frmap.retrieval.options import merging_settings
from frmap.retrieval.preparation import calibrate_radar, filter_faults, sample_scene
from frmap.retrieval.result_dataset import to_dataset
from frmap.scene.metadata import Metadata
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
    check_switches,
)
from frmap.storage.locations import StrPath

#: The map is fitted in memory, at roughly 150 bytes a window.
MAX_WINDOWS = 2**24


@memory_errors()
@one_blas_thread()
@progress_in_notebook()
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
    angle_offset: float = Settings.angle_offset,
    terrain_height: float | None = Settings.terrain_height,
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
    Whatever needs care is in `attrs["warnings"]`, and every decision in `attrs["findings"]`.
    """
    assert settings is not None  # `merging_settings` has put every option into it.
    check_switches(pauli=pauli)
    findings = Findings()
    scene, pixel_mask = scene_to_read(scene, mask)
    scene = with_terrain_height(scene, settings.terrain_height)
    metadata, grid = Metadata.from_attrs(scene.attrs), _window_grid(scene, settings)
    agency = agency_angle(scene, metadata, grid, findings)

    with ThreadPoolExecutor(1) as background:
        # The models need no pixel, so they run while the scene is read.
        assumed = background.submit(
            copy_context().run, model_shell, metadata, grid, agency, settings
        )
        if settings.ionex is not None:
            assumed.result()  # A wrong file should cost no wait for the pixels.
        sampled = sample_scene(scene, settings, findings)
        sampled = filter_faults(sampled, settings, findings)
        radar = calibrate_radar(sampled, settings, findings)
        measured = sum_windows(sampled, pixel_mask, radar, grid, settings, pauli, findings)
        del sampled  # It holds pixels, which nothing after this needs.
    chosen_focus = choose_focus(measured, settings, findings)
    expected = expected_angle(assumed.result(), measured.dispersion)
    windows = windows_at(chosen_focus, measured, settings, findings)
    windows = unwrap_and_resolve(windows, expected, findings)
    angle = fit_map(windows, expected, settings, findings)
    shell = shell_at(chosen_focus, assumed.result(), grid)
    ionosphere = to_tec(angle, chosen_focus, shell, settings, findings)
    result = to_dataset(measured, chosen_focus, angle, ionosphere, settings, findings)

    findings.warn("warning", stacklevel=6)
    return result


def _window_grid(scene: xr.Dataset, settings: Settings) -> WindowGrid:
    grid = WindowGrid.over(scene, settings.window, settings.step)
    if grid.shape[0] * grid.shape[1] > MAX_WINDOWS:
        raise SettingsError(
            f"a map of {grid.shape[0]} x {grid.shape[1]} windows is too large to fit in memory",
            "Choose a larger step or a subset. frmap.estimate has no such limit.",
        )
    return grid
