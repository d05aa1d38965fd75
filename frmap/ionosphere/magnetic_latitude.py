"""Quasi-dipole latitude (Richmond 1995), by following the IGRF field line toward its apex."""

import math

import numpy as np

from frmap.arrays import Floats
from frmap.geometry.ellipsoid import dot, height_and_up, length, to_cartesian, unit
from frmap.ionosphere.geomagnetic_field import field_nt

_MEAN_RADIUS_M = 6_371_009.0
#: The longest step, as a share of the distance from the Earth's centre.
_STEP = 0.6
#: The rest of the line is taken as a dipole's once it is this near to level, or this far out.
_LEVEL_SINE, _FAR_M = 0.05, 25 * _MEAN_RADIUS_M
_MOST_STEPS = 20


def magnetic_latitude(
    latitude: float, longitude: float, height_km: float, time: np.datetime64
) -> float:
    """In degrees: the latitude at which a dipole's field line of the same apex has this height."""
    point = to_cartesian(latitude, longitude, 1e3 * height_km)
    along = _direction(point, time)
    north = dot(along, height_and_up(point)[1]) < 0
    for _ in range(_MOST_STEPS):
        height, up = height_and_up(point)
        rise = float(dot(along, up))
        if abs(rise) < _LEVEL_SINE or height > _FAR_M:
            break
        # Near its apex, a dipole's line levels out by 2 radians for each radius of its length.
        point = _stepped(point, along, float(np.clip(rise / 2, -_STEP, _STEP)), time)
        along = _direction(point, time)
    apex = (_MEAN_RADIUS_M + float(height)) * (1 + rise**2 / max(1 - rise**2, 1e-12) / 4)
    cosine = math.sqrt(min((_MEAN_RADIUS_M + 1e3 * height_km) / apex, 1))
    return math.degrees(math.acos(cosine)) * (1 if north else -1)


def _stepped(point: Floats, along: Floats, radii: float, time: np.datetime64) -> Floats:
    """One step of Runge and Kutta along the field, whose direction at `point` is `along`."""
    step, slopes = radii * length(point), [along]
    for share in (0.5, 0.5, 1):
        slopes.append(_direction(point + share * step * slopes[-1], time))
    return np.asarray(point + step * np.average(slopes, 0, (1, 2, 2, 1)))


def _direction(point: Floats, time: np.datetime64) -> Floats:
    # Terms of high degree take most of the time, and fade quickly with height.
    return unit(field_nt(point, time, 2 + 9 * (_MEAN_RADIUS_M / float(length(point))) ** 1.5))
