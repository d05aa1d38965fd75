"""A mask in a raster file of one band."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.errors import ProductError
from frmap.formats.discovery import existing_path
from frmap.formats.map_rasters import georeference_of, is_same_grid
from frmap.pixels.masking import PixelMask, pack
from frmap.pixels.read_checks import checked_reads
from frmap.pixels.source import length
from frmap.storage.bands import Band, read_bands
from frmap.storage.locations import StrPath
from frmap.storage.raster_files import open_bands
from frmap.storage.read_errors import product_errors

_STRIP_PIXELS = 2**22


def read_mask(path: StrPath, product: xr.Dataset, part: tuple[slice, slice]) -> PixelMask:
    """The mask of `part` of a `product`, from a raster of the size of either."""
    file, whole = existing_path(path), (product.sizes["azimuth"], product.sizes["range"])
    rows, columns = (slice(*span.indices(size)[:2]) for span, size in zip(part, whole, strict=True))
    shape = (length(rows), length(columns))
    with product_errors(file), checked_reads():
        bands = open_bands(file)
        if len(bands) != 1 or bands[0].is_complex:
            raise ProductError(
                "is not one band of real numbers",
                "Give a raster that is not zero where pixels are to be used.",
                file,
            )
        if (size := bands[0].store.shape) not in (whole, shape):
            raise ProductError(
                "has {} x {} pixels, and the scene {} x {}".format(*size, *whole),
                "Resample the mask to the scene's lines and samples.",
                file,
            )
        own = bands[0].georeference
        wanted = georeference_of(
            product if size == whole else product.isel(azimuth=rows, range=columns)
        )
        if own and own.crs and wanted and not is_same_grid(own, wanted, size):
            raise ProductError(
                "is not on the scene's map grid", "Resample the mask to that grid.", file
            )
        if size == shape:
            rows, columns = slice(0, shape[0]), slice(0, shape[1])
        return PixelMask.from_bits(shape, _strips(bands[0], rows, columns))


def _strips(band: Band, rows: slice, columns: slice) -> Iterator[NDArray[np.uint8]]:
    height = max(1, _STRIP_PIXELS // length(columns))
    for top in range(rows.start, rows.stop, height):
        yield pack(read_bands([band], slice(top, min(top + height, rows.stop)), columns)[0])
