"""The geometry of a GSLC or GCOV: its map grid and orbit, held against its `radarGrid` cubes.

The cubes are NaN outside the swath, and too large for a scene's attributes. So the rays come from
the orbit, and the cubes give the time of the pass and the beam's Doppler centroid over the map.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frmap.arrays import Floats
from frmap.findings import finding
from frmap.formats.nisar import annotation, cubes
from frmap.formats.nisar.layout import Layout, dataset_at
from frmap.formats.nisar.values import after, epoch_of, epsg_at, numbers, positive, text, utc
from frmap.geometry.cross_check import StatedGeometry
from frmap.geometry.ellipsoid import dot, length, local_axes, to_cartesian, unit
from frmap.geometry.header_limits import without_impossible
from frmap.geometry.map_grid import is_map_crs, places_of, positions_of
from frmap.geometry.orbit import state_at
from frmap.geometry.rays import time_seen
from frmap.geometry.times import seconds_between
from frmap.pixels.interpolation import BilinearField
from frmap.scene.metadata import SPEED_OF_LIGHT, MapGrid, Metadata, Orbit

#: A smaller error, on the ground or in slant range, moves TEC by under 0.5 %.
_TOLERANCE_M = 4000.0
_TOLERANCE_S = 0.6
#: A partial swath may miss the middle of its frame, whose time can then be this far out.
_FRAME_S = 30.0


def read_metadata(file: Any, layout: Layout, shape: tuple[int, int], source: str) -> Metadata:
    grids = layout.images
    swath = f"{layout.product}/metadata/sourceData/swaths/frequency{layout.band}"

    def radar(name: str) -> float | None:
        processed = f"processed{name[0].upper()}{name[1:]}"
        return positive(file, f"{grids}/{name}", f"{swath}/{name}", f"{swath}/{processed}")

    metadata = replace(
        annotation.shared_metadata(file, layout, source),
        geocoded=True,
        map_grid=_map_grid(file, grids, shape),
        frequency_hz=radar("centerFrequency"),
        start_time=utc(text(file, layout.identification("zeroDopplerStartTime"))),
        range_bandwidth_hz=radar("rangeBandwidth"),
        azimuth_bandwidth_hz=radar("azimuthBandwidth"),
        doppler_centroid_hz=_stated_doppler(file, layout),
    )
    metadata = annotation.noting_absent(metadata, "frequency_hz", "map_grid", "orbit")
    limits = annotation.radar_limits(metadata, layout, positive(file, f"{swath}/centerFrequency"))
    most = limits.most_doppler_hz
    metadata = without_impossible(metadata, doppler_centroid_hz=(-most, most))
    metadata = annotation.contradicted(metadata, _frequency_fault(metadata, limits))
    if (grid := metadata.map_grid) is None:
        return metadata
    nodes = _Nodes.of(file, layout)
    if fault := _grid_fault(file, grids, grid, shape, nodes):
        return replace(annotation.contradicted(metadata, fault), map_grid=None)
    if (orbit := metadata.orbit) is None or metadata.geometry_fault:
        return metadata
    middle = to_cartesian(*places_of(grid, (shape[0] - 1) / 2, (shape[1] - 1) / 2), 0.0)
    metadata = _timed(metadata, orbit, middle, nodes)
    if nodes is None and metadata.start_time is not None:
        fault = annotation.time_fault(file, layout, metadata.start_time, _FRAME_S)
        metadata = annotation.contradicted(metadata, fault)
    elif nodes is not None and not metadata.geometry_fault:
        metadata = _along_the_cubes(metadata, orbit, grid, shape, nodes, most)
    if metadata.doppler_centroid_hz is None and not metadata.geometry_fault:
        return metadata.with_notes(finding("zero-doppler-assumed"))
    return metadata


@dataclass(frozen=True)
class _Nodes:
    """The cubes' nodes that lie in the swath, flattened."""

    grid: MapGrid
    shape: tuple[int, int]
    latitude: Floats
    longitude: Floats
    ground: Floats
    epoch: np.datetime64
    time_s: Floats
    range_m: Floats
    incidence_deg: Floats
    upward: Floats

    @classmethod
    def of(cls, file: Any, layout: Layout) -> "_Nodes | None":
        group = f"{layout.product}/metadata/radarGrid"
        times = dataset_at(file, f"{group}/zeroDopplerAzimuthTime")
        epoch = epoch_of(file, f"{group}/zeroDopplerAzimuthTime")
        if epoch is None or times.ndim != 3:
            return None
        shape = times.shape[1:]
        grid = _map_grid(file, group, shape, epsg_at(file, f"{layout.images}/projection"))
        if grid is None or (layer := cubes.CubeLevel.of(file, group, *shape)) is None:
            return None
        rows, columns = (np.arange(shape[axis])[layer.thinned(axis)] for axis in (0, 1))
        latitude, longitude = places_of(grid, rows[:, None], columns)
        time_s = layer.read("zeroDopplerAzimuthTime")
        if not (known := np.isfinite(time_s) & np.isfinite(latitude)).any():
            return None
        upward = layer.upward(*(np.where(known, part, 0) for part in (latitude, longitude)))
        others = (time_s, layer.read("slantRange"), layer.read("incidenceAngle"), upward)
        places = latitude[known], longitude[known]
        return cls(grid, shape, *places, layer.ground(*places), epoch, *(x[known] for x in others))


