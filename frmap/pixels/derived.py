"""Scenes whose pixels are a function of another scene's, computed as they are read."""

from collections.abc import Callable
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr

from frmap.pixels.lazy import lazy_channels
from frmap.pixels.source import Quad, Source
from frmap.pixels.strips import held_edges, pixel_arrays
from frmap.scene import source_of, with_pixels

#: From a block's channels and its place in the array to the four new channels.
Transform = Callable[[Quad, slice, slice], Any]


class _Derived(Source):
    def __init__(self, original: Source, transform: Transform) -> None:
        self.original, self.transform = original, transform
        self.shape, self.tiling = original.shape, original.tiling

    def read(self, rows: slice, columns: slice) -> Quad:
        return list(self.transform(self.original.read(rows, columns), rows, columns))


def derive(scene: xr.Dataset, transform: Transform, label: str) -> xr.Dataset:
    """`scene` with `transform` applied lazily; it must give a (4, lines, samples) array."""
    if source := source_of(scene):
        return with_pixels(scene, lazy_channels(_Derived(source, transform)))
    arrays = pixel_arrays(scene, held_edges(scene))
    stacked = da.map_blocks(
        partial(_on_blocks, transform),
        *arrays,
        new_axis=0,
        chunks=((4,), *arrays[0].chunks),
        meta=np.empty((0, 0, 0), np.complex64),
        name=f"{label}-{uuid4().hex}",
    )
    return with_pixels(scene, list(stacked))


def _on_blocks(transform: Transform, *blocks: Any, block_info: Any) -> Any:
    rows, columns = (slice(*ends) for ends in block_info[0]["array-location"])
    return transform([np.asarray(block, np.complex64) for block in blocks], rows, columns)
