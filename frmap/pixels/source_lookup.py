"""The way back from Dask arrays to a source, by reading their own graph.

Slicing, transposing, rechunking and joining only move pixels, so they are followed down to the
tasks that read. Any other task, and so any persisted or edited chunk, ends the search.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import Alias, DataNode, List, Task, TaskRef
from xarray.backends import BackendArray
from xarray.core import indexing

from frmap.pixels.dask_arrays import Origin, SourceLayer
from frmap.pixels.source import Block, Channels, Reordered, Source, Subset, Tiling

#: xarray's wrappers of a file's array that change no value.
_PLAIN_WRAPPERS = ("ImplicitToExplicitIndexingAdapter", "CopyOnWriteArray", "MemoryCachedArray")


@dataclass(frozen=True, eq=False)
class ForeignRaster:
    """An array of one of xarray's own backends, read in the chunks that Dask would read."""

    array: Any
    shape: tuple[int, int]
    tiling: Tiling

    def read(self, rows: slice, columns: slice) -> Block:
        return np.asarray(self.array[rows, columns], np.complex64)

    def zarr_array(self) -> Any:
        """The Zarr array that this is the whole of, with no value changed; else None."""
        try:
            view = _backend_view(self.array, "ZarrArrayWrapper")
            stored: Any = view.origin
            return stored.get_array() if view == _View.whole(stored, stored.shape) else None
        except (_Untraceable, AttributeError):
            return None


@dataclass(frozen=True)
class _View:
    """Axis i of the view holds the indexes `spans[i]` of axis `axes[i]` of the origin."""

    origin: Origin | ForeignRaster
    axes: tuple[int, ...]
    spans: tuple[range, ...]

    @classmethod
    def whole(cls, origin: Origin | ForeignRaster, shape: Sequence[int]) -> "_View":
        return cls(origin, tuple(range(len(shape))), tuple(map(range, shape)))

    def __getitem__(self, index: Any) -> "_View":
        _require(isinstance(index, tuple) and len(index) == len(self.spans))
        _require(all(isinstance(part, slice) for part in index))
        spans = (span[part] for span, part in zip(self.spans, index, strict=True))
        return _View(self.origin, self.axes, tuple(spans))

    def transposed(self, order: Sequence[int]) -> "_View":
        axes, spans = zip(*((self.axes[axis], self.spans[axis]) for axis in order), strict=True)
        return _View(self.origin, axes, spans)


class _Untraceable(Exception):
    pass


def source_behind(variables: Sequence[xr.Variable]) -> Source | None:
    """The source that gives exactly these four channels, or these matrices, if there is one."""
    try:
        return _source(list(map(_variable_view, variables)))
    except (_Untraceable, AttributeError, LookupError, RecursionError):
        # Also where Dask or xarray has changed its insides. The arrays are then computed as usual.
        return None


def _source(views: list[_View]) -> Source:
    axes, spans = views[0].axes, views[0].spans
    _require(all((view.axes, view.spans) == (axes, spans) for view in views))
    _require(axes == tuple(range(len(axes))) and spans[2:] in ((), (range(4),) * 2))
    _require(all(len(span) == 1 or (span and span.step > 0) for span in spans))
    origins: list[Any] = [view.origin for view in views]
    source: Source
    if all(isinstance(origin, ForeignRaster) for origin in origins):
        _require(len({(origin.shape, origin.tiling) for origin in origins}) == 1)
        source = Channels(origins)
    else:
        _require(all(isinstance(origin, Origin) for origin in origins))
        _require(len({origin.token for origin in origins}) == 1)
        source, order = origins[0].source, [origin.channel for origin in origins]
        if order != list(range(len(order))):
            source = Reordered(source, order)
    if spans[:2] == tuple(map(range, source.shape)):
        return source
    return Subset(source, *(slice(s[0], s[-1] + 1, s.step if s[1:] else 1) for s in spans[:2]))


def _variable_view(variable: xr.Variable) -> _View:
    if variable.chunks is None:
        return _backend_view(variable._data)  # `data` would load it
    array = variable.data
    _require(isinstance(array, da.Array))
    if isinstance(layer := array.dask.layers[array.name], SourceLayer):
        return _View.whole(layer.origin, array.shape)
    view = _Graph(array.dask).joined(array.__dask_keys__())
    _require(tuple(map(len, view.spans)) == array.shape)
    return view


def _backend_view(array: Any, other_backend: str = "") -> _View:
    """The view that xarray's lazy wrappers take of an array of frmap's backend, or another's."""
    if type(array).__name__ in _PLAIN_WRAPPERS:
        return _backend_view(array.array, other_backend)
    if type(array) is indexing.LazilyIndexedArray:
        return _backend_view(array.array, other_backend)[array.key.tuple]
    if other_backend:
        _require(type(array).__name__ == other_backend)
        return _View.whole(array, array.shape)
    _require(isinstance(getattr(array, "origin", None), Origin))
    return _View.whole(array.origin, array.shape)


