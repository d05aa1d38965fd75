"""TIFF files, decoded by GDAL, or mapped where their pixels lie in plain lines."""

import struct
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frmap.errors import ProductError
from frmap.pixels.file_versions import OpenedFile
from frmap.pixels.source import Tiling
from frmap.scene.dataset import check_shape
from frmap.storage.bands import Band, BandValues, grouped_tiling
from frmap.storage.georeference import Georeference, georeference
from frmap.storage.product_files import head, require_file
from frmap.storage.raw_bands import check_band_count, raw_band, sample_bytes
from frmap.storage.text import MAX_TEXT_BYTES, decode

MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_MAPPABLE = {"complex64": "c8", "float32": "f4"}
#: This maps the number of each TIFF field type to the bytes in one of its values.
_FIELD_BYTES = dict(enumerate((0, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4, 0, 0, 8, 8, 8)))
_MAX_BLOCK_PIXELS = 2**30
# The filter of warnings is shared by all threads.
_OPENING = threading.Lock()


@dataclass(frozen=True)
class TiffStore:
    path: Path
    shape: tuple[int, int]
    tiling: Tiling
    #: The file's length when its blocks were checked.
    size: int
    opened: OpenedFile

    def read(self, indexes: Sequence[int], rows: slice, columns: slice) -> Sequence[BandValues]:
        window = ((rows.start, rows.stop), (columns.start, columns.stop))
        self.opened.watch()
        with open_tiff(self.path) as file:
            return list(file.read([index + 1 for index in indexes], window=window))


