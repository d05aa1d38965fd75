"""The tiles in which a scene is stored, for those who read only a part of it."""

import xarray as xr

from frmap.pixels.source import Tiling
from frmap.scene.dataset import source_of


def storage_tiles(scene: xr.Dataset) -> Tiling | None:
    """The tiles that are decoded whole, or None if any rectangle costs only its own pixels.

    `rows` and `columns` give a tile's shape in storage. A subset may begin inside a tile, so take
    the borders in the scene's own pixels from `edges` or `split`. Pixels that are held in memory,
    or were computed on, have no tiles either.
    """
    source = source_of(scene)
    return source.tiling if source and source.tiling.indivisible else None
