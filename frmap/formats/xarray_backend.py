"""`xarray.open_dataset(path, engine="frmap")`."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import Any, Literal
from uuid import uuid4

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from frmap.formats.opening import open_scene
from frmap.pixels.dask_arrays import Origin
from frmap.pixels.read_checks import checked_reads
from frmap.pixels.source import Channels, Source
from frmap.scene.dataset import CHANNELS, is_covariance, source_of

_Key = tuple[int | slice, ...]


class FrmapBackend(BackendEntrypoint):
    """Takes the options of `frmap.open_scene`. It is used only when asked for by name."""

    description = "Open quad-pol SAR products as frmap scenes"

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        band: Literal["A", "B"] | None = None,
        subset: tuple[slice, slice] | None = None,
        swap_cross_pol: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> xr.Dataset:
        scene = open_scene(
            filename_or_obj,
            band=band,
            subset=subset,
            swap_cross_pol=swap_cross_pol,
            storage_options=storage_options,
        )
        source, token = source_of(scene), uuid4().hex
        names = ["covariance"] if is_covariance(scene) else CHANNELS
        origins = {name: Origin(token, source, at) for at, name in enumerate(names) if source}
        variables = {
            name: _lazy_variable(array.variable, origins.get(str(name)))
            for name, array in scene.data_vars.items()
            if array.chunks
        }
        scene = scene.assign(variables).drop_vars(drop_variables or [], errors="ignore")
        # Otherwise xarray notes the address here as it was given, with its signature.
        scene.encoding["source"] = scene.attrs.get("source", "")
        return scene


def _lazy_variable(variable: xr.Variable, origin: Origin | None) -> xr.Variable:
    """A backend may not return Dask arrays: xarray adds them itself when given `chunks`."""
    read = partial(_compute, variable.data)
    if origin is not None and variable.ndim == 2:
        source, channel = origin.source, origin.channel
        if isinstance(source, Channels):
            source, channel = Channels([source.rasters[channel]]), 0
        read = partial(_read_channel, source, channel, np.cumsum((0, *variable.data.chunks[0])))
    array = _SlicedArray(variable, read, origin)
    encoding = {"preferred_chunks": dict(variable.chunksizes)}
    return xr.Variable(variable.dims, indexing.LazilyIndexedArray(array), variable.attrs, encoding)


class _SlicedArray(BackendArray):
    def __init__(
        self, like: xr.Variable, read: Callable[[_Key], NDArray[Any]], origin: Origin | None
    ) -> None:
        self.shape, self.dtype, self.read = like.shape, like.dtype, read
        #: `pixels.source_lookup` reads this to find the source behind the array.
        self.origin = origin

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)


@checked_reads()
def _read_channel(source: Source, channel: int, edges: NDArray[Any], key: _Key) -> NDArray[Any]:
    # xarray hands over ascending slices only.
    rows, columns = (np.arange(n)[index] for n, index in zip(source.shape, key, strict=True))
    lines, samples = np.atleast_1d(rows, columns)
    out = np.empty((lines.size, samples.size), np.complex64)
    if out.size:
        across = slice(int(samples[0]), int(samples[-1]) + 1)
        steps = tuple(slice(None, None, getattr(index, "step", None)) for index in key)
        # Strip by strip, so that a thinned-out view of a whole scene stays small.
        for first, stop in pairwise(np.unique(np.searchsorted(lines, edges))):
            down = slice(int(lines[first]), int(lines[stop - 1]) + 1)
            out[first:stop] = source.read(down, across)[channel][steps]
    return out.reshape(rows.shape + columns.shape)


def _compute(array: Any, key: _Key) -> NDArray[Any]:
    # This may already be inside a task, which must not wait for others.
    return np.asarray(array[key].compute(scheduler="synchronous"))
