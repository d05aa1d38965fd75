"""The mean of the DEM's heights that ESA's processor tabulates in the product's `_lut.nc`."""

from pathlib import Path

from frmap.formats.biomass.rotation_table import DAMAGE
from frmap.geometry.terrain import mean_terrain_height

#: So many nodes along each axis are enough for a mean.
_MOST_NODES = 256


def terrain_height(path: Path) -> float | None:
    """None if the file is missing or damaged, or holds no heights."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            table = file["geometry/height"]
            thinned = tuple(slice(None, None, 1 + size // _MOST_NODES) for size in table.shape)
            return mean_terrain_height(table[thinned])
    except DAMAGE:
        return None
