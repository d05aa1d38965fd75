"""From a GSLC or GCOV file to a scene, whose `azimuth` and `range` are a map's rows and columns."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from frmap.findings import finding
from frmap.formats.nisar.layout import (
    DIAGONAL,
    OFF_DIAGONAL,
    Layout,
    dataset_at,
    stored_term,
    symmetrised_error,
)
from frmap.formats.nisar.map_geometry import read_metadata
from frmap.formats.nisar.masks import Masked, read_masks, tiles_from_the_middle
from frmap.formats.nisar.product import images_of_one_shape, stored_channels
from frmap.formats.nisar.values import flag, positive
from frmap.pixels.covariance import Conjugated, CovariancePlanes
from frmap.pixels.source import Source
from frmap.scene.dataset import make_covariance_scene, make_scene
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata
from frmap.storage.hdf5.file import Hdf5File
from frmap.storage.hdf5.rasters import open_raster, open_real_raster


def read_geocoded(file: Hdf5File, opened: Any, layout: Layout) -> xr.Dataset:
    is_gcov = layout.kind == "GCOV"
    source: Source = (_planes if is_gcov else stored_channels)(file, opened, layout)
    masks, notes = read_masks(file, opened, layout, source.shape)
    metadata = read_metadata(opened, layout, source.shape, file.name)
    metadata = metadata.with_notes(finding("product-geocoded"), *notes)
    if masks:
        source = Masked(source, masks)
    if not is_gcov:
        return make_scene(source, metadata)
    looks = _samples_averaged(file, opened, layout, source.shape)
    if looks is not None:
        looks *= _independent_share(opened, layout, metadata)
    return make_covariance_scene(source, replace(metadata, looks=looks))


def _planes(file: Hdf5File, opened: Any, layout: Layout) -> CovariancePlanes:
    if flag(opened, f"{layout.parameters}/polarimetricSymmetrizationApplied"):
        raise symmetrised_error(file.name)
    names = [stored_term(opened, layout, term) or term for term in OFF_DIAGONAL]
    datasets = images_of_one_shape(file, opened, layout, [*DIAGONAL, *names])
    planes = [open_real_raster(file, dataset) for dataset in datasets[: len(DIAGONAL)]]
    for term, name, dataset in zip(OFF_DIAGONAL, names, datasets[len(DIAGONAL) :], strict=True):
        raster = open_raster(file, dataset)
        planes.append(raster if name == term else Conjugated(raster))
    return CovariancePlanes(planes)


def _samples_averaged(
    file: Hdf5File, opened: Any, layout: Layout, shape: tuple[int, int]
) -> float | None:
    """The median of `numberOfLooks` near the middle, where the incidence is typical."""
    name = f"{layout.images}/numberOfLooks"
    dataset = dataset_at(opened, name)
    if dataset is None or dataset.shape != shape or dataset.dtype.kind != "f":
        return positive(opened, name)
    raster = open_real_raster(file, dataset)
    for tile in tiles_from_the_middle(raster):
        looks: Any = raster.read(*tile)
        if (known := looks[(looks > 0) & np.isfinite(looks)]).size:
            return float(np.median(known[:: 1 + known.size // 10_000]))
    return None


def _independent_share(opened: Any, layout: Layout, metadata: Metadata) -> float:
    """`numberOfLooks` counts radar samples, which are closer together than the resolution."""
    swaths = f"{layout.product}/metadata/sourceData/swaths"
    spacing = positive(opened, f"{swaths}/frequency{layout.band}/slantRangeSpacing") or 0
    interval = positive(opened, f"{swaths}/zeroDopplerTimeSpacing") or 0
    shares = (
        (metadata.range_bandwidth_hz or 0) * 2 * spacing / SPEED_OF_LIGHT,
        (metadata.azimuth_bandwidth_hz or 0) * interval,
    )
    return float(np.prod([share for share in shares if 0.25 < share < 1]))
