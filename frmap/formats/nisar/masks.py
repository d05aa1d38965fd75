"""The per-pixel masks of a product, applied as its pixels are read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frmap.errors import SceneError
from frmap.findings import Finding, finding
from frmap.formats.nisar.layout import Layout, dataset_at
from frmap.pixels import buffers
from frmap.pixels.source import Quad, Raster, Region, Source, Tiling, expect
from frmap.scene.dataset import CHANNELS
from frmap.storage.hdf5.file import Hdf5File
from frmap.storage.hdf5.rasters import INVALID, open_flags

#: `inputDataExceptionMask` has anomaly codes in its low byte, then one bit for each valid channel.
_ANOMALIES, _FIRST_CHANNEL, _ALL_VALID = 0x00FF, 0x0100, 0x0F00
#: A geocoded product's `mask` has this outside the swath, 0 where invalid, and else a sub-swath.
_OUTSIDE = 255
_TILE = 512


@dataclass(frozen=True)
class SwathMask:
    flags: Raster

    def invalid(self, rows: slice, columns: slice) -> NDArray[np.bool_]:
        flags: NDArray[Any] = self.flags.read(rows, columns)
        return np.asarray((flags == 0) | (flags == _OUTSIDE))


@dataclass(frozen=True)
class ExceptionMask:
    """A pixel is valid where its `tested` bits are as `wanted`."""

    flags: Raster
    tested: int
    wanted: int

    def invalid(self, rows: slice, columns: slice) -> NDArray[np.bool_]:
        flags: NDArray[Any] = self.flags.read(rows, columns)
        return np.asarray((flags & self.tested) != self.wanted)


ProductMask = SwathMask | ExceptionMask


class Masked(Source):
    """Another source, with NaN where a mask says so: in all channels, or in a matrix's first."""

    def __init__(self, stored: Source, masks: Sequence[ProductMask]) -> None:
        self.stored, self.masks = stored, tuple(masks)
        self.shape, self.tiling = stored.shape, stored.tiling

    def read(self, rows: slice, columns: slice) -> Quad:
        self.expect([(rows, columns)])
        blocks, invalid = list(self.stored.read(rows, columns)), None
        for mask in self.masks:
            found = mask.invalid(rows, columns)
            invalid = found if invalid is None else np.logical_or(invalid, found, out=invalid)
        if invalid is None or not invalid.any():
            return blocks
        is_quad = len(blocks) == len(CHANNELS)
        for index, block in enumerate(blocks if is_quad else blocks[:1]):
            if not block.flags.writeable:
                blocks[index] = buffers.empty(block.shape, block.dtype)
                blocks[index][:] = block
            np.copyto(blocks[index], INVALID if is_quad else np.nan, where=invalid)
        return blocks

    def expect(self, regions: Sequence[Region]) -> None:
        self.stored.expect(regions)
        for mask in self.masks:
            expect(mask.flags, regions)

    def without_product_masks(self) -> Source:
        return self.stored.without_product_masks()


def read_masks(
    file: Hdf5File, opened: Any, layout: Layout, shape: tuple[int, int]
) -> tuple[list[ProductMask], list[Finding]]:
    """The product's masks, and notes on those that could not be used."""
    masks: list[ProductMask] = []
    notes = []
    for name in ("mask",) * layout.geocoded + ("inputDataExceptionMask",):
        if (dataset := dataset_at(opened, f"{layout.images}/{name}")) is None:
            continue
        if dataset.shape != shape or dataset.dtype.kind not in "iu":
            notes.append(finding("mask-does-not-fit", mask=name))
        elif name == "mask":
            masks.append(SwathMask(open_flags(file, dataset)))
        else:
            mask, remarks = _exception_mask(open_flags(file, dataset), file.name)
            masks += [mask] if mask.tested else []
            notes += remarks
    return masks, notes


def _exception_mask(flags: Raster, path: str) -> tuple[ExceptionMask, list[Finding]]:
    """One tile usually shows that the mask is in use. Only an odd mask is read whole."""
    seen, clean = 0, False
    for tile in tiles_from_the_middle(flags):
        values: NDArray[Any] = flags.read(*tile)
        wanted = _ALL_VALID if values.itemsize > 1 else 0
        values = values[values != np.iinfo(values.dtype).max]  # the fill outside a swath
        seen |= int(np.bitwise_or.reduce(values))
        clean |= bool(((values & _ANOMALIES) == 0).any())
        if clean and seen & _ALL_VALID == wanted:
            return ExceptionMask(flags, _ANOMALIES | wanted, wanted), []
    lost = [name.upper() for bit, name in enumerate(CHANNELS) if not seen & _FIRST_CHANNEL << bit]
    notes = []
    if lost:
        if seen & _ALL_VALID:
            raise SceneError(
                f"is not quad-pol: its mask marks {' and '.join(lost)} invalid everywhere",
                "Those data were lost. Use another granule.",
                path,
            )
        if wanted:
            notes.append(finding("mask-without-validity"))
        wanted = 0
    if not clean and seen & _ANOMALIES:
        notes.append(finding("anomaly-everywhere", anomaly_code=seen & _ANOMALIES))
    return ExceptionMask(flags, _ANOMALIES * clean | wanted, wanted), notes


def tiles_from_the_middle(raster: Raster) -> Iterator[tuple[slice, slice]]:
    """Nearest the middle first, since the corners of a geocoded frame are empty."""
    tiling = raster.tiling if raster.tiling.indivisible else Tiling(_TILE, _TILE)
    lines, samples = raster.shape
    rows, columns = (np.array(tiling.edges(axis, slice(0, raster.shape[axis]))) for axis in (0, 1))
    away = np.hypot((rows[1:] + rows[:-1] - lines)[:, None], columns[1:] + columns[:-1] - samples)
    for index in np.argsort(away, axis=None):
        row, column = divmod(int(index), away.shape[1])
        yield slice(*rows[row : row + 2].tolist()), slice(*columns[column : column + 2].tolist())
