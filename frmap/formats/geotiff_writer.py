"""Writing a scene's four channels as one GeoTIFF."""

from pathlib import Path

import numpy as np
import xarray as xr

from frmap.formats.map_rasters import georeference_of
from frmap.formats.scene_attributes import STAMP_TAG, stamp_of
from frmap.scene.dataset import CHANNELS
from frmap.storage.georeference import Georeference
from frmap.storage.raw_writer import PIXEL, channel_scene, unwritable, write_channels
from frmap.storage.tiff import open_tiff

_STRIP_PIXELS = 2**17


def write_scene_geotiff(scene: xr.Dataset, target: Path) -> None:
    """Make the new file `target`: bands HH, HV, VH and VV, on the scene's map if it has one.

    The tag `FRMAP` keeps attributes and positions. GDAL lays the file out uncompressed and the
    workers fill it in side by side, which they could not do through GDAL.
    """
    scene, shape = channel_scene(scene, "GeoTIFF")
    height, stamp = min(shape[0], max(1, _STRIP_PIXELS // shape[1])), stamp_of(scene)
    place = georeference_of(scene)
    try:
        target.touch(exist_ok=False)
        _lay_out(target, shape, height, place, stamp)
        # Pixels follow the tags. Blanks in the JSON align them, so they can be read in place.
        if padding := -_band_offsets(target, shape, height)[0] % PIXEL.itemsize:
            _lay_out(target, shape, height, place, stamp.replace("{", "{" + " " * padding, 1))
        offsets = _band_offsets(target, shape, height)
    except OSError as failure:
        raise unwritable(target, failure) from failure
    write_channels(scene, [(target, offset) for offset in offsets])


def _lay_out(
    target: Path, shape: tuple[int, int], height: int, place: Georeference | None, stamp: str
) -> None:
    from rasterio import Affine

    on_map = {}
    if place and place.transform:
        on_map = {"crs": place.crs, "transform": Affine.from_gdal(*place.transform)}
    with open_tiff(
        target,
        "w",
        height=shape[0],
        width=shape[1],
        count=len(CHANNELS),
        dtype="complex64",
        interleave="band",
        photometric="minisblack",
        endianness="little",
        blockysize=height,
        bigtiff="if_safer",
        **on_map,
    ) as file:
        file.update_tags(**{STAMP_TAG: stamp})
        for number, channel in enumerate(CHANNELS, 1):
            file.set_band_description(number, channel.upper())
            file.update_tags(number, POLARIMETRIC_INTERP=channel.upper())


def _band_offsets(target: Path, shape: tuple[int, int], height: int) -> list[int]:
    strips = range(-(-shape[0] // height))
    with open_tiff(target) as file:
        offsets = np.array(
            [
                [int(file.get_tag_item(f"BLOCK_OFFSET_0_{n}", "TIFF", band) or 0) for n in strips]
                for band in file.indexes
            ]
        )
    if not offsets.all() or (np.diff(offsets) != height * shape[1] * PIXEL.itemsize).any():
        raise OSError("GDAL did not set aside one run of bytes for each band")
    return [int(offset) for offset in offsets[:, 0]]
