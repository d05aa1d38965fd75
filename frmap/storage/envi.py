"""Flat rasters described by an ENVI `.hdr`, or by the `.xml` that ISCE writes."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from frmap.storage.bands import Band
from frmap.storage.georeference import Georeference, georeference
from frmap.storage.headers import Fields, attribute, elements, folded
from frmap.storage.raw_bands import interleaved_bands
from frmap.storage.text import read_text, read_xml
from frmap.storage.tiff import envi_georeference

_INTERLEAVES = {name: name for name in ("bsq", "bil", "bip")}
_ENVI_TYPES = {
    **{"1": "u1", "2": "i2", "3": "i4", "4": "f4", "5": "f8"},
    **{"6": "c8", "9": "c16", "12": "u2", "13": "u4"},
}
_ISCE_TYPES = {
    **{"byte": "i1", "short": "i2", "int": "i4", "float": "f4", "double": "f8"},
    **{"cbyte": "ci1", "cshort": "ci2", "cint": "ci4", "cfloat": "c8", "cdouble": "c16"},
}
_PER_BAND = ("band names", "data gain values", "data offset values")


def envi_bands(image: Path, header: Path, usual_order: str | None = None) -> list[Band]:
    """`usual_order` is the byte order, < or >, of a format that always has the same one."""
    fields = Fields(header, _envi_entries(read_text(header)))
    shape = fields.shape("lines", "samples")
    if fields.count("file compression", default=0):
        raise fields.error("describes a compressed ENVI file, which frmap does not read")
    # Otherwise it is not guessed, as the wrong one still gives numbers.
    order = fields.choice("byte order", {"0": "<", "1": ">"}) or usual_order
    order = fields.required(order, "byte order (0 for little-endian, 1 for big-endian)")
    sample = fields.required(fields.choice("data type", _ENVI_TYPES), "data type")
    count = fields.count("bands", default=1)
    interleave = fields.choice("interleave", _INTERLEAVES) if count > 1 else "bsq"
    offset = fields.count("header offset", default=0)
    bands = interleaved_bands(
        image, shape, order + sample, count, fields.required(interleave, "interleave"), offset
    )
    names = fields.texts("band names")
    place = envi_georeference(image) if fields.text("map info") else None
    return [
        replace(
            band,
            name=names[index] if index < len(names) else "",
            no_data=fields.no_data("data ignore value"),
            scale=_band_value(fields, "data gain values", index, 1.0),
            offset=_band_value(fields, "data offset values", index, 0.0),
            georeference=place,
        )
        for index, band in enumerate(bands)
    ]


def isce_bands(image: Path, header: Path) -> list[Band]:
    root = read_xml(header)
    fields = _isce_properties(header, root)
    shape = fields.shape("length", "width")
    order = fields.choice("byte_order", {"l": "<", "b": ">"}) or "<"
    sample = fields.required(fields.choice("data_type", _ISCE_TYPES), "data_type")
    count = fields.count("number_bands", default=1)
    interleave = fields.choice("scheme", _INTERLEAVES) if count > 1 else "bsq"
    bands = interleaved_bands(
        image, shape, order + sample, count, fields.required(interleave, "scheme")
    )
    place = _isce_georeference(header, root)
    return [replace(band, georeference=place) for band in bands]


def _isce_properties(header: Path, parent: Element) -> Fields:
    entries = (
        (attribute(entry, "name"), value.text or "", "")
        for entry in elements(parent, "property")
        for value in elements(entry, "value")
    )
    return Fields(header, entries)


def _isce_georeference(header: Path, root: Element) -> Georeference | None:
    """ISCE geocodes to longitude and latitude, and otherwise counts pixels on the same axes."""
    axes = {
        folded(attribute(component, "name")): _isce_properties(header, component)
        for component in elements(root, "component")
    }
    x, dx, y, dy = (
        axes[axis].number(name) if axis in axes else None
        for axis in ("coordinate1", "coordinate2")
        for name in ("startingvalue", "delta")
    )
    if x is None or y is None or not (dx and dy):
        return None
    return georeference("EPSG:4326", (x, dx, 0, y, 0, dy))


def _envi_entries(text: str) -> Iterator[tuple[str, str, str]]:
    """`name = value`, where a value in braces may run over several lines."""
    for match in re.finditer(r"^([^=;\n]+)=[^\S\n]*(?:\s*\{([^}]*)\}?|(.*))", text, re.MULTILINE):
        name, value = folded(match[1]), match[2] or match[3] or ""
        for item in value.split(",") if name in _PER_BAND and value.strip() else [value]:
            if item.strip() or "," in value:
                yield name, item, ""


def _band_value(fields: Fields, name: str, index: int, default: float) -> float:
    values = fields.numbers(name)
    if 0 < len(values) <= index:
        raise fields.error(f"{name} does not cover every band")
    return float(values[index]) if len(values) else default
