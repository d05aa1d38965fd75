"""Where rays cross the thin ionospheric shell, and the rotation per TECU there."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frmap.arrays import Floats
from frmap.geometry.chebyshev_grid import ChebyshevAxis, ChebyshevGrid
from frmap.geometry.ellipsoid import (
    dot,
    length,
    local_axes,
    point_at_height,
    to_cartesian,
    to_geodetic,
)
from frmap.geometry.rays import Rays, lacking_geometry, rays_of
from frmap.geometry.times import later
from frmap.ionosphere.geomagnetic_field import check_date, field_nt
from frmap.scene.metadata import Metadata
from frmap.settings import IonosphereSettings

#: K = e³ / (8 π² c ε0 m²), in SI units.
FARADAY_CONSTANT = 23_648.0
ELECTRONS_PER_TECU = 1e16
#: Standard deviation of the height at which the electrons really sit.
SHELL_HEIGHT_STD_M = 50e3
_MOST_NODES = 65
#: On a map nothing is singular at nadir.
_MAP_NODES = 11


@dataclass(frozen=True)
class PiercePoints:
    """The state of each ray at its pierce point. Angles are in degrees."""

    latitude: Floats
    longitude: Floats
    #: The platform's altitude. Below the shell, the platform stands in for the pierce point.
    altitude_m: Floats
    cos_zenith: Floats
    #: B·k, with k the downward ray.
    field_along_ray_nt: Floats
    #: Cosine of the angle between B and k.
    alignment: Floats
    #: σ = K (B·k) / f²: one-way rotation per slant TECU (equation 9).
    deg_per_tecu: Floats
    #: How far σ, and σ sec χ, move when the shell is lowered by its uncertainty.
    slant_shift: Floats
    vertical_shift: Floats


def degrees_per_tecu(along_ray_nt: Floats, frequency_hz: float) -> Floats:
    """σ = K (B·k) / f² (equation 9)."""
    radians = FARADAY_CONSTANT * 1e-9 * along_ray_nt * ELECTRONS_PER_TECU / frequency_hz**2
    return np.asarray(np.degrees(radians))


def pierce_shell(
    rays: Rays, time: np.datetime64, frequency_hz: float, settings: IonosphereSettings
) -> PiercePoints:
    """The pierce points of rays of any shape, with the field at `time` (UTC)."""
    check_date(time)
    altitude = rays.altitude_m
    shell = np.minimum(1e3 * settings.shell_height, altitude)
    heights = np.stack([shell, np.maximum(shell - SHELL_HEIGHT_STD_M, 0)])
    if settings.geometry == "paper":
        # Equation 19 is B·k for a ray that heads east, with B taken straight above the target.
        latitude, longitude, terrain = to_geodetic(np.stack([rays.ground] * 2))
        east, _, up = local_axes(latitude, longitude)
        incidence = np.radians(rays.incidence_deg)[..., None]
        downward = np.sin(incidence) * east - np.cos(incidence) * up
        pierce = to_cartesian(latitude, longitude, heights)
        cos_zenith = (altitude - terrain) / rays.slant_range_m
    else:
        downward = -rays.upward
        pierce = point_at_height(rays.ground, -downward, heights)
        latitude, longitude, _ = to_geodetic(pierce)
        cos_zenith = -dot(downward, local_axes(latitude, longitude)[2])
    field = field_nt(pierce, time)
    along = dot(field, downward)
    slant = degrees_per_tecu(along, frequency_hz)
    vertical = slant / cos_zenith
    return PiercePoints(
        latitude=latitude[0],
        longitude=longitude[0],
        altitude_m=altitude,
        cos_zenith=cos_zenith[0],
        field_along_ray_nt=along[0],
        alignment=along[0] / length(field[0]),
        deg_per_tecu=slant[0],
        slant_shift=slant[1] - slant[0],
        vertical_shift=vertical[1] - vertical[0],
    )


@dataclass(frozen=True)
class PierceGrid:
    """A scene's rays and pierce points on a few nodes; properties give (azimuth, range) maps."""

    grid: ChebyshevGrid
    rays: Rays
    crossing: PiercePoints
    #: UTC of the middle line.
    time: np.datetime64
    frequency_hz: float

    @property
    def deg_per_tecu(self) -> NDArray[np.float32]:
        """One-way rotation in degrees per slant TECU; positive where B points down the ray."""
        return self.grid.fill(self.crossing.deg_per_tecu)

    @property
    def cos_zenith(self) -> NDArray[np.float32]:
        """VTEC / STEC."""
        return self.grid.fill(self.crossing.cos_zenith)

    @property
    def ground(self) -> tuple[Floats, Floats]:
        """Latitude and longitude where the rays end, degrees."""
        return self.grid.fill_positions(*to_geodetic(self.rays.ground)[:2])

    @property
    def pierce(self) -> tuple[Floats, Floats]:
        """Latitude and longitude where the rays cross the shell, degrees."""
        return self.grid.fill_positions(self.crossing.latitude, self.crossing.longitude)


def trace_to_shell(
    metadata: Metadata, azimuth: ArrayLike, range: ArrayLike, settings: IonosphereSettings
) -> PierceGrid:
    """Trace a scene's rays to the shell, for 1-D `azimuth` and `range` pixel positions."""
    start, interval, hertz = metadata.start_time, metadata.line_interval_s, metadata.frequency_hz
    interval = 0.0 if metadata.geocoded else interval
    if start is None or interval is None or hertz is None:
        raise lacking_geometry(metadata)
    lines, samples = ([float(np.min(axis)), float(np.max(axis))] for axis in (azimuth, range))
    corners = rays_of(metadata, lines, samples)
    duration_s = (lines[1] - lines[0]) * interval
    counts = min(7 + int(duration_s / 20), _MOST_NODES), _range_nodes(corners)
    if metadata.geocoded:
        counts = _MAP_NODES, _MAP_NODES
    grid = ChebyshevGrid(*map(ChebyshevAxis.over, (azimuth, range), counts))
    rays = rays_of(metadata, grid.azimuth.nodes, grid.range.nodes)
    time = later(start, sum(lines) / 2 * interval)
    return PierceGrid(grid, rays, pierce_shell(rays, time, hertz, settings), time, hertz)


def _range_nodes(corners: Rays) -> int:
    """Enough for seven digits. Ground range has a branch point at nadir, which sets the rate."""
    near, far = corners.slant_range_m.min(), corners.slant_range_m.max()
    clearance = 1 + 2 * (near - corners.altitude_m.max()) / max(far - near, 1)
    digits_per_node = np.arccosh(max(clearance, 1.001)) / np.log(10)
    return int(np.clip(np.ceil(7 / digits_per_node), 5, _MOST_NODES))
