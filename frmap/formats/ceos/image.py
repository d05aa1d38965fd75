"""An image file: a descriptor, then one record of prefix and big-endian pixels for each line."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frmap.errors import ProductError
from frmap.formats.ceos import records
from frmap.pixels.mapped import MappedRaster
from frmap.pixels.source import Block, Tiling
from frmap.scene.dataset import check_shape

PIXEL = np.dtype(">c8")
LEVEL_REMEDY = "Order the level 1.1 (single-look complex) product of a quad-pol acquisition."


@dataclass(frozen=True)
class Image:
    """A `Raster`. Line prefixes are looked at only when their pixels are read."""

    path: Path
    shape: tuple[int, int]
    record_bytes: int
    prefix_bytes: int
    line_type: int
    #: This maps the file's records as bytes.
    stored: MappedRaster

    @property
    def tiling(self) -> Tiling:
        return Tiling(*self.shape)

    def read(self, rows: slice, columns: slice) -> Block:
        """A view of the mapped file, unless flagged lines or fill have to become NaN."""
        lines = self._records(rows)
        start, stop = (self.prefix_bytes + 8 * end for end in (columns.start, columns.stop))
        pixels = lines[:, start:stop].view(PIXEL)
        first, end = self._valid_ranges(self._prefixes(lines, rows.start))
        if first.max() <= columns.start and end.min() >= columns.stop:
            return pixels
        samples = np.arange(columns.start, columns.stop)
        masked = pixels.astype(np.complex64)
        masked[(samples < first[:, None]) | (samples >= end[:, None])] = complex(np.nan, np.nan)
        return masked

    def prefix(self, line: int) -> dict[str, Any]:
        record = self._records(slice(line, line + 1))
        self._prefixes(record, line)
        table, ends = records.LINE[self.line_type], records.LINE_ENDS[self.line_type]
        if ends["far_longitude"][1] <= self.prefix_bytes:
            table = {**table, **ends}
        return records.parse(record[0, : self.prefix_bytes].tobytes(), table)

    def _records(self, rows: slice) -> NDArray[np.uint8]:
        return self.stored.read(rows, slice(0, self.record_bytes))

    def _prefixes(self, lines: NDArray[np.uint8], first_line: int) -> NDArray[np.uint8]:
        # One copy, during which NumPy releases the GIL: this is where the pages are first touched.
        prefixes = lines[:, : records.LINE_BYTES].copy()
        whole = (prefixes[:, 5] == self.line_type) & (_word(prefixes, 9) == self.record_bytes)
        if not whole.all():
            # Download managers size a file first, so a broken download can be long enough.
            raise ProductError(
                f"is damaged or incomplete: line {first_line + whole.argmin()} has no valid header",
                "Download or copy it again.",
                self.path,
            )
        return prefixes

    def _valid_ranges(self, prefixes: NDArray[np.uint8]) -> tuple[NDArray[Any], NDArray[Any]]:
        table, samples = records.LINE[self.line_type], self.shape[1]
        left, data, right = (
            _word(prefixes, table[name][0]) for name in ("left_fill", "data_samples", "right_fill")
        )
        # Counts that do not add up say nothing; fill is then still zero, and so invalid.
        counted = left + data + right == samples
        first, end = np.where(counted, left, 0), np.where(counted, left + data, samples)
        if "invalid" in table:
            end[_word(prefixes, table["invalid"][0]) != 0] = 0
        return first, end


def open_image(path: Path) -> Image:
    with path.open("rb") as file:
        descriptor, first_line = file.read(records.DESCRIPTOR_BYTES), file.read(records.LINE_BYTES)
    fields = parse_descriptor(descriptor, path)
    shape = (fields["lines"] or 0, fields["samples"] or 0)
    check_shape(shape, path)
    record_bytes = fields["record_bytes"] or 0
    prefix = record_bytes - PIXEL.itemsize * shape[1] - (fields["suffix_bytes"] or 0)
    # Some processors count the record header in the prefix, and some do not.
    declared = fields["prefix_bytes"] or prefix
    if (
        prefix - declared not in (0, records.HEADER_BYTES)
        or not records.LINE_BYTES <= prefix < record_bytes
        or prefix % 4
        or record_bytes % 4
        or fields["records"] not in (None, shape[0])
    ):
        raise ValueError(
            f"{fields['records']} records of {record_bytes} bytes with a prefix of {declared} "
            f"do not fit {shape[0]} x {shape[1]} pixels"
        )
    MappedRaster(path, shape, PIXEL.str, len(descriptor) + prefix, record_bytes).check_size()
    line_type, _ = records.type_and_length(first_line)
    if line_type not in records.LINE:
        raise ValueError(f"its first line has the unknown record type {line_type}")
    stored = MappedRaster(path, (shape[0], record_bytes), "u1", records.DESCRIPTOR_BYTES)
    return Image(path, shape, record_bytes, prefix, line_type, stored)


def parse_descriptor(descriptor: bytes, path: Path) -> dict[str, Any]:
    """The descriptor's fields, if they are those of a stripmap single-look complex image."""
    if len(descriptor) < records.DESCRIPTOR_BYTES:
        raise ProductError("is truncated inside its header", "Download or copy it again.", path)
    if not records.is_descriptor(descriptor):
        raise ValueError("it does not begin with a CEOS file descriptor")
    fields = records.parse(descriptor, records.IMAGE_DESCRIPTOR)
    if fields["sample_type"] not in ("C*8", "") or fields["pixel_bytes"] != PIXEL.itemsize:
        detected = fields["sample_type"].startswith("IU")
        kind = "amplitudes only (level 1.5 or higher)" if detected else "no focused complex pixels"
        raise ProductError(f"holds {kind}, of type {fields['sample_type']!r}", LEVEL_REMEDY, path)
    if fields["bursts"].strip("0"):
        raise scansar_error(path)
    return fields


def scansar_error(path: Path) -> ProductError:
    return ProductError("is a ScanSAR product, which is never quad-pol", LEVEL_REMEDY, path)


def _word(prefixes: NDArray[np.uint8], first_byte: int) -> NDArray[np.int64]:
    return prefixes[:, first_byte - 1 : first_byte + 3].view(">u4")[:, 0].astype(np.int64)
