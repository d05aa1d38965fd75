"""The platform's path: interpolated between state vectors, or modelled as a circular orbit."""

import numpy as np
from numpy.typing import NDArray

from frmap.arrays import Floats
from frmap.errors import SceneError
from frmap.geometry.ellipsoid import dot, length, unit
from frmap.geometry.times import later, stamp
from frmap.scene.metadata import Orbit
from frmap.wording import option

EARTH_GM = 3.986004418e14  # m³/s²
EARTH_SPIN = np.array([0.0, 0.0, 7.292115e-5])  # rad/s
#: Across this gap a cubic strays about 80 m from a low orbit; across the usual 60 s, 0.3 m.
MAX_GAP_S = 240.0
VECTOR_SPACING_S = 10.0


def check_coverage(orbit: Orbit, time_s: Floats, source: str | None) -> None:
    """Refuse times that could be reached only by extrapolation, or across a long gap."""
    first, last = float(time_s.min()), float(time_s.max())
    remedy = (
        "Check the product's orbit and timing, or describe the pass with "
        f"{option('with_acquisition')}."
    )
    if first < orbit.time_s[0] - 1e-5 or last > orbit.time_s[-1] + 1e-5:
        raise SceneError(
            f"the orbit ({_span(orbit, orbit.time_s[0], orbit.time_s[-1])}) does not cover "
            f"the scene ({_span(orbit, first, last)})",
            remedy,
            source,
        )
    start, stop = _interval(orbit, np.array([first, last]))
    gap = np.diff(orbit.time_s[start : stop + 2]).max()
    if gap > MAX_GAP_S:
        raise SceneError(f"the orbit has a gap of {gap:.0f} s during the scene", remedy, source)


def state_at(orbit: Orbit, time_s: Floats) -> tuple[Floats, Floats]:
    """Position (m) and velocity (m/s), each (..., 3), at `time_s` seconds after the epoch.

    This is SciPy's `CubicHermiteSpline`, whose import would add 0.15 s to every run.
    """
    index = _interval(orbit, time_s)
    gap = (orbit.time_s[index + 1] - orbit.time_s[index])[..., None]
    x = (time_s - orbit.time_s[index])[..., None] / gap
    chord = (orbit.position_m[index + 1] - orbit.position_m[index]) / gap
    before, after = orbit.velocity_m_s[index], orbit.velocity_m_s[index + 1]
    square, cube = 3 * chord - 2 * before - after, before + after - 2 * chord
    position = orbit.position_m[index] + gap * x * (before + x * (square + x * cube))
    return position, before + x * (2 * square + 3 * x * cube)


def circular_orbit(
    position: Floats, direction: Floats, epoch: np.datetime64, reach_s: float
) -> Orbit:
    """A Kepler circle under which the Earth turns, for at least `reach_s` either side of `epoch`.

    At `epoch` the platform is at `position` and its Earth-fixed velocity points along the unit
    `direction`, which must be perpendicular to `position`.
    """
    radius = length(position)
    carried = np.cross(EARTH_SPIN, position)
    along = dot(carried, direction)
    speed = np.sqrt(along**2 + EARTH_GM / radius - dot(carried, carried)) - along
    ahead = radius * unit(speed * direction + carried)
    rate = np.sqrt(EARTH_GM / radius**3)

    count = int(np.ceil(reach_s / VECTOR_SPACING_S))
    time_s = VECTOR_SPACING_S * np.arange(-count, count + 1, dtype=float)
    cos, sin = np.cos(rate * time_s)[:, None], np.sin(rate * time_s)[:, None]
    positions = _earth_fixed(cos * position + sin * ahead, time_s)
    velocities = _earth_fixed(rate * (cos * ahead - sin * position), time_s)
    return Orbit(epoch, time_s, positions, velocities - np.cross(EARTH_SPIN, positions))


def _earth_fixed(inertial: Floats, time_s: Floats) -> Floats:
    turned = (inertial[:, 0] + 1j * inertial[:, 1]) * np.exp(-1j * EARTH_SPIN[2] * time_s)
    return np.stack([turned.real, turned.imag, inertial[:, 2]], -1)


def _interval(orbit: Orbit, time_s: Floats) -> NDArray[np.intp]:
    index = np.searchsorted(orbit.time_s, time_s, side="right") - 1
    return np.asarray(np.clip(index, 0, len(orbit.time_s) - 2))


def _span(orbit: Orbit, first: float, last: float) -> str:
    return f"{stamp(later(orbit.epoch, first))} to {stamp(later(orbit.epoch, last))}"
