"""The part of a retrieval that reads pixels: from a scene to computed estimates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import NDArray

from frmap.calibration.interference import interference_lines
from frmap.calibration.model_choice import calibrate
from frmap.calibration.record import Calibration
from frmap.errors import SceneError, SettingsError
from frmap.layer.sublooks import SublookCells, SublookPass, Sublooks
from frmap.mapping.windows import Windows, quantile
from frmap.pixels.dask_arrays import compute_together
from frmap.pixels.masking import PixelMask
from frmap.polarimetry import estimators
from frmap.polarimetry.boxcar import window_sums
from frmap.polarimetry.cells import cell_sums
from frmap.polarimetry.oversampling import pixels_per_look, symmetrised_error
from frmap.polarimetry.patches import Patches
from frmap.polarimetry.terms import AA, BB, COUNT, PAULI_TERMS, UU, VV, Sums
from frmap.polarimetry.window_grid import WindowGrid
from frmap.scene.dataset import DIMS, source_of
from frmap.scene.metadata import Metadata
from frmap.settings import Method, Settings
from frmap.workflows.estimate import masked_share, on_grid

#: The map is fitted in memory, at roughly 150 bytes a window.
MAX_WINDOWS = 2**24

_WIDE_WINDOW = 25
_LAYERS = ("estimate", "estimate_std", "coherence", "intensity", "count")
_PAULI = {"pauli_surface": UU, "pauli_double": AA, "pauli_volume": BB}
#: `pixels_per_look` of one scene.
_Oversampling = Callable[..., Delayed]


@dataclass(frozen=True)
class Measurement:
    #: The variables of `estimate`, computed.
    estimates: xr.Dataset
    windows: Windows
    #: Lines left out for interference.
    skipped: NDArray[np.bool_]
    calibration: Calibration | None
    #: Those that were asked for, of the same calibrated and screened pixels.
    sublooks: tuple[SublookPass, Sublooks] | None

    @property
    def mixing(self) -> NDArray[Any] | None:
        """The matrix that calibrated the channels, if one did."""
        return self.calibration.distortion.mixing if self.calibration else None

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if self.skipped.any():
            warnings.append(
                f"{self.skipped.sum()} lines ({self.skipped.mean():.1%}) look hit by interference "
                "or saturation and were left out."
            )
        std = self.windows.std
        if quantile(std, np.isfinite(std), 0.1) > 0.2 * estimators.UNINFORMED_STD:
            warnings.append(
                "Hardly any window is coherent, so the map may be noise. Try a larger window."
            )
        return warnings


def check_size(grid: WindowGrid) -> None:
    if grid.shape[0] * grid.shape[1] > MAX_WINDOWS:
        raise SettingsError(
            f"a map of {grid.shape[0]} x {grid.shape[1]} windows is too large to fit in memory",
            "Choose a larger step or a subset. frmap.estimate has no such limit.",
        )


def measure(
    scene: xr.Dataset,
    metadata: Metadata,
    grid: WindowGrid,
    settings: Settings,
    pauli: bool,
    split: SublookCells | None = None,
    mask: PixelMask | None = None,
) -> Measurement:
    """One pass over the pixels, one more to remove a distortion, and one for interference.

    The cells of `split` are also split into sub-looks on the way. `mask` is the one that the
    scene has been given.
    """
    path, model = metadata.source, settings.calibration_model
    sampled = partial(pixels_per_look, scene, metadata, mask=mask)
    read = partial(_read, scene, sampled, grid, settings, pauli, split)
    # Interference follows the radar's lines, which a map's rows are not.
    screen = (
        interference_lines if settings.screen_interference and not metadata.geocoded else _no_lines
    )
    shape = (scene.sizes["azimuth"], scene.sizes["range"])
    patches = Patches.over(shape, sample=model in ("auto", None))
    found = first = read(patches=patches)
    if not found.by_line[COUNT].any():
        raise SceneError(
            f"has no valid pixel{' within the mask' if mask else ''}: all are zero or not finite",
            "Check the product or the subset.",
            path,
        )
    if not (found.by_line[VV].any() or metadata.faraday_corrected):
        raise symmetrised_error(path)

    skipped, calibration, mixing = screen(found.by_line), None, None
    # A distortion makes bright ground look like interference, so the screen needs it removed
    # even where the angle is to be left as it is.
    if model or (skipped.any() and not settings.as_published):
        sample = patches.pool(found.patches, skipped)
        calibration = calibrate(sample, patches.places, model or "auto", found.oversampling)
        if (mixing := calibration.distortion.mixing) is not None:
            found = read(mixing=mixing, known=found.oversampling)
            skipped = screen(found.by_line)
        if not model:
            found, calibration, mixing = first, None, None
    if skipped.any():
        found = read(skip=skipped, mixing=mixing)

    planes, oversampling = found.planes, found.oversampling
    if calibration:
        planes = _layers(
            calibration.distortion.whiten(planes), oversampling, settings.method, pauli
        )
    layers = dict(zip((*_LAYERS, *_PAULI), planes, strict=False))
    if not np.isfinite(layers["estimate"] + layers["estimate_std"]).any():
        raise SceneError(f"no window holds a signal for {settings.method}", "Try another.", path)

    filled = layers.pop("count") / np.outer(grid.sizes(0), grid.sizes(1))
    extents = {f"{dim}_extent": [int(scene[dim].min()), int(scene[dim].max())] for dim in DIMS}
    estimates = on_grid(
        layers,
        scene,
        metadata,
        grid,
        **extents,
        method=settings.method,
        oversampling=oversampling,
        interference_lines=int(skipped.sum()),
        **masked_share(mask),
    )
    windows = Windows(
        angle=layers["estimate"],
        std=layers["estimate_std"],
        intensity=layers["intensity"],
        extents=(grid.extent(0), grid.extent(1)),
        overlap=grid.overlap,
        coupling=_coupling(sampled, grid, settings, oversampling, skipped),
        filled=filled,
    )
    return Measurement(estimates, windows, skipped, calibration, found.sublooks)


class _Pass(NamedTuple):
    #: The windows' layers, or their sums if they are to be self-calibrated.
    planes: NDArray[Any]
    by_line: NDArray[np.float64]
    patches: NDArray[np.float32]
    oversampling: float
    sublooks: tuple[SublookPass, Sublooks] | None


def _no_lines(by_line: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.zeros(by_line.shape[1], bool)


def _read(
    scene: xr.Dataset,
    sampled: _Oversampling,
    grid: WindowGrid,
    settings: Settings,
    pauli: bool,
    split: SublookCells | None,
    skip: NDArray[np.bool_] | None = None,
    mixing: NDArray[Any] | None = None,
    patches: Patches | None = None,
    known: float | None = None,
) -> _Pass:
    """One pass. `known` is the oversampling, if an earlier pass over the same lines found it."""
    terms = max(estimators.terms_needed(settings.method), PAULI_TERMS if pauli else 0)
    skipped = np.flatnonzero([] if skip is None else skip)
    summing = SublookPass(split, skipped, mixing) if split else None
    consumer = summing.start if summing else None
    cells = cell_sums(scene, grid.step, terms, skip, mixing, patches, consumer)
    sums = window_sums(cells.sums, grid)
    oversampling = sampled(grid.window, known or settings.oversampling, skip)
    if not settings.calibration_model:
        # All layers from one task: with so little in each, more tasks would only add waiting.
        sums = da.map_blocks(
            partial(_layers, method=settings.method, pauli=pauli),
            sums,
            oversampling,
            chunks=((len(_LAYERS) + pauli * len(_PAULI),), *sums.chunks[1:]),
            meta=np.empty((0, 0, 0), np.float32),
            name=f"{settings.method}-{uuid4().hex}",
        )
    looks = [summing.completed(cells.strips, pick=attrgetter("consumed"))] if summing else []
    planes, (by_line, samples), factor, *split_sums = compute_together(
        sums, cells.lines, oversampling, *looks, optimise=source_of(scene) is None
    )
    return _Pass(planes, by_line, samples, factor, (summing, split_sums[0]) if summing else None)


def _coupling(
    sampled: _Oversampling,
    grid: WindowGrid,
    settings: Settings,
    oversampling: float,
    skip: NDArray[np.bool_],
) -> float:
    """Pixels per look over a wide area, relative to that within one small window."""
    if oversampling == 1 or min(grid.window) >= _WIDE_WINDOW:
        return 1.0
    wide = sampled((10**6, 10**6), settings.oversampling, skip).compute()
    return max(float(wide) / oversampling, 1.0)


def _layers(sums: Sums, oversampling: float, method: Method, pauli: bool) -> NDArray[np.float32]:
    """`_LAYERS`, and then those of `_PAULI` if wanted, along the first axis."""
    return np.array(
        [
            estimators.angle(sums, method),
            estimators.angle_std(sums, method, oversampling),
            estimators.coherence(sums),
            estimators.intensity(sums),
            sums[COUNT],
            *(_pauli_powers(sums) if pauli else ()),
        ],
        np.float32,
    )


@np.errstate(invalid="ignore")
def _pauli_powers(sums: Sums) -> NDArray[np.float32]:
    return np.asarray(sums[list(_PAULI.values())] / (2 * sums[COUNT]), np.float32)
