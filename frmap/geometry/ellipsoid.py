"""Points and directions on WGS84. Vectors are Earth-fixed, in metres, along the last axis."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frmap.arrays import Floats

EQUATORIAL_RADIUS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563


def geocentric_radius(latitude: float) -> float:
    """Distance of the surface from the Earth's centre, to about 50 m."""
    return float(EQUATORIAL_RADIUS_M * (1 - FLATTENING * np.sin(np.radians(latitude)) ** 2))


def to_cartesian(latitude: ArrayLike, longitude: ArrayLike, height_m: ArrayLike) -> Floats:
    return _convert(np.stack(np.broadcast_arrays(longitude, latitude, height_m), -1), "FORWARD")


def to_geodetic(point: Floats) -> tuple[Floats, Floats, Floats]:
    """Latitude and longitude in degrees, and height in metres."""
    converted = _convert(point, "INVERSE")
    return converted[..., 1], converted[..., 0], converted[..., 2]


def local_axes(latitude: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Unit vectors east, north and up."""
    lat, lon = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], -1)
    up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)
    return east, np.cross(up, east), up


def height_and_up(point: Floats) -> tuple[Floats, Floats]:
    latitude, longitude, height = to_geodetic(point)
    return height, local_axes(latitude, longitude)[2]


def point_at_height(ground: Floats, direction: Floats, height_m: Floats | float) -> Floats:
    """Where a ray that leaves the ground along the unit `direction` reaches a height."""
    radius = length(ground)
    along = dot(ground, direction)
    distance = np.sqrt(along**2 + (radius + height_m) ** 2 - radius**2) - along
    for _ in range(2):  # Newton's method, from the answer on a sphere
        height, up = height_and_up(ground + distance[..., None] * direction)
        distance = distance + (height_m - height) / dot(up, direction)
    return np.asarray(ground + distance[..., None] * direction)


def dot(first: Floats, second: Floats) -> Floats:
    return np.asarray((first * second).sum(-1))


def length(vector: Floats) -> Floats:
    return np.asarray(np.sqrt(dot(vector, vector)))


def unit(vector: Floats) -> Floats:
    return vector / length(vector)[..., None]


def _convert(points: NDArray[Any], direction: str) -> Floats:
    columns = points.reshape(-1, 3).T.astype(float)
    # pyproj takes a one-element array for a scalar, which NumPy deprecates.
    given = columns.tolist() if columns.shape[1] == 1 else columns
    converted = _transformer().transform(*given, direction=direction)
    return np.array(converted).T.reshape(points.shape)


@cache
def _transformer() -> Any:
    from pyproj import Transformer

    return Transformer.from_pipeline("+proj=cart +ellps=WGS84")
