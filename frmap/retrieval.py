"""The procedure of the paper's section V, from a scene to its map and its TEC."""

import json
import warnings
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from frmap._version import __version__
from frmap.blas import one_blas_thread
from frmap.errors import FrmapWarning
from frmap.mapping.ambiguity import resolve
from frmap.mapping.fitting import fit_by_papers_rule, fit_by_residuals
from frmap.mapping.unwrapping import unwrap
from frmap.measurement import check_size, measure
from frmap.polarimetry.grid import Grid
from frmap.prior import Prior
from frmap.scene import as_scene
from frmap.settings import Outliers, Settings, Size
from frmap.variables import described

RESULT_FORMAT_VERSION = 1


@one_blas_thread()
def retrieve(
    scene: xr.Dataset,
    window: Size = 50,
    outliers: Outliers = "residual",
    *,
    pauli: bool = False,
    **options: Any,
) -> xr.Dataset:
    """The map of one-way Faraday rotation and, if the scene has an orbit, of TEC. Computed.

    `options` are the other fields of `frmap.Settings`: step, method, sigmas, surface,
    self_calibrate, predicted, ambiguity, ionex and so on. `pauli` adds the three Pauli powers of
    each window, from the same pass over the pixels.

    The result has the variables of `estimate`, now unwrapped, and `used`, `faraday` and
    `faraday_std`; with geometry also `latitude`, `longitude`, `stec`, `vtec` and their errors.
    Whatever needs care is in `attrs["warnings"]`.
    """
    settings = Settings.of(window=window, outliers=outliers, **options)
    scene = as_scene(scene)
    grid = Grid.over(scene, settings.window, settings.step)
    check_size(grid)
    prior = Prior.about(scene, grid, settings)

    measured = measure(scene, grid, settings, pauli)
    angle, tears = unwrap(measured.windows)
    ambiguity = resolve(float(np.nanmean(angle)), prior.hint(measured.skipped))
    windows = replace(measured.windows, angle=angle + 90 * ambiguity.multiple)
    if settings.outliers == "paper":
        fit = fit_by_papers_rule(windows, settings.surface, settings.sigmas, prior.sign())
    else:
        fit = fit_by_residuals(windows, settings.surface, settings.sigmas)
    std = np.hypot(fit.std, measured.calibration.angle_std) if measured.calibration else fit.std

    planes = {"estimate": windows.angle, "faraday": fit.values, "faraday_std": std}
    result = measured.estimates.assign(
        {name: described(name, np.asarray(plane, np.float32)) for name, plane in planes.items()},
    ).assign(used=described("used", fit.used))
    result, tec_warnings = prior.add_tec(result)

    raised = [*measured.warnings, *tears, *ambiguity.warnings, *fit.warnings, *tec_warnings]
    for message in raised:
        warnings.warn(message, FrmapWarning, stacklevel=3)
    return result.assign_attrs(
        **ambiguity.to_attrs(),
        surface=fit.kind,
        warnings=[*raised, *prior.notes()],
        settings=json.dumps(asdict(settings), default=float),
        frmap_format="result",
        format_version=RESULT_FORMAT_VERSION,
        frmap_version=__version__,
    )