class _Graph:
    def __init__(self, graph: Any) -> None:
        self.graph = graph
        self.views: dict[Any, _View] = {}
        #: By the name of the layer that reads from them.
        self.stored: dict[str, _View] = {}

    def joined(self, keys: Any, axis: int = 0) -> _View:
        """Of nested lists of chunks that lie side by side."""
        if not isinstance(keys, list | List):
            return self.chunk(
                keys.key if isinstance(keys, TaskRef) else getattr(keys, "target", keys)
            )
        parts = [self.joined(part, axis + 1) for part in getattr(keys, "args", keys)]
        first, span = parts[0], _run([part.spans[axis] for part in parts])
        spans = [(*part.spans[:axis], span, *part.spans[axis + 1 :]) for part in parts]
        _require(len(set(spans)) == 1)
        _require(all((part.origin, part.axes) == (first.origin, first.axes) for part in parts))
        return replace(first, spans=spans[0])

    def chunk(self, key: Any) -> _View:
        _require(isinstance(key, tuple))
        if key not in self.views:
            self.views[key] = self._follow(key)
        return self.views[key]

    def _follow(self, key: Any) -> _View:
        if isinstance(layer := self.graph.layers.get(key[0]), SourceLayer):
            lines = range(*layer.edges[key[1] : key[1] + 2])
            whole = _View.whole(layer.origin, (*layer.origin.source.shape, 4, 4)[: len(key) - 1])
            return replace(whole, spans=(lines, *whole.spans[1:]))
        task = self.graph[key]
        if isinstance(task, Alias):
            return self.chunk(task.target)
        if isinstance(task, tuple) and isinstance(task[0], str):
            return self.chunk(task)
        _require(type(task) is Task)
        # By name, so that a Dask without one of them can still be imported.
        work = task.func.__name__ if task.func.__module__.startswith("dask.array.") else task.func
        if work is np.transpose and len(task.args) == 1:
            return self.joined(task.args[0]).transposed(task.kwargs["axes"])
        _require(not task.kwargs)
        if work == "concatenate3":
            return self.joined(task.args[0])
        if work == "concatenate_shaped":
            return self.joined(_nested(list(task.args[0].args), task.args[1]))
        _require(work in ("getter", "getitem", operator.getitem) and len(task.args) == 2)
        array = self._stored(key) if work == "getter" else self.joined(task.args[0])
        return array[self._value(task.args[1])]

    def _stored(self, key: Any) -> _View:
        """The whole array from which the chunk `key` is read."""
        if key[0] not in self.stored:
            array, chunk = map(self._value, self.graph[(key[0], *[0] * len(key[1:]))].args)
            try:
                self.stored[key[0]] = _backend_view(array)
            except _Untraceable:
                self.stored[key[0]] = _View.whole(_foreign(array, chunk), array.shape)
        view = self.stored[key[0]]
        if isinstance(view.origin, ForeignRaster):
            rows, columns, *_ = self._value(self.graph[key].args[1])
            tiling = view.origin.tiling
            _require((rows.start, columns.start) == (key[1] * tiling.rows, key[2] * tiling.columns))
        return view

    def _value(self, argument: Any) -> Any:
        value = self.graph[argument.key] if isinstance(argument, TaskRef) else argument
        return value.value if isinstance(value, DataNode) else value


def _foreign(array: Any, first_chunk: tuple[slice, ...]) -> ForeignRaster:
    inner = array
    while hasattr(inner, "array"):
        inner = inner.array
    # An array in memory would travel with every task.
    _require(isinstance(inner, BackendArray) and array.shape[2:] in ((), (4, 4)))
    tiling = Tiling(first_chunk[0].stop, first_chunk[1].stop, indivisible=True)
    return ForeignRaster(array, array.shape[:2], tiling)


def _nested(items: list[Any], shape: Sequence[int]) -> list[Any]:
    for size in reversed(shape[1:]):
        items = [items[start : start + size] for start in range(0, len(items), size)]
    return items


def _run(spans: list[range]) -> range:
    """The one range that these are in turn."""
    count, heads = sum(map(len, spans)), [index for span in spans for index in span[:2]]
    if count < 2:
        return max(spans, key=len)
    step, done = heads[1] - heads[0], 0
    _require(step != 0)
    whole = range(heads[0], heads[0] + step * count, step)
    for span in spans:
        _require(span == whole[done : done + len(span)])
        done += len(span)
    return whole


def _require(condition: object) -> None:
    if not condition:
        raise _Untraceable
