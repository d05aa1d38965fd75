"""The files beside a raster in which GIS programs keep what its own format has no room for.

They are read here, since GDAL with its sidecars enabled may also write one beside the input.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from frmap.errors import ProductError
from frmap.storage.bands import Band
from frmap.storage.georeference import Georeference, described_by_gdal, georeference, six_numbers
from frmap.storage.headers import Fields, attribute, elements
from frmap.storage.product_files import head_text
from frmap.storage.text import read_text, read_xml

_WORLD_FILES = (".tfw", ".tifw", ".tiffw", ".wld")


def with_sidecars(bands: Sequence[Band], path: Path, siblings: Mapping[str, Path]) -> list[Band]:
    """As in GDAL, an `.aux.xml` overrules the file, and the file overrules a world file."""
    place = bands[0].georeference or _world_file(path, siblings)
    auxiliary = siblings.get(path.name.lower() + ".aux.xml")
    if auxiliary is None or "<pamdataset" not in head_text(auxiliary):
        return [replace(band, georeference=place) for band in bands]
    root = read_xml(auxiliary)
    place = described_by_gdal(Fields.from_xml(auxiliary, root), place)
    described = {attribute(each, "band"): each for each in elements(root, "PAMRasterBand")}
    return [
        as_gdal_describes(replace(band, georeference=place), auxiliary, described.get(str(number)))
        for number, band in enumerate(bands, 1)
    ]


def as_gdal_describes(band: Band, path: Path, element: Element | None) -> Band:
    """`band` with the name, no-data value and scaling in a band of a VRT or an `.aux.xml`."""
    if element is None:
        return band
    fields = Fields.from_xml(path, element)
    no_data, scale = fields.no_data("NoDataValue"), fields.number("Scale")
    return replace(
        band,
        name=fields.text("Description") or band.name,
        no_data=band.no_data if no_data is None else no_data,
        scale=band.scale if scale is None else scale,
        offset=fields.number("Offset") or band.offset,
    )


def _world_file(path: Path, siblings: Mapping[str, Path]) -> Georeference | None:
    stem = path.stem.lower()
    world = next((siblings[stem + end] for end in _WORLD_FILES if stem + end in siblings), None)
    if world is None:
        return None
    if (numbers := six_numbers(read_text(world))) is None:
        raise ProductError("is not a world file of six numbers", "Correct or remove it.", world)
    dx, y_by_column, x_by_row, dy, x, y = numbers
    crs = read_text(siblings[stem + ".prj"]) if stem + ".prj" in siblings else None
    # A world file gives the first pixel's centre.
    left, top = x - (dx + x_by_row) / 2, y - (y_by_column + dy) / 2
    return georeference(crs, (left, dx, x_by_row, top, y_by_column, dy))
