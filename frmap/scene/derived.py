"""A scene whose pixels are made lazily from another's: masked, corrected or simulated."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from copy import copy
from typing import Any, Self
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from frmap.pixels.source import Block, DerivedSource, Quad, Source, Tiling, for_lines, shift
from frmap.scene.dataset import (
    DIMS,
    is_covariance,
    pixel_variables,
    source_of,
    with_pixels,
    with_source,
)
from frmap.scene.strips import HeldPixels, held_edges, pixel_arrays

#: From a block's channels, and its lines and samples, to its new (4, lines, samples) array.
BlockTransform = Callable[[Quad, slice, slice], Any]
#: From the channels of some lines, which lines of the scene those are, and the run among them that
#: is wanted, to that run's new (4, lines, samples) array.
StripTransform = Callable[[Quad, slice, slice], Any]


class Transformed(DerivedSource):
    """Another source, transformed in any blocks."""

    def __init__(self, original: Source, transform: BlockTransform) -> None:
        super().__init__(original)
        self.transform = transform

    def read(self, rows: slice, columns: slice) -> Quad:
        return list(self.transform(self.original.read(rows, columns), rows, columns))

    def for_lines(self, rows: slice) -> Self:
        part = super().for_lines(rows)
        part.transform = for_lines(self.transform, self.lines_needed(rows))
        return part


class TransformedInStrips(Transformed):
    """Another source, transformed in strips of `height` lines with `margin` more on each side.

    The strips are the same whatever the scene's chunks, and so are the pixels.
    """

    def __init__(self, original: Source, transform: StripTransform, height: int, margin: int):
        super().__init__(original, transform)
        self.margin, self.tiling = margin, Tiling(height, self.shape[1], indivisible=True)

    def lines_needed(self, rows: slice) -> slice:
        height = self.tiling.rows
        top, bottom = rows.start - rows.start % height, rows.stop + -rows.stop % height
        return slice(max(top - self.margin, 0), min(bottom + self.margin, self.shape[0]))

    def read(self, rows: slice, columns: slice) -> Quad:
        height, parts = self.tiling.rows, []
        for top in range(rows.start - rows.start % height, rows.stop, height):
            strip = slice(top, min(top + height, self.shape[0]))
            lines = self.lines_needed(strip)
            quad = self.original.read(lines, slice(0, self.shape[1]))
            made = self.transform(quad, lines, shift(strip, -lines.start))
            parts.append(made[:, max(rows.start - top, 0) : rows.stop - top, columns])
        return list(parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1))


def derive(scene: xr.Dataset, wrap: Callable[[Source], DerivedSource], label: str) -> xr.Dataset:
    """`scene` with the pixels that `wrap` makes of its source.

    If its pixels have no source, tasks named `label` wrap them strip by strip.
    """
    if source := source_of(scene):
        return with_source(scene, wrap(source))
    shape = [scene.sizes[dim] for dim in DIMS]
    derived = wrap(HeldPixels([np.broadcast_to(0, shape)]))
    derived.original = HeldPixels([np.empty((0, 0))])  # Each task puts its own pixels here.
    tiling = derived.tiling
    edges = tiling.edges(0, slice(0, shape[0])) if tiling.indivisible else held_edges(scene)
    arrays: Any = pixel_arrays(scene, edges)
    name, rest = f"{label}-{uuid4().hex}", [0] * (arrays[0].ndim - 1)

    tasks: dict[Any, Task] = {}
    for index, rows in enumerate(map(slice, edges, edges[1:])):
        lines = derived.lines_needed(rows)
        strips = range(bisect_right(edges, lines.start) - 1, bisect_left(edges, lines.stop))
        blocks = (List(*(TaskRef((array.name, at, *rest)) for at in strips)) for array in arrays)
        tasks[name, index] = Task(
            (name, index), _derived_strip, derived.for_lines(rows), rows, edges[strips[0]], *blocks
        )
    graph = HighLevelGraph.from_collections(name, tasks, arrays)

    made: list[Any] = []
    for channel, array in enumerate(arrays):
        layer = f"{label}-{channel}-{uuid4().hex}"
        picks: dict[Any, Task] = {
            (layer, index, *rest): Task((layer, index, *rest), _pick, TaskRef(key), channel)
            for index, key in enumerate(tasks)
        }
        whole = HighLevelGraph(
            {**graph.layers, layer: picks}, {**graph.dependencies, layer: {name}}
        )
        meta = np.empty((0,) * array.ndim, np.complex64)
        made.append(da.Array(whole, layer, array.chunks, meta=meta))
    if is_covariance(scene):
        return scene.assign(covariance=pixel_variables(scene)[0].copy(data=made[0]))
    return with_pixels(scene, made)


def _derived_strip(derived: DerivedSource, rows: slice, top: int, *channels: list[Any]) -> Quad:
    """Each channel comes as consecutive strips, of which the first begins at line `top`."""
    own = copy(derived)
    joined = [parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in channels]
    own.original = HeldPixels(joined, top)
    return own.read(rows, slice(0, own.shape[1]))


def _pick(quad: Quad, channel: int) -> Block:
    return quad[channel]
