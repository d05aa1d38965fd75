"""A north-up raster over a grid of cells: which cell each of its pixels lies in.

The cells are found by Newton's method on a coarse grid. GDAL's warper finds the same ones from
geolocation arrays, but takes ten times as long.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.arrays import Floats
from frmap.pixels.interpolation import BilinearField
from frmap.scene.dataset import DIMS
from frmap.scene.metadata import MapGrid

#: A projection turns latitude and longitude into x + iy in metres.
Projection = Callable[[Floats, Floats], NDArray[Any]]

#: A lone cell has no neighbour to tell its size, so it is given this one.
_LONE_CELL_M = 100.0
_FEWEST_PIXELS, _MOST_PIXELS = 64**2, 4096**2
#: Pixels are made small enough to tell the closest cells apart, until there are this many.
_CHEAP_PIXELS = 640**2
_LONGEST_SIDE = 2**14
_NODES = 65
#: The radar position is solved for at every so many pixels, and interpolated between.
_STRIDE = 8
_ROWS_AT_ONCE = 128
#: No point is further than this from the centre of its pixel, measured in pixels.
_HALF_DIAGONAL = 0.72


@dataclass(frozen=True)
class NorthUp:
    #: `left` and `top` are the first pixel's outer corner. The step `dy` is negative.
    left: float
    top: float
    dx: float
    dy: float
    #: Each pixel holds the flat index of its cell, or -1 if it is outside the scene.
    cells: NDArray[Any]

    @classmethod
    def over(
        cls,
        latitude: xr.DataArray,
        longitude: xr.DataArray,
        project: Projection,
        pixels: tuple[int, int] = (_FEWEST_PIXELS, _MOST_PIXELS),
    ) -> Self:
        """In metres, over the cells at these (azimuth, range) places. A pixel has at most the
        area of a cell, as far as the fewest and most `pixels` allow.
        """
        # Windows cut at the scene's edge can share a centre; the first of them stands for all.
        centres, firsts = zip(
            *(np.unique(latitude[dim].values.astype(float), return_index=True) for dim in DIMS),
            strict=True,
        )
        picks = [
            np.unique(np.linspace(0, len(axis) - 1, _NODES).round().astype(int)) for axis in centres
        ]
        nodes = np.ix_(*(first[pick] for first, pick in zip(firsts, picks, strict=True)))
        to_map = _RadarToMap.through(
            [axis[pick] for axis, pick in zip(centres, picks, strict=True)],
            project(latitude.values[nodes], longitude.values[nodes]),
        )
        edges = [_edges(axis) for axis in centres]
        steps = to_map.least_steps()
        gaps = [np.diff(axis).min(initial=np.inf) for axis in centres]
        closest = min(gap * max(metres, 1e-9) for gap, metres in zip(gaps, steps, strict=True))
        count = len(centres[0]) * len(centres[1])
        size = _pixel_size(to_map.spanning(edges), count, closest, pixels)
        # A cell on the rim may be thinner than a pixel, and must still own one.
        for edge, axis, metres in zip(edges, centres, steps, strict=True):
            reach = min(_HALF_DIAGONAL * size / metres, np.ptp(edge)) if metres > 1e-6 else 0
            edge[[0, -1]] = min(edge[0], axis[0] - reach), max(edge[-1], axis[-1] + reach)

        outline = to_map.spanning(edges)
        corner = complex(outline.real.min(), outline.imag.max())
        shape = int(np.ptp(outline.imag) / size) + 1, int(np.ptp(outline.real) / size) + 1
        down, across = (np.arange(0, count + _STRIDE, _STRIDE) for count in shape)
        targets = corner + size * (across + 0.5 - 1j * (down[:, None] + 0.5))
        solved = [BilinearField(at, down, across) for at in to_map.invert(targets, size / 100)]
        indices = [np.concatenate([[-1], first, [-1]]).astype(np.int32) for first in firsts]
        cells = np.empty(shape, np.int32)
        for top in range(0, shape[0], _ROWS_AT_ONCE):
            part = np.arange(top, min(top + _ROWS_AT_ONCE, shape[0])), np.arange(shape[1])
            row, column = (
                index[np.searchsorted(edge, position(*part))]
                for index, edge, position in zip(indices, edges, solved, strict=True)
            )
            cells[part[0]] = np.where((row | column) < 0, -1, row * latitude.shape[1] + column)
        return cls(corner.real, corner.imag, size, -size, cells)

    @classmethod
    def on_own_map(cls, maps: xr.Dataset, grid: MapGrid) -> Self:
        """In a geocoded product's own units, with a pixel for each step of the windows."""
        rows, top, tall = _map_axis(maps, DIMS[0], grid.y, grid.dy, -1)
        columns, left, wide = _map_axis(maps, DIMS[1], grid.x, grid.dx, 1)
        return cls(left, top, wide, tall, rows[:, None] * maps.sizes[DIMS[1]] + columns)

    def in_units(self, x_m: float, y_m: float) -> Self:
        return type(self)(self.left / x_m, self.top / y_m, self.dx / x_m, self.dy / y_m, self.cells)

    def filled(self, values: NDArray[Any]) -> NDArray[np.float32]:
        """Each pixel with its cell's value, and NaN outside the scene."""
        return np.append(values.astype(np.float32), np.float32(np.nan)).take(self.cells)

    @property
    def x(self) -> Floats:
        return np.asarray(self.left + self.dx * (np.arange(self.cells.shape[1]) + 0.5))

    @property
    def y(self) -> Floats:
        return np.asarray(self.top + self.dy * (np.arange(self.cells.shape[0]) + 0.5))


