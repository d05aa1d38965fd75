"""Lazy, window-by-window products of a scene: estimates and covariance matrices."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import ArrayLike

from frmap.arrays import Plane
from frmap.errors import SettingsError
from frmap.formats.given_scene import scene_to_read
from frmap.pixels.masking import PixelMask
from frmap.polarimetry import estimators
from frmap.polarimetry.boxcar import scene_sums
from frmap.polarimetry.oversampling import pixels_per_look
from frmap.polarimetry.terms import ALL_TERMS, COUNT, FROM_CHANNELS, Sums, change_basis, to_matrices
from frmap.polarimetry.window_grid import WindowGrid
from frmap.retrieval.window_dataset import masked_share, on_grid
from frmap.scene.dataset import CHANNELS, DIMS, MATRIX_DIMS
from frmap.scene.metadata import Metadata
from frmap.scene.variables import described
from frmap.settings import METHODS, Method, Size, check_choice, check_range, check_switches

PolarisationBasis = Literal["linear", "circular"]

_CIRCULAR_FROM_TERMS = np.array([[0, 0, 1, 1j], [1j, -1, 0, 0], [1j, 1, 0, 0], [0, 0, -1, 1j]])
_BASES = {
    "linear": (np.linalg.inv(FROM_CHANNELS), CHANNELS),
    "circular": (_CIRCULAR_FROM_TERMS, ("z1", "z2", "z3", "z4")),
}


def estimate(
    scene: xr.Dataset,
    method: Method = "bickel-bates",
    window: Size = 50,
    step: Size | None = None,
    *,
    mask: ArrayLike | None = None,
    fold: bool = True,
    oversampling: float | None = None,
) -> xr.Dataset:
    """The one-way Faraday rotation in each window, lazily.

    Parameters
    ----------
    scene
        From `open_scene` or `simulate`, or any Dataset of complex hh, hv, vh and vv.
    method
        bickel-bates, freeman2, chen3, chen6, li1, li2, wang1, ji1 or ji2.
    window, step
        In pixels, one number or (azimuth, range). The step divides the window; by default it
        is half of it.
    mask
        True, or not zero, for each pixel that is to be used. NaN counts as zero. A plain array has
        the shape of the channels. A DataArray is matched by its positions, and may lie along one
        dimension only. A lazy mask is computed at once.
    fold
        False keeps the published ±90° range of chen3, chen6, li1 and li2, which is off by 90°
        wherever the scene's own amplitude term is negative.
    oversampling
        Pixels per independent look. By default measured from a sample of the pixels.

    Returns
    -------
    `estimate` (degrees within ±45°, positive where hv - vh is in phase with hh + vv),
    `estimate_std`, `coherence` and `intensity` (|Y23|), at the centres of the windows.
    """
    check_switches(fold=fold)
    check_choice("method", method, Method)
    if not fold and method not in estimators.WIDE_METHODS:
        raise SettingsError(
            f"{method} only spans ±45°", f"fold=False is for {', '.join(estimators.WIDE_METHODS)}."
        )
    scene, used = scene_to_read(scene, mask)
    metadata, grid, sums, factor = _prepare(scene, [method], window, step, oversampling, used)
    layers = _layers(sums, method, factor, fold)
    return on_grid(layers, scene, metadata, grid, method=method, **masked_share(used))


def compare(
    scene: xr.Dataset,
    window: Size = 10,
    step: Size | None = None,
    *,
    oversampling: float | None = None,
) -> xr.Dataset:
    """`estimate` for all nine estimators along an `estimator` axis, from one pass, lazily."""
    scene, _ = scene_to_read(scene)
    metadata, grid, sums, factor = _prepare(scene, METHODS, window, step, oversampling, None)
    each = [_layers(sums, method, factor) for method in METHODS]
    result = on_grid(
        {name: each[0][name] for name in ("coherence", "intensity")}, scene, metadata, grid
    )
    for name in ("estimate", "estimate_std"):
        stacked = da.stack([layers[name] for layers in each])
        result[name] = described(name, stacked, ("estimator", *DIMS))
    return result.assign_coords(estimator=list(METHODS))


def covariance(
    scene: xr.Dataset,
    basis: PolarisationBasis = "linear",
    window: Size = 50,
    step: Size | None = None,
) -> xr.DataArray:
    """The mean 4 x 4 covariance matrix of each window, lazily.

    Element (i, j) is <x_i conj(x_j)>. In the linear basis x = [hh, hv, vh, vv]. In the circular
    basis x is the paper's [Z1, Z2, Z3, Z4] of (37), so element (1, 2) is Y23.
    """
    check_choice("basis", basis, PolarisationBasis)
    scene, _ = scene_to_read(scene)
    grid = WindowGrid.over(scene, window, step)
    sums = scene_sums(scene, grid, ALL_TERMS)
    from_terms, labels = _BASES[basis]
    matrices = da.blockwise(
        partial(_mean_matrices, basis=from_terms),
        "arij",
        sums,
        "tar",
        new_axes={"i": 4, "j": 4},
        concatenate=True,
        meta=np.empty((0,) * 4, complex),
        name=f"matrices-{uuid4().hex}",
    )
    return xr.DataArray(
        matrices,
        dims=DIMS + MATRIX_DIMS,
        coords={**grid.coords(), **{dim: list(labels) for dim in MATRIX_DIMS}},
        name="covariance",
        attrs={"long_name": f"{basis} covariance matrix", "units": "1"},
    )


def _layers(
    sums: da.Array, method: Method, oversampling: Delayed, fold: bool = True
) -> dict[str, da.Array]:
    """The variables of `estimate`, each its own tasks so that only those asked for are run."""
    # The angle waits for the sample, which refuses a symmetrised scene.
    angle = partial(_angle, method=method, fold=fold)
    return {
        "estimate": _per_window(angle, method, sums, oversampling),
        "estimate_std": _per_window(estimators.angle_std, "precision", sums, method, oversampling),
        "coherence": _per_window(estimators.coherence, "coherence", sums),
        "intensity": _per_window(estimators.intensity, "intensity", sums),
    }


def _per_window(function: Callable[..., Any], label: str, sums: da.Array, *extra: Any) -> da.Array:
    """A float32 plane from all the terms of each window."""
    # The terms' axis is kept until afterwards, or Dask would copy the block and not fuse the task.
    planes = da.map_blocks(
        partial(_as_one_plane, function),
        sums,
        *extra,
        chunks=((1,), *sums.chunks[1:]),
        meta=np.empty((0, 0, 0), np.float32),
        name=f"{label}-{uuid4().hex}",
    )
    plane: da.Array = planes[0]
    return plane


def _prepare(
    scene: xr.Dataset,
    methods: Sequence[Method],
    window: Size,
    step: Size | None,
    oversampling: float | None,
    mask: PixelMask | None,
) -> tuple[Metadata, WindowGrid, da.Array, Delayed]:
    if oversampling is not None:
        check_range("oversampling", oversampling, 1, 1000)
    grid = WindowGrid.over(scene, window, step)
    sums = scene_sums(scene, grid, max(map(estimators.terms_needed, methods)))
    metadata = Metadata.from_attrs(scene.attrs)
    factor = pixels_per_look(scene, metadata, grid.window, oversampling, mask=mask)
    return metadata, grid, sums, factor


def _as_one_plane(function: Callable[..., Any], sums: Sums, *extra: Any) -> Any:
    return function(sums, *extra)[np.newaxis]


def _angle(sums: Sums, _sampled: float, method: Method, fold: bool) -> Plane:
    return estimators.angle(sums, method, fold)


@np.errstate(invalid="ignore")
def _mean_matrices(sums: Sums, basis: Any) -> Any:
    return change_basis(to_matrices(sums / sums[COUNT]), basis)
