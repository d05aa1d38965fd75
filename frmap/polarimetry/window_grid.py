"""The grid of windows: which pixels each one covers."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.scene.dataset import DIMS
from frmap.scene.positions import position_attrs
from frmap.settings import Size, window_and_step

#: The attribute of a coordinate that says how many of the product's pixels a window spans at most.
SPAN = "window_span"


@dataclass(frozen=True)
class WindowGrid:
    """With m = window / step, window k covers cells k - m // 2 up to k - m // 2 + m - 1."""

    window: tuple[int, int]
    step: tuple[int, int]
    #: The positions of the scene's pixels along azimuth and range.
    pixels: tuple[NDArray[np.int64], NDArray[np.int64]]

    @classmethod
    def over(cls, scene: xr.Dataset, window: Size, step: Size | None) -> Self:
        return cls(*window_and_step(window, step), (scene[DIMS[0]].values, scene[DIMS[1]].values))

    @property
    def shape(self) -> tuple[int, int]:
        return -(-len(self.pixels[0]) // self.step[0]), -(-len(self.pixels[1]) // self.step[1])

    @property
    def overlap(self) -> tuple[int, int]:
        """How many windows share a cell, along each axis."""
        azimuth, across = map(min, np.floor_divide(self.window, self.step).tolist(), self.shape)
        return azimuth, across

    def reach(self, axis: int) -> tuple[int, int]:
        """Cells that a window covers before and after its own."""
        cells, limit = self.window[axis] // self.step[axis], self.shape[axis] - 1
        return min(cells // 2, limit), min(cells - 1 - cells // 2, limit)

    def extent(self, axis: int) -> NDArray[np.float64]:
        """The positions of each window's first pixel (row 0) and last pixel (row 1)."""
        return self.pixels[axis][self.ends(axis)].astype(float)

    def sizes(self, axis: int) -> NDArray[np.float32]:
        """How many pixels each window spans."""
        return np.asarray(np.ptp(self.ends(axis), axis=0) + 1, np.float32)

    def ends(self, axis: int) -> NDArray[np.int64]:
        """The indices of each window's first pixel (row 0) and last pixel (row 1)."""
        (before, after), cell = self.reach(axis), np.arange(self.shape[axis])
        ends = [(cell - before) * self.step[axis], (cell + after + 1) * self.step[axis] - 1]
        return np.clip(ends, 0, len(self.pixels[axis]) - 1)

    def centres(self, axis: int) -> NDArray[np.float64]:
        """Each window's position. Those that all cover the whole axis are set a little apart."""
        centres = np.asarray(self.extent(axis).mean(axis=0))
        if len(same := np.flatnonzero(np.diff(centres) == 0)):
            pixels, gaps = self.pixels[axis], abs(np.diff(centres))
            room = gaps[gaps > 0].min(initial=self.step[axis] / 2) / 2
            room *= np.sign(pixels[-1] - pixels[0])
            centres[same[0] : same[-1] + 2] += np.linspace(-room, room, len(same) + 1)
        return centres

    def coords(self) -> dict[str, xr.Variable]:
        return {
            dim: xr.Variable(
                dim, self.centres(axis), {**position_attrs(dim), SPAN: self._span(axis)}
            )
            for axis, dim in enumerate(DIMS)
        }

    def _span(self, axis: int) -> int:
        stride = abs(np.diff(self.pixels[axis])).max(initial=1)
        return int(np.ptp(self.extent(axis), axis=0).max() + stride)