def _pixel_size(
    outline: NDArray[Any], cells: int, closest: float, pixels: tuple[int, int]
) -> float:
    width, height = np.ptp(outline.real), np.ptp(outline.imag)
    patches = np.diff(outline, axis=0)[:, 1:].conj() * np.diff(outline, axis=1)[1:]
    cell_area = np.abs(patches.imag).sum() / cells
    # Cells are often slender. With pixels this small, each has the one that holds its centre.
    telling = max((closest / (2 * _HALF_DIAGONAL)) ** 2, width * height / _CHEAP_PIXELS)
    area = min(cell_area, telling)
    size = np.sqrt(np.clip(area, width * height / pixels[1], width * height / pixels[0]))
    # A footprint without area, as at an aircraft's nadir, must not ask for endless pixels.
    return max(float(size), max(width, height) / _LONGEST_SIDE, 1e-3)


def _map_axis(
    maps: xr.Dataset, dim: str, origin: float, spacing: float, sign: int
) -> tuple[NDArray[np.intp], float, float]:
    """The nearest cell for each pixel, the first pixel's outer edge, and the step, of `sign`."""
    centres, firsts = np.unique(sign * (origin + spacing * maps[dim].values), return_index=True)
    lone = abs(spacing) * float(np.ptp(maps.attrs.get(f"{dim}_extent", 0)) + 1)
    step = float(np.median(np.diff(centres))) if len(centres) > 1 else lone
    # Windows cut at the scene's edge are off the regular grid, so the middle one sets it.
    middle = centres[len(centres) // 2]
    first, last = (round((end - middle) / step * (1 + 1e-9)) for end in centres[[0, -1]])
    pixels = middle + step * np.arange(first, last + 1)
    nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, pixels)
    return firsts[nearest], sign * float(pixels[0] - step / 2), sign * step


def _edges(centres: Floats) -> Floats:
    """The borders of the cells along one axis."""
    if len(centres) == 1:
        return np.array([centres[0] - 0.5, centres[0] + 0.5])
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return np.asarray((padded[1:] + padded[:-1]) / 2)


@dataclass(frozen=True)
class _RadarToMap:
    """From pixel position to map position (x + iy, m): bilinear, and linear past the edges."""

    axes: list[Floats]
    plane: NDArray[Any]

    @classmethod
    def through(cls, axes: list[Floats], plane: NDArray[Any]) -> "_RadarToMap":
        """An axis with one position is given a width that makes its cells square."""
        for axis in (0, 1):
            if len(axes[axis]) == 1:
                line = plane.ravel()
                along = np.gradient(line) if line.size > 1 else np.array([_LONE_CELL_M])
                plane = np.stack([line - 0.5j * along, line + 0.5j * along], axis)
                axes = [_edges(old) if index == axis else old for index, old in enumerate(axes)]
        return cls(axes, plane)

    def at(self, azimuth: Floats, range: Floats) -> tuple[NDArray[Any], ...]:
        """The point, and its derivatives by azimuth and by range."""
        (i, u, tall), (j, v, wide) = map(_locate, self.axes, (azimuth, range))
        origin = self.plane[i, j]
        down, across = self.plane[i + 1, j] - origin, self.plane[i, j + 1] - origin
        twist = self.plane[i + 1, j + 1] - origin - down - across
        point = origin + u * down + v * across + u * v * twist
        return point, (down + v * twist) / tall, (across + u * twist) / wide

    def spanning(self, edges: list[Floats]) -> NDArray[Any]:
        """A grid of points from the first to the last of each axis's `edges`."""
        return self.at(*np.ix_(*(np.linspace(edge[0], edge[-1], _NODES) for edge in edges)))[0]

    def least_steps(self) -> tuple[float, float]:
        """The fewest metres between neighbouring lines, and between neighbouring samples."""
        _, by_azimuth, by_range = self.at(*np.ix_(*self.axes))
        area = np.abs((by_azimuth.conj() * by_range).imag)
        down, across = (area / np.maximum(abs(other), 1e-9) for other in (by_range, by_azimuth))
        # An aircraft's nearest samples can fall on one spot, and must not set the scale.
        return max(down.min(), np.median(down) / 2), max(across.min(), np.median(across) / 2)

    def invert(self, target: NDArray[Any], tolerance: float) -> tuple[Floats, Floats]:
        """The radar positions of points, by Newton's method; NaN where there is none."""
        azimuth, range_ = (np.full(target.shape, (axis[0] + axis[-1]) / 2) for axis in self.axes)
        with np.errstate(all="ignore"):
            for _ in range(12):
                point, by_azimuth, by_range = self.at(azimuth, range_)
                miss = target - point
                if not (np.abs(miss) > tolerance).any():
                    break
                area = (by_azimuth.conj() * by_range).imag
                azimuth = azimuth + (miss.conj() * by_range).imag / area
                range_ = range_ + (by_azimuth.conj() * miss).imag / area
        found = np.abs(miss) <= tolerance
        return np.where(found, azimuth, np.nan), np.where(found, range_, np.nan)


def _locate(axis: Floats, position: Floats) -> tuple[NDArray[np.intp], Floats, Floats]:
    index = np.clip(np.searchsorted(axis, position) - 1, 0, len(axis) - 2)
    gap = axis[index + 1] - axis[index]
    return index, (position - axis[index]) / gap, gap