@contextmanager
def open_tiff(path: Path, mode: str = "r", **profile: Any) -> Iterator[Any]:
    """A rasterio dataset. No other driver is tried, and no file beside it is looked at."""
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning

    try:
        with _local_gdal(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"):
            with _OPENING, warnings.catch_warnings():
                warnings.simplefilter("ignore", NotGeoreferencedWarning)
                file = rasterio.open(path.absolute(), mode, driver="GTiff", **profile)
            with file:
                if mode == "r":
                    _check_tags_whole(path)
                yield file
    except Exception as failure:
        # GDAL's errors reach us as classes of rasterio that share no public base.
        if not (
            type(failure).__module__.startswith("rasterio") or isinstance(failure, UnicodeError)
        ):
            raise
        if mode != "r":
            raise OSError(str(failure)) from failure
        raise ProductError(
            f"is truncated or damaged ({failure.__cause__ or failure})",
            "Download or copy it again.",
            path,
        ) from failure


def _local_gdal(**options: str) -> Any:
    """With AWS keys in the environment, rasterio would start a slow cloud session for each file."""
    import rasterio
    from rasterio.session import DummySession

    return rasterio.Env(session=DummySession(), GDAL_PAM_ENABLED="NO", **options)


def tiff_bands(path: Path) -> list[Band]:
    """Bands are named by their `POLARIMETRIC_INTERP`, or else by their description."""
    size = require_file(path, "the image file").stat().st_size
    opened = OpenedFile.at(path)
    with open_tiff(path) as file:
        check_shape(file.shape, path)
        check_band_count(file.count, path)
        block = file.block_shapes[0]
        if block[0] * block[1] > _MAX_BLOCK_PIXELS:
            raise ProductError(
                f"is stored in blocks of {block[0]} x {block[1]} pixels, too large to read",
                "Write it again in tiles or strips.",
                path,
            )
        store = TiffStore(path, file.shape, grouped_tiling(file.shape, block), size, opened)
        by_pixel = file.tags(ns="IMAGE_STRUCTURE").get("INTERLEAVE") == "PIXEL"
        bands, place = [], _georeference(file)
        for index in range(file.count):
            if index == 0 or not by_pixel:
                offsets = _checked_offsets(file, index, store)
            band = _mapped(file, path, offsets, index, by_pixel) or Band(
                store, index, "complex" in file.dtypes[index], path
            )
            name = file.tags(index + 1).get("POLARIMETRIC_INTERP") or file.descriptions[index]
            bands.append(
                replace(
                    band,
                    name=name or "",
                    no_data=file.nodatavals[index],
                    scale=file.scales[index],
                    offset=file.offsets[index],
                    georeference=place,
                )
            )
        return bands


def _georeference(file: Any) -> Georeference | None:
    place = georeference(file.crs.to_wkt() if file.crs else None, file.transform.to_gdal())
    # GDAL's HDF5 driver drops the grid of a geocoded layer, but keeps this attribute of it.
    has_lost_its_grid = place is None and "grid_mapping" in file.tags(1) and not file.gcps[0]
    return Georeference(None, None) if has_lost_its_grid else place


def envi_georeference(image: Path) -> Georeference | None:
    """GDAL knows the many ways in which an ENVI header names a projection. No pixel is read."""
    import rasterio

    with _local_gdal(), _OPENING, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        try:
            with rasterio.open(image.absolute(), driver="ENVI") as file:
                return _georeference(file)
        except rasterio.errors.RasterioError:
            return Georeference(None, None)


def tiff_tags(path: Path) -> dict[str, str]:
    with open_tiff(path) as file:
        return dict(file.tags())


def tiff_text(path: Path, tag: int) -> str | None:
    """The long text in a private tag, which GDAL does not give."""
    with open_tiff(path), path.open("rb") as file:
        for number, position, length in _long_tags(path):
            if number == tag and length <= MAX_TEXT_BYTES:
                file.seek(position)
                return decode(file.read(length).rstrip(b"\0"))
    return None


def control_points(path: Path) -> list[tuple[float, float, float, float]]:
    """(line, sample, latitude, longitude), with pixels' centres at whole positions."""
    with open_tiff(path) as file:
        points, crs = file.gcps
    if crs is None or not crs.is_geographic:
        return []
    return [(point.row - 0.5, point.col - 0.5, point.y, point.x) for point in points]


def _check_tags_whole(path: Path) -> None:
    """GDAL opens a file whose last tags, such as band names or no-data, were cut off."""
    size = path.stat().st_size
    if any(position + length > size for _, position, length in _long_tags(path)):
        raise _truncated(path)


def _long_tags(path: Path) -> Iterator[tuple[int, int, int]]:
    """The number, position and bytes of each tag whose value lies outside the first directory."""
    start = head(path)
    order, is_big = "<" if start.startswith(b"II") else ">", b"+" in start[2:4]
    offset, count, entry = (
        struct.Struct(order + form)
        for form in (("Q", "Q", "HHQQ") if is_big else ("I", "H", "HHII"))
    )
    with path.open("rb") as file:
        file.seek(*offset.unpack_from(start, offset.size))
        directory = file.read(count.unpack(file.read(count.size))[0] * entry.size)
    for number, field_type, values, position in entry.iter_unpack(directory):
        length = values * _FIELD_BYTES.get(field_type, 0)
        # A value no longer than an offset is stored in place of it.
        if length > offset.size:
            yield number, position, length


def _checked_offsets(file: Any, index: int, store: TiffStore) -> NDArray[np.int64]:
    """Where each block of a band begins, having checked that it is all there."""
    down, across = (-(-n // m) for n, m in zip(file.shape, file.block_shapes[0], strict=True))
    if down * across > store.size:
        raise _truncated(store.path)

    def item(name: str, block: int) -> int:
        row, column = divmod(block, across)
        return int(file.get_tag_item(f"BLOCK_{name}_{column}_{row}", "TIFF", index + 1) or 0)

    offsets = np.array([min(item("OFFSET", block), store.size) for block in range(down * across)])
    last = int(offsets.argmax())
    # GDAL fills a block that was never written with the no-data value, or else with zeros.
    unwritten = not offsets.all() and file.nodatavals[index] is None
    if unwritten or int(offsets[last]) + item("SIZE", last) > store.size:
        raise _truncated(store.path)
    return offsets


def _mapped(
    file: Any, path: Path, offsets: NDArray[np.int64], index: int, by_pixel: bool
) -> Band | None:
    """The band as a flat array, if its strips are uncompressed and follow each other."""
    height, width = file.block_shapes[0]
    sample = _MAPPABLE.get(file.dtypes[index])
    packed = "COMPRESSION" in file.tags(ns="IMAGE_STRUCTURE")
    packed |= "NBITS" in file.tags(index + 1, ns="IMAGE_STRUCTURE")
    if not sample or packed or width != file.width or not offsets.all():
        return None
    sample = ("<" if head(path).startswith(b"II") else ">") + sample
    step = sample_bytes(sample) * (file.count if by_pixel else 1)
    if (np.diff(offsets) != height * width * step).any():
        return None
    start = int(offsets[0]) + (index * sample_bytes(sample) if by_pixel else 0)
    band = raw_band(path, file.shape, sample, start, step)
    return band if _agrees(file, index, band) else None


def _agrees(file: Any, index: int, band: Band) -> bool:
    """Compare a line with GDAL's, because rasterio also calls pairs of int32 `complex64`."""
    row = file.height // 2
    (mapped,) = band.store.read([0], slice(row, row + 1), slice(0, file.width))
    decoded = file.read(index + 1, window=((row, row + 1), (0, file.width)))
    return bool(decoded.any()) and mapped.astype(decoded.dtype).tobytes() == decoded.tobytes()


def _truncated(path: Path) -> ProductError:
    return ProductError(
        "is truncated: some of its blocks or tags are not in the file",
        "Download or copy it again.",
        path,
    )
