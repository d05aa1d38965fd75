"""The coarse geometry that a product tabulates over height, and the squint that it shows.

ISCE3 gives the cubes' times and ranges at zero Doppler, but their line of sight at the beam centre.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from frmap.arrays import Floats
from frmap.formats.nisar.layout import dataset_at
from frmap.formats.nisar.values import numbers
from frmap.geometry.ellipsoid import dot, length, local_axes, to_cartesian
from frmap.geometry.orbit import state_at
from frmap.scene.metadata import SPEED_OF_LIGHT, Orbit

#: Lines of sight that differ by less than this agree.
SIGHT_TOLERANCE = math.radians(0.5)
#: No satellite's beam is squinted by more than this. NISAR's squint is about 1°.
MOST_SQUINT = math.radians(4.0)

_SPEED_M_S = 7550.0
_ZERO_SQUINT = math.radians(0.03)
_MOST_NODES = 48


@dataclass(frozen=True)
class CubeLevel:
    """The layer of a group's cubes that is nearest the ellipsoid, thinned."""

    file: Any
    group: str
    shape: tuple[int, int, int]
    level: int
    height_m: float

    @classmethod
    def of(cls, file: Any, group: str, rows: int, columns: int) -> "CubeLevel | None":
        heights = numbers(file, f"{group}/heightAboveEllipsoid", None)
        if heights is None:
            return None
        level = int(np.argmin(abs(heights)))
        return cls(file, group, (len(heights), rows, columns), level, float(heights[level]))

    def thinned(self, axis: int) -> slice:
        """Which rows (0) or columns (1) are read."""
        return slice(None, None, -(-self.shape[1 + axis] // _MOST_NODES))

    def read(self, name: str) -> Floats:
        """NaN where there is no value, and throughout if the cube is absent or misshapen."""
        dataset, picks = dataset_at(self.file, f"{self.group}/{name}"), self.thinned
        if dataset is None or dataset.shape != self.shape or dataset.dtype.kind != "f":
            return np.full(np.broadcast_to(0, self.shape[1:])[picks(0), picks(1)].shape, np.nan)
        values = np.asarray(dataset[self.level, picks(0), picks(1)], float)
        return np.where(abs(values) < 1e12, values, np.nan)

    def upward(self, latitude: Floats, longitude: Floats) -> Floats:
        """Earth-fixed, toward the sensor. Parts too long for a unit vector stay too long."""
        x, y = (self.read(f"losUnitVector{axis}")[..., None] for axis in "XY")
        east, north, up = local_axes(latitude, longitude)
        upward = x * east + y * north + np.sqrt(np.maximum(1 - x * x - y * y, 0)) * up
        return np.where((x == 0) & (y == 0), np.nan, upward)

    def ground(self, latitude: Floats, longitude: Floats) -> Floats:
        return to_cartesian(latitude, longitude, self.height_m)


def closing_speed(orbit: Orbit, time_s: Floats, ground: Floats, upward: Floats) -> Floats:
    """In m/s, when the sensor lies along `upward`; `time_s` is that of zero Doppler."""
    seen_s = time_s
    for _ in range(3):
        platform, velocity = state_at(orbit, seen_s)
        along = dot(ground + length(platform - ground)[..., None] * upward - platform, velocity)
        seen_s = np.clip(seen_s + along / dot(velocity, velocity), time_s - 30, time_s + 30)
    return -dot(upward, state_at(orbit, seen_s)[1])


def doppler_of(squint: float, frequency_hz: float) -> float:
    """Roughly, for a satellite."""
    return 2 * _SPEED_M_S * squint * frequency_hz / SPEED_OF_LIGHT


def shows_squint(doppler_hz: float, frequency_hz: float) -> bool:
    """Lines of sight at zero Doppler may only mean that their writer ignored the beam."""
    return abs(doppler_hz) > doppler_of(_ZERO_SQUINT, frequency_hz)


def doppler_fault(stated_hz: float, seen_hz: float, frequency_hz: float) -> str | None:
    apart = abs(stated_hz - seen_hz) > doppler_of(SIGHT_TOLERANCE, frequency_hz)
    if not (apart and shows_squint(seen_hz, frequency_hz)):
        return None
    return (
        f"its Doppler centroid of {stated_hz:.0f} Hz disagrees with the {seen_hz:.0f} Hz of its "
        "lines of sight"
    )
