"""Replacing the pixels of a complex dataset, with compression done outside h5py's lock."""

from dataclasses import dataclass
from typing import Any

import deflate
import numpy as np
from numpy.typing import NDArray

from frmap.errors import OutputError
from frmap.pixels.source import Block, Tiling
from frmap.storage.hdf5.rasters import (
    DEFLATE,
    PLAIN_PIPELINES,
    SHUFFLE,
    filters_of,
    has_plain_samples,
)

# The attributes in which ISCE3 describes an image.
_STATISTICS = ("min_{}_value", "max_{}_value", "mean_{}_value", "sample_stddev_{}")


@dataclass(frozen=True)
class Encoded:
    #: This is either a finished chunk, or samples for h5py to store.
    content: bytes | NDArray[Any]
    #: The real and imaginary parts each have a count, minimum, maximum, sum and sum of squares.
    moments: NDArray[np.float64] | None


class TileWriter:
    """`encode` may run on many threads at once; the other methods belong to one."""

    def __init__(self, dataset: Any, tiling: Tiling) -> None:
        self.dataset, self.name, self.dtype = dataset, dataset.name, dataset.dtype
        self.filters, self.level = filters_of(dataset), dataset.compression_opts
        self.chunks = (tiling.rows, tiling.columns)
        self.direct = (
            dataset.chunks == self.chunks
            and self.filters in PLAIN_PIPELINES
            and has_plain_samples(dataset)
        )
        self.has_statistics = any(name.format("real") in dataset.attrs for name in _STATISTICS)
        self.moments: list[NDArray[np.float64]] = []

    def encode(self, block: Block) -> Encoded:
        """One tile in the dataset's own form. Statistics count every finite sample, as ISCE3's."""
        finite = block[np.isfinite(block)] if self.has_statistics else block[:0]
        moments = _moments(finite) if finite.size else None
        samples = self._narrow(block)
        if not self.direct:
            return Encoded(samples, moments)
        chunk = np.zeros(self.chunks, self.dtype)
        chunk[: block.shape[0], : block.shape[1]] = samples
        planes = chunk.view(np.uint8).reshape(chunk.size, -1)
        content = np.ascontiguousarray(planes.T if SHUFFLE in self.filters else planes).tobytes()
        if DEFLATE in self.filters:
            content = bytes(deflate.zlib_compress(content, self.level))
        return Encoded(content, moments)

    def write(self, rows: slice, columns: slice, tile: Encoded) -> None:
        if self.direct:
            self.dataset.id.write_direct_chunk((rows.start, columns.start), tile.content)
        else:
            self.dataset[rows, columns] = tile.content
        if tile.moments is not None:
            self.moments.append(tile.moments)

    def update_statistics(self) -> None:
        """Bring up to date those statistics that the dataset has."""
        if not self.moments:
            return
        counts, lows, highs, sums, squares = np.stack(self.moments, axis=-1)
        count, mean = counts.sum(axis=1), sums.sum(axis=1) / counts.sum(axis=1)
        variance = (squares.sum(axis=1) - count * mean**2).clip(0) / (count - 1).clip(1)
        values = (lows.min(axis=1), highs.max(axis=1), mean, np.sqrt(variance))
        for pattern, pair in zip(_STATISTICS, values, strict=True):
            for name, value in zip(map(pattern.format, ("real", "imag")), pair, strict=True):
                if name in self.dataset.attrs:
                    self.dataset.attrs.modify(name, value)

    def _narrow(self, block: Block) -> NDArray[Any]:
        if self.dtype.names is None:
            return block.astype(self.dtype, copy=False)
        pairs = np.empty(block.shape, self.dtype)
        try:
            with np.errstate(over="raise"):
                pairs["r"], pairs["i"] = block.real, block.imag
        except FloatingPointError:
            raise OutputError(
                f"a corrected sample of {self.name} exceeds 65504, the most that its float16 holds",
                "Write the corrected scene as Zarr instead.",
            ) from None
        return pairs


def _moments(samples: Block) -> NDArray[np.float64]:
    parts = np.array([samples.real, samples.imag], np.float64)
    sums, squares = parts.sum(axis=1), np.square(parts).sum(axis=1)
    return np.array([[samples.size] * 2, parts.min(axis=1), parts.max(axis=1), sums, squares])
