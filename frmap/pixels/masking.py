"""A user's mask, packed to travel with tasks, and a source with that mask applied."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frmap.pixels import buffers
from frmap.pixels.source import Block, DerivedSource, Quad, Source, length

#: Lines that are compressed together.
BAND = 64
_NOT_USED = np.complex64(complex(np.nan, np.nan))


def pack(values: NDArray[Any]) -> NDArray[np.uint8]:
    """A bit for each pixel of these lines, set where it is neither zero nor NaN."""
    if values.dtype.kind == "f":
        values = abs(values) > 0
    return np.packbits(values if values.dtype.kind == "b" else values != 0, axis=1)


@dataclass(frozen=True, eq=False)
class PixelMask:
    """Which pixels are used. A coast on a full scene takes well under a megabyte."""

    shape: tuple[int, int]
    #: By number, each `BAND` lines of `pack`, compressed.
    bands: Mapping[int, bytes]
    #: Pixels that are used.
    count: int

    @classmethod
    def from_bits(cls, shape: tuple[int, int], strips: Iterable[NDArray[np.uint8]]) -> Self:
        """From `pack` of each strip of lines in turn."""
        from numcodecs import LZ4

        bits = np.ascontiguousarray(np.concatenate(list(strips)))
        parts = np.split(bits, range(BAND, shape[0], BAND))
        words = np.split(bits.ravel(), [bits.size - bits.size % 8])
        count = np.bitwise_count(words[0].view(np.uint64)).sum() + np.bitwise_count(words[1]).sum()
        return cls(shape, dict(enumerate(map(LZ4().encode, parts))), int(count))

    def bits(self, rows: slice) -> NDArray[np.uint8]:
        from numcodecs import LZ4

        stored = b"".join(LZ4().decode(self.bands[number]) for number in _bands_of(rows))
        lines = np.frombuffer(stored, np.uint8).reshape(-1, -(-self.shape[1] // 8))
        return lines[rows.start % BAND :][: length(rows)]

    def used(self, rows: slice, columns: slice) -> NDArray[np.bool_]:
        first, skipped = divmod(columns.start, 8)
        flags = np.unpackbits(self.bits(rows)[:, first:], axis=1, count=skipped + length(columns))
        return np.ascontiguousarray(flags[:, skipped:]).view(bool)

    def for_lines(self, rows: slice) -> Self:
        return replace(self, bands={number: self.bands[number] for number in _bands_of(rows)})


class MaskedSource(DerivedSource):
    """Another source, with NaN wherever the mask is not set."""

    def __init__(self, original: Source, mask: PixelMask) -> None:
        super().__init__(original)
        self.mask = mask

    def read(self, rows: slice, columns: slice) -> Quad:
        return blanked(self.original.read(rows, columns), self.mask.used(rows, columns))

    def for_lines(self, rows: slice) -> Self:
        part = super().for_lines(rows)
        part.mask = self.mask.for_lines(rows)
        return part


@dataclass(frozen=True)
class BlankedOnUse:
    """Stands for a masked block where only slices of it are taken, and so copies only those."""

    block: Block
    used: NDArray[np.bool_]

    def __getitem__(self, region: Any) -> Block:
        return blanked([self.block[region]], self.used[region])[0]


def blanked(blocks: Quad, used: NDArray[np.bool_]) -> Quad:
    """NaN where not `used`: in all four channels, or in the first plane of matrices."""
    if used.all():
        return blocks
    changed = []
    for block in blocks if len(blocks) == 4 else blocks[:1]:
        is_complex = block.dtype.kind == "c"
        changed.append(buffers.empty(block.shape, np.complex64 if is_complex else np.float32))
        changed[-1][:] = block
        changed[-1][~used] = _NOT_USED if is_complex else np.nan
    return [*changed, *blocks[len(changed) :]]


def _bands_of(rows: slice) -> range:
    return range(rows.start // BAND, -(-rows.stop // BAND))
