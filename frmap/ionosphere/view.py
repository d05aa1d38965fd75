"""How a scene looks through the ionosphere: its rays and the field along them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frmap.ionosphere.coarse import Axis, CoarseGrid
from frmap.ionosphere.ellipsoid import Floats, to_geodetic
from frmap.ionosphere.geometry import Rays, lacking_geometry, rays_of
from frmap.ionosphere.shell import Crossing, cross_shell
from frmap.ionosphere.times import later
from frmap.metadata import Metadata
from frmap.settings import IonosphereSettings

_MOST_NODES = 65


@dataclass(frozen=True)
class View:
    """Kept on coarse nodes. Each property interpolates to the (azimuth, range) grid anew."""

    grid: CoarseGrid
    rays: Rays
    crossing: Crossing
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
        """Latitude and longitude on the ellipsoid, degrees."""
        return self.grid.fill_positions(*to_geodetic(self.rays.ground)[:2])

    @property
    def pierce(self) -> tuple[Floats, Floats]:
        """Latitude and longitude where the rays cross the shell, degrees."""
        return self.grid.fill_positions(self.crossing.latitude, self.crossing.longitude)


def trace(
    metadata: Metadata, azimuth: ArrayLike, range: ArrayLike, settings: IonosphereSettings
) -> View:
    """The view on the grid of 1-D `azimuth` and `range` pixel positions."""
    start, interval, hertz = metadata.start_time, metadata.line_interval_s, metadata.frequency_hz
    if start is None or interval is None or hertz is None:
        raise lacking_geometry(metadata)
    lines, samples = ([float(np.min(axis)), float(np.max(axis))] for axis in (azimuth, range))
    corners = rays_of(metadata, lines, samples)
    duration_s = (lines[1] - lines[0]) * interval
    grid = CoarseGrid(
        Axis.over(azimuth, min(7 + int(duration_s / 20), _MOST_NODES)),
        Axis.over(range, _range_nodes(corners)),
    )
    rays = rays_of(metadata, grid.azimuth.nodes, grid.range.nodes)
    time = later(start, sum(lines) / 2 * interval)
    return View(grid, rays, cross_shell(rays, time, hertz, settings), time, hertz)


def _range_nodes(corners: Rays) -> int:
    """Enough for seven digits. Ground range has a branch point at nadir, which sets the rate."""
    near, far = corners.slant_range_m.min(), corners.slant_range_m.max()
    clearance = 1 + 2 * (near - corners.altitude_m.max()) / max(far - near, 1)
    digits_per_node = np.arccosh(max(clearance, 1.001)) / np.log(10)
    return int(np.clip(np.ceil(7 / digits_per_node), 5, _MOST_NODES))
