"""Reading a store that `xarray.open_zarr` opened as frmap reads its own, without Zarr's copies."""

from typing import Any

from frmap.pixels.file_versions import changed
from frmap.pixels.source import Channels, Source, Subset
from frmap.pixels.source_lookup import ForeignRaster
from frmap.storage.read_errors import product_errors

#: frmap's stores keep this attribute on `hh`. Unlike the scene's attributes, which a user may edit,
#: xarray's array keeps it as it was opened.
HEADER_CHECKSUM = "header_crc32"


def with_direct_zarr_reads(source: Source) -> Source:
    """The same pixels. Only four undecoded arrays of one store on disk are read differently."""
    if isinstance(source, Subset):
        spans = (slice(run.start, run.stop, run.step) for run in (source.lines, source.samples))
        return Subset(with_direct_zarr_reads(source.whole), *spans)
    rasters = source.rasters if type(source) is Channels else ()
    arrays = [raster.zarr_array() for raster in rasters if isinstance(raster, ForeignRaster)]
    if len(arrays) != 4 or any(array is None for array in arrays):
        return source
    from zarr.storage import LocalStore

    from frmap.storage.zarr_chunks import ZarrChannels
    from frmap.storage.zarr_folder import StoreFolder

    if any(type(array.store) is not LocalStore for array in arrays):
        return source
    folders = {str((array.store.root / array.path).absolute().parent) for array in arrays}
    if len(folders) > 1 or not all(array.path for array in arrays):
        return source
    (path,) = folders
    folder = StoreFolder(path, path).as_it_is(array.basename for array in arrays)
    _check_header(arrays[0], path)
    return ZarrChannels(arrays, folder, dense=False)


def _check_header(opened: Any, path: str) -> None:
    """xarray does not note which files it opened, so only a new header shows a new store."""
    import zarr

    with product_errors(path):
        version = opened.metadata.zarr_format
        now = zarr.open_array(opened.store, path=opened.path, mode="r", zarr_format=version)
    if _header(now) != _header(opened):
        raise changed(path)


def _header(array: Any) -> tuple[Any, ...]:
    layout = array.shape, array.chunks, array.dtype, len(array.compressors)
    return *layout, array.attrs.get(HEADER_CHECKSUM)
