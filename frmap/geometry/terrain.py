"""The height at which a scene's rays end: the one that its product states, or the user's."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from frmap.errors import ProductError
from frmap.scene.dataset import with_metadata
from frmap.settings import HIGHEST_TERRAIN_M, LOWEST_TERRAIN_M, checked_terrain_height
from frmap.storage.headers import METRES, Fields


def mean_terrain_height(stated_m: ArrayLike | None) -> float | None:
    """The mean of the heights that a product states, to the metre, without its fill values.

    None if none is left, and for a mean of 0, which processors write when they know no height.
    """
    heights = np.ravel(np.asarray([] if stated_m is None else stated_m, float))
    possible = heights[(heights >= LOWEST_TERRAIN_M) & (heights <= HIGHEST_TERRAIN_M)]
    return (float(possible.mean().round()) or None) if possible.size else None


def header_terrain_height(fields: Fields, *names: str) -> float | None:
    """The first of these fields. One that cannot be read is unknown, which is no error."""
    try:
        return mean_terrain_height(fields.number(*names, units=METRES))
    except ProductError:
        return None


def with_terrain_height(scene: xr.Dataset, height_m: float | None) -> xr.Dataset:
    """`scene` with its rays ending at this height. With None it keeps its own."""
    if height_m is None:
        return scene
    return with_metadata(scene, terrain_height_m=checked_terrain_height(height_m))
