"""From an RSLC file to a scene, with the samples outside its valid ranges and masks as NaN."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.errors import ProductError
from frmap.findings import finding
from frmap.formats.nisar.annotation import removed_by_frmap
from frmap.formats.nisar.layout import Layout, dataset_at
from frmap.formats.nisar.masks import Masked, read_masks
from frmap.formats.nisar.radar_geometry import read_metadata
from frmap.pixels.source import Channels, Quad, Region, Source
from frmap.scene.dataset import CHANNELS, check_shape, make_scene
from frmap.storage.hdf5.file import Hdf5File, once_per_opening
from frmap.storage.hdf5.rasters import INVALID, open_raster
from frmap.storage.read_errors import product_errors

_MAX_SUB_SWATHS = 16


def read_rslc(file: Hdf5File, opened: Any, layout: Layout) -> xr.Dataset:
    source: Source = stored_channels(file, opened, layout)
    metadata = read_metadata(opened, layout, source.shape, file.name)
    masks, notes = read_masks(file, opened, layout, source.shape)
    if (ranges := _valid_ranges(opened, layout)) is None:
        notes.append(finding("valid-ranges-unusable"))
    elif not (ranges[..., 0] < ranges[..., 1]).any():
        # Repackaged UAVSAR files have such ranges only as placeholders.
        notes.append(finding("valid-ranges-unusable" if metadata.airborne else "nothing-focused"))
    elif not _covered(ranges, slice(0, source.shape[1])).all():
        source = ValidSamples(source, file, layout)
    scene = make_scene(Masked(source, masks) if masks else source, metadata.with_notes(*notes))
    removed = removed_by_frmap(opened, layout)
    return scene if removed is None else scene.assign_attrs(removed_faraday_deg=removed)


def stored_channels(file: Hdf5File, opened: Any, layout: Layout) -> Channels:
    """The four channels as they are stored, valid or not."""
    datasets = images_of_one_shape(file, opened, layout, CHANNELS)
    return Channels([open_raster(file, dataset) for dataset in datasets])


def images_of_one_shape(
    file: Hdf5File, opened: Any, layout: Layout, names: Sequence[str]
) -> list[Any]:
    datasets = [opened[layout.channel(name)] for name in names]
    shapes = [dataset.shape for dataset in datasets]
    if len(set(shapes)) > 1 or datasets[0].ndim != 2:
        raise ProductError(
            f"its channels are not images of one shape: {', '.join(map(str, shapes))}",
            "Use the product as the agency shipped it.",
            file.name,
        )
    check_shape(shapes[0], file.name)
    return datasets


class ValidSamples(Source):
    """Another source, with NaN wherever no sub-swath holds the sample."""

    def __init__(self, stored: Source, file: Hdf5File, layout: Layout) -> None:
        self.stored, self.file, self.layout = stored, file, layout
        self.shape, self.tiling = stored.shape, stored.tiling

    def read(self, rows: slice, columns: slice) -> Quad:
        ranges = _cached_ranges(self.file, self.layout)[:, rows]
        quad = self.stored.read(rows, columns)
        if _covered(ranges, columns).all():
            return quad
        samples = np.arange(columns.start, columns.stop, dtype=np.int32)
        invalid = np.ones(quad[0].shape, bool)
        for sub_swath in ranges:
            invalid &= (samples < sub_swath[:, :1]) | (samples >= sub_swath[:, 1:])
        quad = [np.require(block, requirements="W") for block in quad]
        for block in quad:
            np.copyto(block, INVALID, where=invalid)
        return quad

    def expect(self, regions: Sequence[Region]) -> None:
        self.stored.expect(regions)

    def without_product_masks(self) -> Source:
        return self.stored.without_product_masks()


def _covered(ranges: NDArray[np.int32], columns: slice) -> Any:
    """For each line, whether one sub-swath holds all of `columns`."""
    return ((ranges[..., 0] <= columns.start) & (ranges[..., 1] >= columns.stop)).any(axis=0)


@once_per_opening
def _cached_ranges(file: Hdf5File, layout: Layout) -> NDArray[np.int32]:
    """Read once per worker, not sent with every task."""
    with product_errors(file.name), file.open() as opened:
        if (ranges := _valid_ranges(opened, layout)) is None:
            raise ValueError("its valid-sample ranges cannot be read")
        return ranges


def _valid_ranges(opened: Any, layout: Layout) -> NDArray[np.int32] | None:
    """(sub-swaths, lines, 2) half-open ranges; None if they are absent or do not fit."""
    lines, samples = opened[layout.channel("hh")].shape
    count = _MAX_SUB_SWATHS
    declared = dataset_at(opened, f"{layout.images}/numberOfSubSwaths")
    if declared is not None and declared.size == 1 and declared.dtype.kind in "iu":
        count = min(count, int(np.ravel(declared[()])[0])) or count
    names = (f"{layout.images}/validSamplesSubSwath{number + 1}" for number in range(count))
    tables = [table for name in names if (table := dataset_at(opened, name)) is not None]
    if not tables or any(t.shape != (lines, 2) or t.dtype.kind not in "iu" for t in tables):
        return None
    return np.array([table[()] for table in tables], np.int64).clip(0, samples).astype(np.int32)
