"""From the Dataset and the mask that a user gives to the scene that tasks read."""

from typing import Any

import xarray as xr

from frmap.pixels.masking import PixelMask
from frmap.scene.dataset import as_scene, source_of, with_source
from frmap.scene.masks import as_mask, with_mask
from frmap.storage.xarray_zarr import with_direct_zarr_reads


def scene_to_read(given: xr.Dataset, mask: Any = None) -> tuple[xr.Dataset, PixelMask | None]:
    """The checked scene, masked, and lying straight on its source if it has one."""
    scene = as_scene(given)
    if source := source_of(scene):
        scene = with_source(scene, with_direct_zarr_reads(source))
    if mask is None:
        return scene, None
    used = as_mask(mask, scene, given)
    return with_mask(scene, used), used
