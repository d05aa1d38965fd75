"""An RSLC's timing, ranges and Doppler centroid, held against what else the file states."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frmap.arrays import Floats
from frmap.errors import SceneError
from frmap.findings import finding
from frmap.formats.nisar import annotation, cubes
from frmap.formats.nisar.layout import Layout, dataset_at
from frmap.formats.nisar.values import after, bounding_polygon, epoch_of, epsg_at, numbers, positive
from frmap.geometry.cross_check import cross_checked
from frmap.geometry.map_grid import is_map_crs, places_of
from frmap.geometry.rays import missing_for_geometry, pixel_of
from frmap.geometry.times import seconds_between
from frmap.pixels.interpolation import BilinearField
from frmap.scene.metadata import SPEED_OF_LIGHT, MapGrid, Metadata, Orbit

_NEEDED = (
    "frequency_hz",
    "start_time",
    "line_interval_s",
    "near_range_m",
    "range_spacing_m",
    "look_side",
    "orbit",
)
_DOPPLER_NODES = 9
#: The image may overrun its stated outline by these seconds, and these metres of slant range.
_SLACK = (0.3, 2000.0)
_TERRAIN_M = 6000.0


def read_metadata(file: Any, layout: Layout, shape: tuple[int, int], source: str) -> Metadata:
    swath, times = layout.images, f"{layout.product}/swaths/zeroDopplerTime"
    seconds, epoch = numbers(file, times, shape[0]), epoch_of(file, times)
    ranges = numbers(file, f"{swath}/slantRange", shape[1])
    first, last = (None, None) if seconds is None else (after(epoch, t) for t in seconds[[0, -1]])
    metadata = replace(
        annotation.shared_metadata(file, layout, source),
        frequency_hz=positive(file, f"{swath}/processedCenterFrequency"),
        start_time=first,
        line_interval_s=positive(file, f"{times}Spacing"),
        near_range_m=float(ranges[0]) if ranges is not None and ranges[0] > 0 else None,
        range_spacing_m=positive(file, f"{swath}/slantRangeSpacing"),
        azimuth_spacing_m=positive(file, f"{swath}/sceneCenterAlongTrackSpacing"),
        range_bandwidth_hz=positive(file, f"{swath}/processedRangeBandwidth"),
        azimuth_bandwidth_hz=positive(file, f"{swath}/processedAzimuthBandwidth"),
    )
    metadata = annotation.noting_absent(metadata, *_NEEDED)
    acquired_hz = positive(file, f"{swath}/acquiredCenterFrequency")
    stated = annotation.radar_limits(metadata, layout, acquired_hz)
    if seconds is None or ranges is None or first is None:
        return cross_checked(metadata, shape, stated)

    axes = _Axes(file, first, (seconds - seconds[0], ranges))
    metadata = replace(metadata, **_doppler(axes, layout, stated.most_doppler_hz))
    stated = replace(stated, last_time=last, far_range_m=float(ranges[-1]))
    if (grid := _Geolocation.of(axes, layout)) is None:
        return _held_to_outline(cross_checked(metadata, shape, stated), axes, layout)
    if fault := grid.fault():
        # The corners are placed by the same wrong axes, so nothing is repaired to fit them.
        return annotation.contradicted(cross_checked(metadata, shape, stated), fault)
    stated = replace(stated, places=grid.corners(), height_m=grid.layer.height_m)
    return _held_to_squint(cross_checked(metadata, shape, stated), grid)


@dataclass(frozen=True)
class _Axes:
    file: Any
    start: np.datetime64
    #: Each line's seconds after `start`, and each sample's slant range.
    values: tuple[Floats, Floats]

    def of_table(self, group: str) -> tuple[Floats, Floats] | None:
        """The same for a table in `group`, if both ascend."""
        name = f"{group}/zeroDopplerTime"
        seconds, epoch = numbers(self.file, name, None), epoch_of(self.file, name)
        ranges = numbers(self.file, f"{group}/slantRange", None)
        if seconds is None or ranges is None or epoch is None:
            return None
        found = seconds + seconds_between(self.start, epoch), ranges
        return found if all((np.diff(axis) > 0).all() for axis in found) and ranges[0] > 0 else None

    def positions(self, axis: int, values: Floats) -> Floats:
        own = self.values[axis]
        step = (own[-1] - own[0]) / (len(own) - 1) if own[-1] != own[0] else np.nan
        return np.asarray((values - own[0]) / step)

    def lie_within(self, axis: int, outline: Floats, slack: float) -> bool:
        own = self.values[axis]
        return bool(outline.min() - slack <= own.min() and own.max() <= outline.max() + slack)


def _doppler(axes: _Axes, layout: Layout, most_hz: float) -> dict[str, Any]:
    group = f"{layout.parameters}/frequency{layout.band}"
    dataset = dataset_at(axes.file, f"{group}/dopplerCentroid")
    if dataset is None or dataset.dtype.kind != "f" or not 0 < (dataset.size or 0) < 10**7:
        return {}
    table = np.asarray(dataset[()], float)
    if not (finite := table[np.isfinite(table)]).size:
        return {}
    typical = float(np.median(finite))
    # The table's axes are beside it, or in early files one group up.
    nodes = axes.of_table(group) or axes.of_table(layout.parameters)
    if nodes is None or table.shape != tuple(map(len, nodes)):
        return {"doppler_centroid_hz": typical}
    picks = [np.linspace(0, len(own) - 1, _DOPPLER_NODES).astype(int) for own in axes.values]
    # Held level beyond the table's ends, where a slope would run away.
    wanted = (
        own[pick].clip(*node[[0, -1]])
        for own, pick, node in zip(axes.values, picks, nodes, strict=True)
    )
    hertz = BilinearField(table, *nodes)(*wanted)
    if not (abs(hertz) <= most_hz).all():
        return {"doppler_centroid_hz": typical}
    return {
        "doppler_centroid_hz": float(hertz[_DOPPLER_NODES // 2, _DOPPLER_NODES // 2]),
        "doppler_table": BilinearField.on(hertz, *picks),
    }


@dataclass(frozen=True)
class _Geolocation:
    """The product's geolocation grid: places, at times and ranges."""

    axes: _Axes
    nodes: tuple[Floats, Floats]
    layer: cubes.CubeLevel
    latitude: Floats
    longitude: Floats

    @classmethod
    def of(cls, axes: _Axes, layout: Layout) -> "_Geolocation | None":
        group = f"{layout.product}/metadata/geolocationGrid"
        nodes, epsg = axes.of_table(group), epsg_at(axes.file, f"{group}/epsg")
        if nodes is None or epsg is None or not is_map_crs(epsg):
            return None
        if (layer := cubes.CubeLevel.of(axes.file, group, *map(len, nodes))) is None:
            return None
        y, x = layer.read("coordinateY"), layer.read("coordinateX")
        latitude, longitude = places_of(MapGrid(epsg, 0, 0, 1, 1), y, x)
        known = np.isfinite(latitude) & np.isfinite(longitude) & ((x != 0) | (y != 0))
        latitude, longitude = (np.where(known, part, np.nan) for part in (latitude, longitude))
        return cls(axes, nodes, layer, latitude, longitude) if known.any() else None

    def corners(self) -> list[tuple[float, float, float, float]]:
        """The nodes with a place that are nearest the image's corners."""
        lines, samples = (self.axes.positions(axis, self._picked(axis)) for axis in (0, 1))
        places = np.stack(
            np.broadcast_arrays(lines[:, None], samples, self.latitude, self.longitude), -1
        )
        places = places[np.isfinite(places).all(-1)]
        ends = [(0, len(own) - 1) for own in self.axes.values]
        nearest = {
            int(np.argmin(np.hypot(places[:, 0] - line, places[:, 1] - sample)))
            for line in ends[0]
            for sample in ends[1]
            if len(places)
        }
        return [tuple(places[index].tolist()) for index in sorted(nearest)]

    def fault(self) -> str | None:
        """The corners cannot show a wrong axis, since they are placed by the same axes."""
        for axis, name in enumerate(("times", "slant ranges")):
            nodes = self.nodes[axis]
            # A grid may stop one step short of the image's end; one of a single node is anywhere.
            step = np.diff(nodes).max() if len(nodes) > 1 else np.ptp(self.axes.values[axis])
            if not self.axes.lie_within(axis, nodes, _SLACK[axis] + step):
                return f"its pixels' {name} lie outside its geolocation grid"
        return None

    def closing_speed(self, orbit: Orbit) -> float | None:
        """That of the lines of sight, in m/s."""
        upward = self.layer.upward(self.latitude, self.longitude)
        if not (known := np.isfinite(upward).all(-1)).any():
            return None
        time_s = seconds_between(orbit.epoch, self.axes.start) + self._picked(0)[:, None]
        ground = self.layer.ground(self.latitude[known], self.longitude[known])
        time_s = np.broadcast_to(time_s, known.shape)[known]
        return float(np.median(cubes.closing_speed(orbit, time_s, ground, upward[known])))

    def _picked(self, axis: int) -> Floats:
        return self.nodes[axis][self.layer.thinned(axis)]


