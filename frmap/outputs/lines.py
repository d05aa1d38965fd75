"""Streaming whole lines of a source into one file for each channel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from frmap.pixels.mapped import HUGE_PAGE
from frmap.pixels.source import Source, length

PIXEL = np.dtype("<c8")

# Several huge pages of each channel; shorter runs spend their time mapping the input.
_RUN_PIXELS = 2**20


def write_lines(source: Source, rows: slice, files: Sequence[Any]) -> None:
    """Write hh, hv, vh and vv from where each file stands."""
    samples = source.shape[1]
    tops = source.tiling.edges(0, rows)
    if not source.tiling.indivisible:
        tops = [*range(rows.start, rows.stop, max(1, _RUN_PIXELS // samples)), rows.stop]
    writers = [_PageWriter(file, length(rows) * samples * PIXEL.itemsize) for file in files]
    for run in map(slice, tops, tops[1:]):
        for writer, block in zip(writers, source.read(run, slice(0, samples)), strict=True):
            writer.write(np.ascontiguousarray(block, PIXEL).reshape(-1).view(np.uint8))


class _PageWriter:
    """Writes `size` bytes in whole huge pages, which Linux then caches, and later maps, as such."""

    def __init__(self, file: Any, size: int) -> None:
        self.file, self.left = file, size
        self.page = np.empty(HUGE_PAGE, np.uint8)
        self.start = self.filled = file.tell() % HUGE_PAGE

    def write(self, data: Any) -> None:
        while len(data):
            if not self.filled and (whole := len(data) - len(data) % HUGE_PAGE):
                self.file.write(data[:whole].data)
                data, self.left = data[whole:], self.left - whole
                continue
            part = data[: HUGE_PAGE - self.filled]
            self.page[self.filled : self.filled + len(part)] = part
            data = data[len(part) :]
            self.filled += len(part)
            self.left -= len(part)
            if self.filled == HUGE_PAGE or not self.left:
                self.file.write(self.page[self.start : self.filled].data)
                self.start = self.filled = 0
