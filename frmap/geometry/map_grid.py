"""Between the pixel positions of a geocoded scene and places on the ellipsoid."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from frmap.arrays import Floats
from frmap.scene.metadata import MapGrid

_DEGREES = 4326


def places_of(grid: MapGrid, rows: ArrayLike, columns: ArrayLike) -> tuple[Floats, Floats]:
    """Latitude and longitude of pixel positions, which broadcast; NaN if off the Earth."""
    x, y = grid.x + grid.dx * np.asarray(columns), grid.y + grid.dy * np.asarray(rows)
    longitude, latitude = _transform(grid.epsg, x, y, "FORWARD")
    on_earth = (abs(latitude) <= 90) & (abs(longitude) <= 360)
    return np.where(on_earth, latitude, np.nan), np.where(on_earth, longitude, np.nan)


def positions_of(grid: MapGrid, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats]:
    """The (row, column) positions of places; NaN where the projection does not reach."""
    x, y = _transform(grid.epsg, longitude, latitude, "INVERSE")
    x, y = (np.where(np.isfinite(x) & np.isfinite(y), axis, np.nan) for axis in (x, y))
    east = (x - grid.x + 180) % 360 - 180 if grid.epsg == _DEGREES else x - grid.x
    return (y - grid.y) / grid.dy, east / grid.dx


def is_map_crs(epsg: int) -> bool:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return epsg == _DEGREES or bool(CRS.from_epsg(epsg).is_projected)
    except CRSError:
        return False


def _transform(epsg: int, x: ArrayLike, y: ArrayLike, direction: str) -> tuple[Floats, Floats]:
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    # Lists, since pyproj takes a one-element array for a scalar.
    moved = _to_degrees(epsg).transform(x.ravel().tolist(), y.ravel().tolist(), direction=direction)
    return np.reshape(moved[0], x.shape), np.reshape(moved[1], x.shape)


@lru_cache(maxsize=8)
def _to_degrees(epsg: int) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(epsg, _DEGREES, always_xy=True)