def _held_to_squint(metadata: Metadata, grid: _Geolocation) -> Metadata:
    """The grid's lines of sight check the Doppler centroid, or stand in for it."""
    orbit, hertz = metadata.orbit, metadata.frequency_hz
    if orbit is None or hertz is None or metadata.airborne or metadata.geometry_fault:
        return metadata
    if (closing := grid.closing_speed(orbit)) is None:
        return metadata
    seen_hz = 2 * closing * hertz / SPEED_OF_LIGHT
    if (stated_hz := metadata.doppler_centroid_hz) is not None:
        return annotation.contradicted(metadata, cubes.doppler_fault(stated_hz, seen_hz, hertz))
    possible = abs(seen_hz) < cubes.doppler_of(cubes.MOST_SQUINT, hertz)
    usable = possible and cubes.shows_squint(seen_hz, hertz)
    return replace(metadata, doppler_centroid_hz=seen_hz) if usable else metadata


def _held_to_outline(metadata: Metadata, axes: _Axes, layout: Layout) -> Metadata:
    """Without a geolocation grid: the image must lie within the stated polygon or times."""
    if missing_for_geometry(metadata):
        return metadata
    polygon = bounding_polygon(axes.file, layout)
    if polygon is None:
        fault = annotation.time_fault(axes.file, layout, axes.start, 1.0)
        return annotation.contradicted(metadata, fault)
    if _is_inside(metadata, axes, polygon):
        return metadata
    turned = replace(metadata, look_side="left" if metadata.look_side == "right" else "right")
    if _is_inside(turned, axes, polygon):
        note = finding("header-repaired", fields="look side", witness="its bounding polygon")
        return turned.with_notes(note)
    fault = "its orbit, timing and ranges do not lead to its bounding polygon"
    return annotation.contradicted(metadata, fault)


def _is_inside(metadata: Metadata, axes: _Axes, polygon: Floats) -> bool:
    longitude, latitude, *height = polygon.T
    try:
        lines, samples = pixel_of(metadata, latitude, longitude, *height)
    except SceneError:
        return False
    # A cropped file may keep the whole frame's polygon, but not its whole orbit.
    if not (seen := np.isfinite(lines)).any():
        return False
    seconds = lines[seen] * (metadata.line_interval_s or 0)
    ranges = axes.values[1][0] + samples[seen] * (metadata.range_spacing_m or 0)
    reach = _SLACK[1] + _TERRAIN_M * (not height)
    return axes.lie_within(0, seconds, _SLACK[0]) and axes.lie_within(1, ranges, reach)
