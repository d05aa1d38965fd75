"""SNAP's NetCDF-BEAM and GeoTIFF exports, which carry the header inside them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import xarray as xr

from frmap.errors import ProductError
from frmap.formats.snap.header import (
    Grid,
    Header,
    TiePoint,
    as_described,
    band_infos,
    netcdf_entries,
    xml_header,
)
from frmap.formats.snap.scene import snap_scene
from frmap.storage import netcdf
from frmap.storage.bands import Band, label_of
from frmap.storage.headers import FLAGS, Fields, folded, parse_xml
from frmap.storage.tiff import control_points, tiff_bands, tiff_text

_HEADER_TAG = 65000
_GRIDS = ("incident_angle", "slant_range_time", "latitude", "longitude", "faradayrotation")
_ONE_ACQUISITION = ("first_line_time", "radar_frequency", "slant_range_to_first_pixel", "SWATH")


def netcdf_scene(path: Path, bands: Sequence[Band]) -> xr.Dataset | None:
    """None if the file has no header of SNAP's."""
    entries = netcdf_entries(netcdf.variable_attrs(path, "metadata"))
    if not Header(path, entries).below():
        return None
    grids = {
        folded(band.name): _netcdf_grid(band)
        for band in bands
        if folded(band.name) in _GRIDS and band.store.shape[0] * band.store.shape[1] < 2**24
    }
    names = [band.name for band in bands]
    return snap_scene(Header(path, entries, grids), bands, names, "NetCDF-BEAM")


def _netcdf_grid(band: Band) -> Grid:
    attrs = netcdf.variable_attrs(band.path, band.name)

    def pair(kind: str) -> tuple[Any, Any]:
        y, x = (attrs.get(f"{kind}_{axis}") for axis in "yx")
        return (y, x) if all(isinstance(each, int | float) for each in (y, x)) else (None, None)

    return Grid(lambda: band, pair("offset"), pair("subsampling"))


def geotiff_header(path: Path) -> Element | None:
    text = tiff_text(path, _HEADER_TAG)
    # Other programs use that tag's number too.
    return parse_xml(text, path) if text and "<dimap_document" in text[:1000].lower() else None


def geotiff_bands(path: Path, root: Element) -> list[Band]:
    """The bands that name a channel. The file holds the header's bands, less the virtual ones."""
    bands, infos = tiff_bands(path), band_infos(path, root)
    if len(infos) != len(bands):
        infos = [info for info in infos if not _is_computed(info)]
    fields = Fields.from_xml(path, root)
    shape = fields.shape("Raster_Dimensions/NROWS", "Raster_Dimensions/NCOLS")
    if len(infos) != len(bands) or shape != bands[0].store.shape:
        raise ProductError(
            f"has {len(bands)} bands of shape {bands[0].store.shape}, but SNAP's header inside it "
            f"describes {len(infos)} of shape {shape}",
            "Export it from SNAP again, and cut subsets there.",
            path,
        )
    return [
        as_described(band, info)
        for band, info in zip(bands, infos, strict=True)
        if label_of(info.text("BAND_NAME") or "")
    ]


def geotiff_scene(paths: Sequence[Path]) -> xr.Dataset | None:
    """From one export, or one for each channel. None unless all have a header of SNAP's."""
    roots = {path: root for path in paths if (root := geotiff_header(path)) is not None}
    if len(roots) < len(paths):
        return None
    headers = [xml_header(path, root) for path, root in roots.items()]
    for name in _ONE_ACQUISITION:
        if len({header.abstracted().text(name) for header in headers}) > 1:
            raise ProductError(
                f"is one of files that are not of one scene: their {name} differs",
                "Faraday rotation needs HH, HV, VH and VV of one acquisition, on one frequency.",
                paths[0],
            )
    bands = [band for path, root in roots.items() for band in geotiff_bands(path, root)]
    infos = [info for path, root in roots.items() for info in band_infos(path, root)]
    names = [info.text("BAND_NAME") or "" for info in infos if not _is_computed(info)]
    header = replace(headers[0], places=_outermost(control_points(paths[0])))
    return snap_scene(header, bands, names, "GeoTIFF from SNAP")


def _is_computed(info: Fields) -> bool:
    return bool(info.choice("VIRTUAL_BAND", FLAGS) or info.texts("Filter_Band_Info"))


def _outermost(points: Sequence[TiePoint]) -> tuple[TiePoint, ...]:
    """The four nearest the corners. Unlike the header's corners, they show a mirrored image."""
    if len(points) < 4:
        return ()
    ways = ((1, 1), (1, -1), (-1, 1), (-1, -1))
    return tuple(max(points, key=lambda p: down * p[0] + across * p[1]) for down, across in ways)
