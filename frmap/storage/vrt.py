"""GDAL virtual rasters that only point at, crop, join or pair local files.

They are read here and never handed to GDAL, which would follow a VRT to any address, run the
code in it, and pad a short raw file with zeros.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from frmap.errors import ProductError
from frmap.pixels.source import Tiling, length, shift
from frmap.storage.bands import Band, BandValues, Channel, common_shape, common_tiling, read_bands
from frmap.storage.georeference import described_by_gdal
from frmap.storage.headers import Fields, attribute, elements, folded
from frmap.storage.product_files import referenced_file
from frmap.storage.raw_bands import check_band_count, raw_band
from frmap.storage.sidecars import as_gdal_describes
from frmap.storage.text import read_xml

Opener = Callable[[Path], Sequence[Band]]

_TYPES = {
    **{"byte": "u1", "int8": "i1", "uint16": "u2", "int16": "i2", "uint32": "u4", "int32": "i4"},
    **{"float32": "f4", "float64": "f8", "cfloat32": "c8", "cfloat64": "c16"},
    **{"cint16": "ci2", "cint32": "ci4"},
}
_SOURCE_PARTS = {
    *("sourcefilename", "sourceband", "sourceproperties", "srcrect", "dstrect"),
    *("nodata", "scaleoffset", "scaleratio", "usemaskband"),
}


@dataclass(frozen=True)
class _Patch:
    band: Band
    #: The patch covers `spans` of the virtual raster. Adding `shifts` gives positions in the band.
    spans: tuple[slice, ...]
    shifts: tuple[int, ...]


@dataclass(frozen=True)
class _Mosaic:
    patches: tuple[_Patch, ...]
    shape: tuple[int, int]
    tiling: Tiling

    def read(self, indexes: Sequence[int], rows: slice, columns: slice) -> Sequence[BandValues]:
        is_complex = any(patch.band.is_complex for patch in self.patches)
        canvas = np.full((length(rows), length(columns)), np.nan, "c8" if is_complex else "f4")
        for patch in self.patches:
            spans = [
                slice(max(wanted.start, held.start), min(wanted.stop, held.stop))
                for wanted, held in zip((rows, columns), patch.spans, strict=True)
            ]
            if all(length(span) > 0 for span in spans):
                (pixels,) = read_bands([patch.band], *map(shift, spans, patch.shifts))
                target = canvas[shift(spans[0], -rows.start), shift(spans[1], -columns.start)]
                np.copyto(target, pixels, where=~np.isnan(pixels))
        return [canvas]


@dataclass(frozen=True)
class _ComplexPair:
    channel: Channel
    shape: tuple[int, int]
    tiling: Tiling

    def read(self, indexes: Sequence[int], rows: slice, columns: slice) -> Sequence[BandValues]:
        return [self.channel.combine(read_bands(self.channel.bands, rows, columns))]


def vrt_bands(path: Path, open_bands: Opener) -> list[Band]:
    """`open_bands` opens the files that the VRT names."""
    root = read_xml(path)
    if kind := attribute(root, "subClass"):
        raise _unsupported(path, kind)
    size = _attributes(path, root)
    shape = size.shape("rasterYSize", "rasterXSize")
    described = elements(root, "VRTRasterBand")
    check_band_count(len(described), path)
    bands = [_band(path, element, shape, open_bands) for element in described]
    top = Fields.from_xml(path, root)
    return [replace(b, georeference=described_by_gdal(top, b.georeference)) for b in bands]


def _band(path: Path, element: Element, shape: tuple[int, int], open_bands: Opener) -> Band:
    fields = Fields.from_xml(path, element)
    sample = _attributes(path, element).choice("dataType", _TYPES) or "u1"
    if folded(attribute(element, "subClass")) == "vrtrawrasterband":
        band = raw_band(
            _source_file(fields),
            shape,
            (fields.choice("ByteOrder", {"lsb": "<", "msb": ">"}) or "<") + sample,
            *(fields.count(f"{name}Offset", default=0) for name in ("Image", "Pixel", "Line")),
        )
    else:
        sources = [each for each in element if each.tag.lower().endswith("source")]
        patches = [_patch(path, source, open_bands) for source in sources]
        band = _band_of_sources(fields, element, patches, shape)
        if band.is_complex != sample.startswith("c"):
            raise _unsupported(path, "a conversion between real and complex values")
    return as_gdal_describes(band, path, element)


def _band_of_sources(
    fields: Fields, element: Element, patches: list[_Patch], shape: tuple[int, int]
) -> Band:
    path, function = fields.path, folded(fields.text("PixelFunctionType") or "")
    if not patches:
        raise fields.error("has a band without a source")
    if not function:
        return _mosaic_band(path, patches, shape)
    plain_pair = len(patches) == 2 and not any(patch.band.is_complex for patch in patches)
    arguments = elements(element, "PixelFunctionArguments")
    amplitudes = {folded(attribute(each, "amplitude_type")) for each in arguments}
    if (
        function not in ("complex", "polar")
        or not plain_pair
        or fields.text("PixelFunctionCode")
        or amplitudes - {"", "amplitude"}
    ):
        raise _unsupported(path, f"the pixel function {function!r}")
    parts = tuple(_mosaic_band(path, [patch], shape) for patch in patches)
    store = _ComplexPair(
        Channel(parts, function == "polar"), common_shape(parts), common_tiling(parts)
    )
    return Band(store, 0, True, path, georeference=parts[0].georeference)


def _mosaic_band(path: Path, patches: list[_Patch], shape: tuple[int, int]) -> Band:
    first, whole = patches[0], tuple(slice(0, size) for size in shape)
    if len(patches) == 1 and first.spans == whole and first.band.store.shape == shape:
        return first.band
    bands = [patch.band for patch in patches]
    mosaic = _Mosaic(tuple(patches), shape, common_tiling(bands))
    place = first.band.georeference and first.band.georeference.from_pixel(*first.shifts)
    is_complex = any(band.is_complex for band in bands)
    return Band(mosaic, 0, is_complex, path, first.band.name, georeference=place)


def _patch(path: Path, source: Element, open_bands: Opener) -> _Patch:
    unknown = [part.tag for part in source if part.tag.lower() not in _SOURCE_PARTS]
    if unknown or source.tag.lower() not in ("simplesource", "complexsource"):
        raise _unsupported(path, [*unknown, source.tag][0])
    fields = Fields.from_xml(path, source)
    bands, number = open_bands(_source_file(fields)), fields.count("SourceBand", default=1)
    if not 1 <= number <= len(bands):
        raise fields.error(f"names band {number} of a file that has {len(bands)}")
    band, no_data = bands[number - 1], fields.no_data("NODATA")
    if (ratio := fields.number("ScaleRatio")) is not None:
        band = replace(band, scale=ratio, offset=fields.number("ScaleOffset") or 0.0)
    if no_data is not None:
        band = replace(band, no_data=no_data)
    taken, placed = (_rectangle(path, source, tag, band) for tag in ("SrcRect", "DstRect"))
    if list(map(length, taken)) != list(map(length, placed)):
        raise _unsupported(path, "resampling")
    if any(span.stop > size for span, size in zip(taken, band.store.shape, strict=True)):
        raise fields.error(f"takes pixels from beyond the edge of {band.path.name}")
    shifts = (a.start - b.start for a, b in zip(taken, placed, strict=True))
    return _Patch(band, placed, tuple(shifts))


def _rectangle(path: Path, source: Element, tag: str, band: Band) -> tuple[slice, ...]:
    if not (given := elements(source, tag)):
        return tuple(slice(0, size) for size in band.store.shape)
    fields = _attributes(path, given[0])
    return tuple(
        shift(slice(0, fields.count(f"{axis}Size")), fields.count(f"{axis}Off")) for axis in "yx"
    )


def _source_file(fields: Fields) -> Path:
    name = fields.required(fields.text("SourceFilename"), "SourceFilename")
    return referenced_file(fields.path, name)


def _attributes(path: Path, element: Element) -> Fields:
    return Fields(path, ((name, value, "") for name, value in element.items()))


def _unsupported(path: Path, feature: str) -> ProductError:
    return ProductError(
        f"is a VRT that uses {feature}, which frmap does not follow",
        "Write it out as a GeoTIFF with gdal_translate.",
        path,
    )
