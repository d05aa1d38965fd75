"""The part of a retrieval that reads pixels: from a scene to computed estimates."""

from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.errors import SceneError, SettingsError
from frmap.estimation import on_grid
from frmap.mapping.windows import Windows, pooled, quantile
from frmap.pixels.together import compute_together
from frmap.polarimetry import estimators, sampling
from frmap.polarimetry import terms as t
from frmap.polarimetry.boxcar import window_sums
from frmap.polarimetry.calibration import Calibration, fit_calibration
from frmap.polarimetry.cells import cell_sums
from frmap.polarimetry.grid import Grid
from frmap.polarimetry.interference import hit_lines
from frmap.scene import DIMS, source_of
from frmap.settings import CalibrationModel, Method, Settings

#: The map is fitted in memory, at roughly 150 bytes a window.
MAX_WINDOWS = 2**24

_CALIBRATION_TILES = 12
_WIDE_WINDOW = 25
_LAYERS = ("estimate", "estimate_std", "coherence", "intensity")
_PAULI = {"pauli_surface": t.UU, "pauli_double": t.AA, "pauli_volume": t.BB}


@dataclass(frozen=True)
class Measurement:
    #: The variables of `estimate`, computed.
    estimates: xr.Dataset
    windows: Windows
    #: Lines left out for interference.
    skipped: NDArray[np.bool_]
    calibration: Calibration | None

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if self.skipped.any():
            warnings.append(
                f"{self.skipped.sum()} lines ({self.skipped.mean():.1%}) look hit by interference "
                "or saturation and were left out."
            )
        if self.calibration and self.calibration.refused:
            warnings.append(
                f"The {self.calibration.model} model fits this scene only with an unbelievable "
                "distortion, so no self-calibration was applied. Try the other model."
            )
        if self.calibration and self.calibration.outdone:
            warnings.append(
                "The other self-calibration model fits this scene better than the "
                f"{self.calibration.model} one, which may have biased the map. Try the other."
            )
        std = self.windows.std
        if quantile(std, np.isfinite(std), 0.1) > 0.2 * estimators.UNINFORMED_STD:
            warnings.append(
                "Hardly any window is coherent, so the map may be noise. Try a larger window."
            )
        return warnings


def check_size(grid: Grid) -> None:
    if grid.shape[0] * grid.shape[1] > MAX_WINDOWS:
        raise SettingsError(
            f"a map of {grid.shape[0]} x {grid.shape[1]} windows is too large to fit in memory",
            "Choose a larger step or a subset. frmap.estimate has no such limit.",
        )


def measure(scene: xr.Dataset, grid: Grid, settings: Settings, pauli: bool) -> Measurement:
    """One pass over the pixels, and a second only if the first finds interference."""
    path, skipped = scene.attrs.get("source"), np.zeros(scene.sizes["azimuth"], bool)
    planes, by_line, oversampling = _read(scene, grid, settings, pauli, skipped)
    if not by_line[t.COUNT].any():
        raise SceneError(
            "has no valid pixel: all are zero or not finite",
            "Check the product or the subset.",
            path,
        )
    if not (by_line[t.VV].any() or scene.attrs.get("faraday_corrected")):
        raise sampling.symmetrised_error(path)
    if settings.screen_interference and (skipped := hit_lines(by_line)).any():
        planes, _, oversampling = _read(scene, grid, settings, pauli, skipped)

    calibration = None
    if settings.self_calibrate:
        calibration = _calibration(planes, grid, settings.self_calibrate, oversampling)
        calibrated = _layers(calibration.apply(planes), oversampling, settings.method, pauli=False)
        planes = np.array([*calibrated, *(_pauli_powers(planes) if pauli else ())])
    layers = dict(zip((*_LAYERS, *_PAULI), planes, strict=False))
    if not np.isfinite(layers["estimate"] + layers["estimate_std"]).any():
        raise SceneError(f"no window holds a signal for {settings.method}", "Try another.", path)

    extents = {f"{dim}_extent": [int(scene[dim].min()), int(scene[dim].max())] for dim in DIMS}
    estimates = on_grid(
        layers,
        scene,
        grid,
        **extents,
        method=settings.method,
        oversampling=oversampling,
        interference_lines=int(skipped.sum()),
        **({"calibration": calibration.to_json()} if calibration else {}),
    )
    windows = Windows(
        angle=layers["estimate"],
        std=layers["estimate_std"],
        intensity=layers["intensity"],
        extents=(grid.extent(0), grid.extent(1)),
        overlap=grid.overlap,
        coupling=_coupling(scene, grid, settings, oversampling, skipped),
    )
    return Measurement(estimates, windows, skipped, calibration)