def _map_grid(
    file: Any, group: str, shape: tuple[int, int], epsg: int | None = None
) -> MapGrid | None:
    """None unless both axes are evenly spaced, and the corners are on the Earth."""
    epsg, ends = epsg_at(file, f"{group}/projection") or epsg, []
    for name, size in zip("yx", shape, strict=True):
        if (axis := numbers(file, f"{group}/{name}Coordinates", size)) is None:
            return None
        stated = numbers(file, f"{group}/{name}CoordinateSpacing")
        lone = 0.0 if stated is None else stated[0]
        step = float((axis[-1] - axis[0]) / (size - 1) if size > 1 else lone)
        if not abs(axis - axis[0] - step * np.arange(size)).max() < 0.25 * abs(step):
            return None
        ends.append((float(axis[0]), step))
    if epsg is None or not is_map_crs(epsg):
        return None
    (y, dy), (x, dx) = ends
    grid = MapGrid(epsg, x, y, dx, dy)
    return grid if np.isfinite(_corners(grid, shape)).all() else None


def _corners(grid: MapGrid, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    return places_of(grid, [[0], [shape[0] - 1]], [0, shape[1] - 1])


def _grid_fault(
    file: Any, group: str, grid: MapGrid, shape: tuple[int, int], nodes: _Nodes | None
) -> str | None:
    metres = 111e3 if grid.epsg == 4326 else 1.0
    for name, step, size in (("y", grid.dy, shape[0]), ("x", grid.dx, shape[1])):
        stated = numbers(file, f"{group}/{name}CoordinateSpacing")
        if stated is not None and abs(abs(stated[0]) - abs(step)) * size * metres > _TOLERANCE_M:
            return f"its {name}Coordinates disagree with its {name}CoordinateSpacing"
    if nodes is None:
        return None
    inside = positions_of(nodes.grid, *_corners(grid, shape))
    metres = 111e3 if nodes.grid.epsg == 4326 else 1.0
    for at, size, step in zip(inside, nodes.shape, (nodes.grid.dy, nodes.grid.dx), strict=True):
        slack = 1 + _TOLERANCE_M / abs(step * metres)
        if not (at.min() > -slack and at.max() < size - 1 + slack):
            return "its map coordinates and projection put it outside its own radarGrid cubes"
    return None


def _frequency_fault(metadata: Metadata, limits: StatedGeometry) -> str | None:
    found, expected = metadata.frequency_hz, limits.frequency_hz
    if not (found and expected) or abs(found / expected - 1) <= limits.frequency_share:
        return None
    return f"its frequency of {found / 1e6:.6g} MHz is not in its band, at {expected / 1e6:.6g} MHz"


def _stated_doppler(file: Any, layout: Layout) -> float | None:
    """The median of the table that was copied from the RSLC, or of its geocoded form."""
    copied = f"{layout.product}/metadata/sourceData/processingInformation/parameters"
    for group in (copied, layout.parameters):
        dataset = dataset_at(file, f"{group}/frequency{layout.band}/dopplerCentroid")
        if dataset is not None and dataset.dtype.kind == "f" and 0 < (dataset.size or 0) < 10**7:
            table = np.ravel(dataset[()])
            if (finite := table[np.isfinite(table)]).size:
                return float(np.median(finite))
    return None


def _timed(metadata: Metadata, orbit: Orbit, middle: Floats, nodes: _Nodes | None) -> Metadata:
    """With the time and the side at which the orbit passes the middle of the map."""
    near_s = float(orbit.time_s.mean())
    if nodes is not None:
        near_s = seconds_between(orbit.epoch, nodes.epoch) + float(np.median(nodes.time_s))
    elif metadata.start_time is not None:
        near_s = seconds_between(orbit.epoch, metadata.start_time)
    time_s = time_seen(orbit, middle, near_s)
    if not np.isfinite(time_s):
        return annotation.contradicted(metadata, "its orbit does not pass its map coordinates")
    platform, velocity = state_at(orbit, time_s)
    side: Any = "right" if dot(middle - platform, np.cross(velocity, platform)) > 0 else "left"
    if metadata.look_side not in (None, side):
        if nodes is None:
            return annotation.contradicted(metadata, "its map lies on the wrong side of its orbit")
        note = finding("header-repaired", fields="look side", witness="its cubes")
        metadata = metadata.with_notes(note)
    within_s = float(np.clip(time_s, *orbit.time_s[[0, -1]]))
    return replace(metadata, start_time=after(orbit.epoch, within_s), look_side=side)


def _along_the_cubes(
    metadata: Metadata,
    orbit: Orbit,
    grid: MapGrid,
    shape: tuple[int, int],
    nodes: _Nodes,
    most_hz: float,
) -> Metadata:
    """With the Doppler centroid at which the orbit gives the cubes' lines of sight."""
    stated_s = seconds_between(orbit.epoch, nodes.epoch) + nodes.time_s
    time_s = time_seen(orbit, nodes.ground, float(np.median(stated_s)))
    if not np.isfinite(time_s).any() or _typical(time_s - stated_s) > _TOLERANCE_S:
        return annotation.contradicted(metadata, "its orbit disagrees with its cubes' times")
    if _typical(length(state_at(orbit, time_s)[0] - nodes.ground) - nodes.range_m) > _TOLERANCE_M:
        return annotation.contradicted(metadata, "its orbit disagrees with its cubes' slant ranges")
    closing = cubes.closing_speed(orbit, time_s, nodes.ground, nodes.upward)
    if not (known := np.isfinite(closing)).any() or not (frequency_hz := metadata.frequency_hz):
        return metadata

    hertz = 2 * closing[known] * frequency_hz / SPEED_OF_LIGHT
    table = _plane(*positions_of(grid, nodes.latitude[known], nodes.longitude[known]), hertz, shape)
    seen_s = time_seen(orbit, nodes.ground, float(np.median(stated_s)), closing)
    upward = unit(state_at(orbit, seen_s)[0] - nodes.ground)
    incidence = np.arccos(dot(upward, local_axes(nodes.latitude, nodes.longitude)[2]).clip(-1, 1))
    misses = length(upward - nodes.upward), incidence - np.radians(nodes.incidence_deg)
    if max(map(_typical, misses)) > cubes.SIGHT_TOLERANCE or not abs(table.values).max() < most_hz:
        cause = "its orbit disagrees with its cubes' lines of sight or incidence angles"
        return annotation.contradicted(metadata, cause)
    centroid = float(table.values.mean())
    if (stated_hz := metadata.doppler_centroid_hz) is not None:
        typical = float(np.median(hertz))
        if fault := cubes.doppler_fault(stated_hz, typical, frequency_hz):
            return annotation.contradicted(metadata, fault)
        if not cubes.shows_squint(typical, frequency_hz):
            return metadata
    return replace(metadata, doppler_centroid_hz=centroid, doppler_table=table)


def _typical(misses: Floats) -> float:
    """The median size; 0 for a cube without values, which is no witness."""
    known = misses[np.isfinite(misses)]
    return float(np.median(abs(known))) if known.size else 0.0


def _plane(rows: Floats, columns: Floats, values: Floats, shape: tuple[int, int]) -> BilinearField:
    """Fitted to scattered values, so that it reaches into the frame's empty corners."""
    down, across = rows.mean(), columns.mean()
    design = np.c_[rows - down, columns - across]
    slopes = np.linalg.lstsq(design, values - values.mean(), rcond=1e-2)[0]
    ends = [np.array([0.0, size - 1]) for size in shape]
    corners = slopes[0] * (ends[0][:, None] - down) + slopes[1] * (ends[1] - across)
    return BilinearField.on(values.mean() + corners, *ends)
