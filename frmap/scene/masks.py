"""From the array that a user gives as `mask=` to the scene without the other pixels."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from frmap.errors import SettingsError
from frmap.pixels.masking import MaskedSource, PixelMask, pack
from frmap.scene.dataset import (
    DIMS,
)
from frmap.scene.derived import derive
from frmap.scene.positions import pixel_positions

_STRIP_PIXELS = 2**22
_REMEDY = "Give one value for each pixel of the scene: true, or not zero, where it is to be used."


def as_mask(mask: Any, scene: xr.Dataset, given: xr.Dataset) -> PixelMask:
    """For `scene`, which `as_scene` made of `given`."""
    is_packed = isinstance(mask, PixelMask)
    packed: PixelMask = mask if is_packed else _packed(_aligned(mask, scene, _own_order(given)))
    if not packed.count:
        raise SettingsError("the mask leaves no pixel", _REMEDY, scene.attrs.get("source"))
    return packed


def with_mask(scene: xr.Dataset, mask: PixelMask) -> xr.Dataset:
    return derive(scene, partial(MaskedSource, mask=mask), "masked")


def _own_order(scene: xr.Dataset) -> tuple[str, ...]:
    """Azimuth and range, in the order in which the user's channels have them."""
    name = next(name for name in ("hh", "HH", "Hh", "hH", "covariance") if name in scene)
    return tuple(str(dim) for dim in scene[name].dims if dim in DIMS)


def _aligned(mask: Any, scene: xr.Dataset, order: tuple[str, ...]) -> Any:
    """A NumPy or Dask array on (azimuth, range)."""
    if isinstance(mask, xr.DataArray):
        mask = mask.squeeze([dim for dim, n in mask.sizes.items() if n == 1 and dim not in DIMS])
    if not (isinstance(mask, xr.DataArray) and mask.dims and set(mask.dims) <= set(DIMS)):
        mask = xr.DataArray(_plain(mask), dims=order)
    if mask.dtype.kind not in "biuf":
        raise SettingsError(f"a mask cannot hold {mask.dtype}", _REMEDY)
    for dim in map(str, mask.dims):
        mask = _at_positions(mask, dim, scene[dim].values)
    return mask.variable.set_dims({dim: scene.sizes[dim] for dim in DIMS}).data


def _plain(mask: Any) -> Any:
    if isinstance(mask, xr.DataArray) and not set(mask.dims) & set(DIMS):
        mask = mask.data
    if isinstance(mask, list | tuple):
        try:
            mask = np.array(mask)
        except ValueError:
            raise SettingsError("the mask's rows differ in length", _REMEDY) from None
    if not isinstance(mask, np.ndarray | da.Array) or mask.ndim != 2:
        on = tuple(getattr(mask, "dims", None) or getattr(mask, "shape", ()))
        raise SettingsError(
            f"the mask is a {type(mask).__name__}{f' on {on}' if on else ''}, and not an array "
            "on azimuth and range",
            _REMEDY,
        )
    return mask.filled(0) if isinstance(mask, np.ma.MaskedArray) else mask


def _at_positions(mask: xr.DataArray, dim: str, positions: Any) -> xr.DataArray:
    """A mask that has positions of its own may reach beyond the scene."""
    own = None
    if dim in mask.coords:
        own = pixel_positions(mask[dim].values, mask[dim].attrs.get("units"))
    if own is None or np.array_equal(own, positions):
        if mask.sizes[dim] == len(positions):
            return mask
        raise SettingsError(
            f"the mask has {mask.sizes[dim]} pixels along {dim}, and the scene {len(positions)}",
            _REMEDY,
        )
    if len(np.unique(own)) < len(own) or not np.isin(positions, own).all():
        raise SettingsError(
            f"the mask does not have each of the scene's {dim} positions once", _REMEDY
        )
    return mask.assign_coords({dim: own}).sel({dim: positions})


def _packed(mask: Any) -> PixelMask:
    lines, samples = mask.shape
    if isinstance(mask, da.Array):
        mask = mask.rechunk({1: -1})
        chunks = (mask.chunks[0], (-(-samples // 8),))
        bits = da.map_blocks(pack, mask, chunks=chunks, meta=np.empty((0, 0), np.uint8))
        return PixelMask.from_bits((lines, samples), [bits.compute()])
    height = max(1, _STRIP_PIXELS // samples)
    strips = (pack(mask[top : top + height]) for top in range(0, lines, height))
    return PixelMask.from_bits((lines, samples), strips)