def _read(
    scene: xr.Dataset, grid: Grid, settings: Settings, pauli: bool, skip: NDArray[np.bool_]
) -> tuple[NDArray[Any], NDArray[np.float64], float]:
    """The windows' layers (their sums, to self-calibrate), the lines' sums, the pixels per look."""
    terms = t.ALL_TERMS if settings.self_calibrate else estimators.terms_needed(settings.method)
    cells = cell_sums(scene, grid.step, max(terms, t.PAULI_TERMS if pauli else 0), skip)
    sums = window_sums(cells.sums, grid)
    oversampling = sampling.oversampling(scene, grid.window, settings.oversampling, skip)
    if not settings.self_calibrate:
        # All layers from one task: with so little in each, more tasks would only add waiting.
        sums = da.map_blocks(
            partial(_layers, method=settings.method, pauli=pauli),
            sums,
            oversampling,
            chunks=((len(_LAYERS) + pauli * len(_PAULI),), *sums.chunks[1:]),
            meta=np.empty((0, 0, 0), np.float32),
            name=f"{settings.method}-{uuid4().hex}",
        )
    planes, by_line, factor = compute_together(
        sums, cells.by_line, oversampling, optimise=source_of(scene) is None
    )
    return planes, by_line, factor


def _coupling(
    scene: xr.Dataset, grid: Grid, settings: Settings, oversampling: float, skip: NDArray[np.bool_]
) -> float:
    """Pixels per look over a wide area, relative to that within one small window."""
    if oversampling == 1 or min(grid.window) >= _WIDE_WINDOW:
        return 1.0
    wide = sampling.oversampling(scene, (10**6, 10**6), settings.oversampling, skip).compute()
    return max(float(wide) / oversampling, 1.0)


def _layers(sums: t.Sums, oversampling: float, method: Method, pauli: bool) -> NDArray[np.float32]:
    """`_LAYERS`, and then those of `_PAULI` if wanted, along the first axis."""
    return np.array(
        [
            estimators.angle(sums, method),
            estimators.angle_std(sums, method, oversampling),
            estimators.coherence(sums),
            estimators.intensity(sums),
            *(_pauli_powers(sums) if pauli else ()),
        ]
    )


@np.errstate(invalid="ignore")
def _pauli_powers(sums: t.Sums) -> NDArray[np.float32]:
    return np.asarray(sums[list(_PAULI.values())] / (2 * sums[t.COUNT]), np.float32)


def _calibration(
    sums: t.Sums, grid: Grid, model: CalibrationModel, oversampling: float
) -> Calibration:
    power = (sums[t.UU] + sums[t.VV] + sums[t.AA] + sums[t.BB]) / np.maximum(sums[t.COUNT], 1)
    # A saturated target is not reciprocal; scaled down, it is one window among many.
    cap = quantile(power, power > 0, 0.9)
    scaled = sums * (cap / np.maximum(power, cap))
    down, across = (
        max(overlap, -(-size // _CALIBRATION_TILES))
        for size, overlap in zip(grid.shape, grid.overlap, strict=True)
    )
    tiles = pooled(scaled, (down, across)).reshape(t.ALL_TERMS, -1)
    return fit_calibration(tiles, model, 1 / (oversampling * grid.overlap[0] * grid.overlap[1]))
