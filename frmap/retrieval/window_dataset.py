"""A Dataset on the windows of a scene, as `estimate` and `retrieve` give."""

import math
from typing import Any

import xarray as xr

from frmap.pixels.masking import PixelMask
from frmap.polarimetry.window_grid import WindowGrid
from frmap.scene.dataset import DIMS
from frmap.scene.metadata import Metadata
from frmap.scene.variables import described


def on_grid(
    layers: dict[str, Any], scene: xr.Dataset, metadata: Metadata, grid: WindowGrid, **attrs: Any
) -> xr.Dataset:
    """A Dataset on the windows' centres that keeps the scene's metadata."""
    return xr.Dataset(
        {name: described(name, values) for name, values in layers.items()},
        coords=grid.coords(),
        attrs={
            **metadata.to_attrs(),
            **{key: scene.attrs[key] for key in ["simulation"] if key in scene.attrs},
            "window": list(grid.window),
            "step": list(grid.step),
            **attrs,
        },
    )


def masked_share(mask: PixelMask | None) -> dict[str, Any]:
    """The attribute that says how much of the scene a mask left out, if there was one."""
    return {"masked_share": 1 - mask.count / math.prod(mask.shape)} if mask else {}


def extents(scene: xr.Dataset) -> dict[str, list[int]]:
    """The attributes that give the first and last pixel position along each axis."""
    return {f"{dim}_extent": [int(scene[dim].min()), int(scene[dim].max())] for dim in DIMS}
