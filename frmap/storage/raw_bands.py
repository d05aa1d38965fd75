"""Uncompressed bands in any interleaving, read through a memory map."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from frmap.errors import ProductError
from frmap.pixels.mapped import MappedRaster
from frmap.pixels.source import Tiling
from frmap.scene.dataset import check_shape
from frmap.storage.bands import Band, BandValues
from frmap.storage.product_files import require_file

MAX_BANDS = 64
#: NumPy lacks complex integers, so each such type maps to the type of its I and Q.
COMPLEX_INTEGERS = {"ci1": "i1", "ci2": "i2", "ci4": "i4"}


@dataclass(frozen=True)
class RawStore:
    """One band whose pixels lie `pixel_bytes` apart."""

    lines: MappedRaster
    shape: tuple[int, int]
    #: This is a byte order, followed by a NumPy type or a key of `COMPLEX_INTEGERS`.
    sample: str
    pixel_bytes: int

    @property
    def tiling(self) -> Tiling:
        return Tiling(*self.shape)

    def read(self, indexes: Sequence[int], rows: slice, columns: slice) -> Sequence[BandValues]:
        size, step = sample_bytes(self.sample), self.pixel_bytes
        span = self.lines.read(rows, slice(columns.start * step, (columns.stop - 1) * step + size))
        cells = np.lib.stride_tricks.sliding_window_view(span, size, axis=1)[:, ::step]
        if part := COMPLEX_INTEGERS.get(self.sample[1:]):
            pairs = cells.view(self.sample[0] + part).astype(np.float32, order="C")
            return [pairs.view(np.complex64)[..., 0]]
        return [cells.view(self.sample)[..., 0]]


def sample_bytes(sample: str) -> int:
    return int(sample[3:]) * 2 if sample[1:] in COMPLEX_INTEGERS else int(sample[2:])


def raw_band(
    path: Path,
    shape: tuple[int, int],
    sample: str,
    offset: int = 0,
    pixel_bytes: int | None = None,
    line_bytes: int | None = None,
) -> Band:
    """A band of a file that has been checked to be long enough for it."""
    check_shape(shape, path)
    step = pixel_bytes or sample_bytes(sample)
    width = (shape[1] - 1) * step + sample_bytes(sample)
    line_bytes = line_bytes or shape[1] * step
    size = require_file(path, "the image file").stat().st_size
    if size < (needed := offset + (shape[0] - 1) * line_bytes + width):
        raise ProductError(
            f"is truncated: it has {size} bytes, and {shape[0]} x {shape[1]} pixels need {needed}",
            "Download or copy it again.",
            path,
        )
    lines = MappedRaster(path, (shape[0], width), "u1", offset, line_bytes)
    return Band(RawStore(lines, shape, sample, step), 0, sample[1] == "c", path)


def interleaved_bands(
    path: Path, shape: tuple[int, int], sample: str, count: int, interleave: str, offset: int = 0
) -> list[Band]:
    """The bands of a `bsq`, `bil` or `bip` file."""
    check_band_count(count, path)
    size = sample_bytes(sample)
    line = shape[1] * size
    between_bands, between_pixels, between_lines = {
        "bsq": (shape[0] * line, size, line),
        "bil": (line, size, count * line),
        "bip": (size, count * size, count * line),
    }[interleave]
    return [
        raw_band(path, shape, sample, offset + index * between_bands, between_pixels, between_lines)
        for index in range(count)
    ]


def check_band_count(count: int, path: Path) -> None:
    if not 0 < count <= MAX_BANDS:
        raise ProductError(
            f"has {count} bands (the limit is {MAX_BANDS})", "Check the file's header.", path
        )


def check_filled(band: Band) -> Band:
    """Refuse a one-band file longer than its header says: its lines would be read askew."""
    if isinstance(store := band.store, RawStore):
        size = band.path.stat().st_size
        expected = store.lines.offset + store.shape[0] * store.shape[1] * store.pixel_bytes
        if size != expected:
            raise ProductError(
                f"has {size} bytes, but the header's {store.shape[0]} x {store.shape[1]} pixels "
                f"fill {expected}",
                "Check that the header belongs to this file.",
                band.path,
            )
    return band
