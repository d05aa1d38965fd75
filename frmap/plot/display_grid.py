"""The grid that a plot shows: thinned to a picture's size, and measured on the ground."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.arrays import Floats
from frmap.errors import SceneError, SettingsError
from frmap.geometry.rays import missing_for_geometry, rays_of
from frmap.result_reader import ResultReader
from frmap.scene.dataset import DIMS
from frmap.scene.metadata import Metadata

#: Along each axis; about as many as a picture has pixels.
MOST_CELLS = 640
_NODES = 17


@dataclass(frozen=True)
class Ruler:
    """The borders of the cells along one axis."""

    edges: Floats
    name: str
    unit: str

    @property
    def length(self) -> float:
        return float(self.edges[-1] - self.edges[0])


def thinned(data: xr.Dataset, *names: str, most: int = MOST_CELLS) -> xr.Dataset:
    """These variables at every n-th window, computed. Picking keeps the noise as it is."""
    if not isinstance(data, xr.Dataset):
        raise SettingsError(
            f"a plot takes an xarray.Dataset, not a {type(data).__name__}",
            "Give it the whole output of frmap.estimate or frmap.retrieve.",
        )
    if missing := [name for name in names if name not in data]:
        remedy = "Give the output of frmap.retrieve."
        if "estimate" in missing:
            remedy = "Give the output of frmap.estimate or frmap.retrieve."
        elif "faraday" in data:
            remedy = 'The scene gave none; result.attrs["warnings"] says why.'
        raise SettingsError(f"there is no {' or '.join(missing)} to plot", remedy)
    data = data[list(names)]
    if set(data.dims) != set(DIMS) or not all(data.sizes.values()):
        raise SettingsError(
            f"a plot needs values on azimuth and range alone, not on {dict(data.sizes)}",
            'From frmap.compare, pick one first, as in .sel(estimator="chen3").',
        )
    for dim in DIMS:
        count = data.sizes[dim]
        picked = np.linspace(0, count - 1, -(-count // -(-count // most))).round().astype(int)
        backwards = data[dim].values[0] > data[dim].values[-1]
        data = data.isel({dim: picked[::-1] if backwards else picked})
    return data.transpose(*DIMS).compute()


def rulers(data: xr.Dataset) -> tuple[Ruler, Ruler]:
    """Azimuth and range: on the ground if there is an orbit, else by spacing, else in pixels.

    A geocoded scene is measured along its map's axes.
    """
    metadata = Metadata.from_attrs(data.attrs)
    lines, samples = _pixel_edges(data, 0), _pixel_edges(data, 1)
    if grid := metadata.map_grid:
        unit, size = ("°", 1.0) if grid.epsg == 4326 else ("km", 1e3)
        down, right = (lines - lines[0]) * grid.dy / size, (samples - samples[0]) * grid.dx / size
        return (
            Ruler(abs(down), "Grid south" if grid.dy < 0 else "Grid north", unit),
            Ruler(abs(right), "Grid east" if grid.dx > 0 else "Grid west", unit),
        )
    if metadata.geocoded:
        return Ruler(lines, "Row", "pixels"), Ruler(samples, "Column", "pixels")
    if on_ground := _ground_distances(metadata, lines, samples):
        (along, across), name = on_ground, "Ground range"
    elif metadata.azimuth_spacing_m and metadata.range_spacing_m:
        along = (lines - lines[0]) * metadata.azimuth_spacing_m
        across, name = (samples - samples[0]) * metadata.range_spacing_m, "Slant range"
    else:
        return Ruler(lines, "Azimuth", "lines"), Ruler(samples, "Range", "samples")
    unit, metres = ("km", 1e3) if max(along[-1], across[-1]) >= 2e3 else ("m", 1.0)
    return Ruler(along / metres, "Azimuth", unit), Ruler(across / metres, name, unit)


def limits(values: NDArray[Any], tail: float = 1.0, spreads: float = np.inf) -> tuple[float, float]:
    """Colour limits: without `tail` per cent at each end, and within `spreads` robust σ."""
    finite = values[np.isfinite(values)].astype(float)
    if not finite.size:
        return 0.0, 1.0
    low, lower, middle, upper, high = np.percentile(finite, [tail, 25, 50, 75, 100 - tail])
    if upper > lower:
        reach = spreads * (upper - lower) / 1.349
        low, high = max(low, middle - reach), min(high, middle + reach)
    # Anything narrower would show float32 rounding as structure.
    least = 1e-3 * abs(middle) or 1e-3
    margin = max(least - (high - low), 0) / 2
    return float(low - margin), float(high + margin)


def _pixel_edges(data: xr.Dataset, axis: int) -> Floats:
    """Halfway between the windows' centres, and at both ends as far as the windows reach."""
    centres = data[DIMS[axis]].values.astype(float)
    reach = (ResultReader(data).window or (1, 1))[axis] / 2
    first, last = ResultReader(data).extent(DIMS[axis]) or (min(centres[0], 0), np.inf)
    ends = max(centres[0] - reach, first - 0.5), min(centres[-1] + reach, last + 0.5)
    return np.concatenate([ends[:1], (centres[1:] + centres[:-1]) / 2, ends[1:]])


def _ground_distances(
    metadata: Metadata, lines: Floats, samples: Floats
) -> tuple[Floats, Floats] | None:
    """Metres from the first edge, down the middle column and along the middle line."""
    if missing_for_geometry(metadata):
        return None
    nodes = [np.linspace(edges[0], edges[-1], _NODES) for edges in (lines, samples)]
    try:
        ground = rays_of(metadata, *nodes).ground
    except SceneError:
        return None
    tracks = ground[:, _NODES // 2], ground[_NODES // 2]
    steps = [np.linalg.norm(np.diff(track, axis=0), axis=1) for track in tracks]
    # An aircraft's nearest samples can fall short of the ellipsoid, all on one spot.
    if not all((step > 1e-3).all() for step in steps):
        return None
    along, across = (np.append(0, np.cumsum(step)) for step in steps)
    return np.interp(lines, nodes[0], along), np.interp(samples, nodes[1], across)
