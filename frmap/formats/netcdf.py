"""netCDF files whose variables are the four channels, or the terms of their covariance."""

from dataclasses import replace
from pathlib import Path

import xarray as xr

from frmap.errors import ProductError
from frmap.findings import finding
from frmap.formats.covariance_bands import holds_a_matrix, matrix_scene, names_a_term
from frmap.formats.map_rasters import common_georeference, on_its_own_map
from frmap.formats.scene_attributes import with_stored_attrs
from frmap.formats.snap.exports import netcdf_scene
from frmap.scene.dataset import make_scene, with_notes
from frmap.scene.metadata import Metadata
from frmap.storage import netcdf
from frmap.storage.band_groups import named_channels
from frmap.storage.bands import BandChannels, band_names, label_of
from frmap.storage.product_files import ending_with


def find(path: Path) -> list[Path]:
    """Files of two or more channels; one channel to a file is a set of loose rasters."""
    files = ending_with(path, *netcdf.SUFFIXES) if path.is_dir() else [path]
    return [
        file
        for file in files
        if file.is_file() and netcdf.is_netcdf(file) and _may_be_scene(file, file == path)
    ]


def read(main: Path) -> xr.Dataset:
    images = netcdf.read_images(main)
    if (exported := netcdf_scene(main, images.bands)) is not None:
        return exported
    metadata = Metadata(source=str(main), product_format="netCDF")
    if holds_a_matrix(images.bands):
        bands = [band for band in images.bands if names_a_term(band.name)]
        scene = matrix_scene(bands, main, metadata, s12_is_vh=False)
    else:
        source = BandChannels(named_channels(images.bands, main), main)
        bands, origin = source.bands, tuple(map(band_names, source.channels))
        scene = make_scene(source, replace(metadata, channel_origin=origin))
    attrs = {name: value for name, value in images.attrs.items() if not name.startswith("_")}
    positions = images.positions if images.bands[0].store.shape == bands[0].store.shape else {}
    scene = on_its_own_map(with_stored_attrs(scene, attrs, positions), common_georeference(bands))
    has_places = any(band.name.lower() in ("lat", "latitude") for band in images.bands)
    if has_places and not {"orbit", "geocoded"} & scene.attrs.keys():
        return with_notes(scene, finding("control-points-unused"))
    return scene


def _may_be_scene(path: Path, given: bool) -> bool:
    try:
        names = netcdf.variable_names(path)
    except ProductError:
        # `read` will say what is wrong with it, unless it is only a failed download in a folder.
        return given or netcdf.has_signature(path)
    channels = {label.channel for label in map(label_of, names) if label}
    return len(channels) > 1 or len(set(filter(names_a_term, names))) > 2
