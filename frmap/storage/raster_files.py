"""Telling the kinds of raster file apart, and opening the bands of any of them."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

from frmap.errors import ProductError
from frmap.storage import netcdf, tiff
from frmap.storage.bands import Band
from frmap.storage.envi import envi_bands, isce_bands
from frmap.storage.product_files import head, head_text, is_error_page, listing, require_file
from frmap.storage.sidecars import with_sidecars
from frmap.storage.vrt import vrt_bands

_MAX_VRT_DEPTH = 3
_SIDECARS = (
    *(".hdr", ".xml", ".aux", ".ovr", ".msk", ".txt", ".json", ".prj", ".sta", ".enp"),
    *(".md5", ".sha1", ".sha256", ".log", ".qml", ".tfw", ".tifw", ".wld", ".rrd", ".stx", ".html"),
)
_PREVIEWS = (".png", ".jpg", ".jpeg", ".bmp", ".kml", ".kmz", ".pdf", ".zip")


def kind_of(path: Path, siblings: Mapping[str, Path]) -> str | None:
    """GeoTIFF, VRT, netCDF, ENVI or ISCE. `siblings` is the `listing` of the file's folder."""
    suffix, start = path.suffix.lower(), head(path)
    if suffix in _SIDECARS + _PREVIEWS or path.is_dir() or is_error_page(path):
        return None
    if start.startswith(tiff.MAGIC) or suffix in (".tif", ".tiff"):
        return "GeoTIFF"
    if suffix == ".vrt":
        return "VRT"
    if netcdf.is_netcdf(path):
        return "netCDF"
    if envi_header(path, siblings):
        return "ENVI"
    header = siblings.get(path.name.lower() + ".xml")
    return "ISCE" if header and "<imagefile" in head_text(header) else None


def envi_header(image: Path, siblings: Mapping[str, Path]) -> Path | None:
    return siblings.get(image.name.lower() + ".hdr") or siblings.get(image.stem.lower() + ".hdr")


def open_bands(path: Path) -> Sequence[Band]:
    # A VRT names its files once for each band, and may name itself.
    @cache
    def opened(path: Path, depth: int) -> Sequence[Band]:
        siblings = listing(require_file(path, "the image file").parent)
        match kind_of(path, siblings):
            case "GeoTIFF":
                return with_sidecars(tiff.tiff_bands(path), path, siblings)
            case "netCDF":
                images = netcdf.read_images(path).bands
                # GDAL takes a file of several variables for several rasters.
                return with_sidecars(images, path, siblings) if len(images) == 1 else images
            case "ENVI" if header := envi_header(path, siblings):
                return with_sidecars(envi_bands(path, header), path, siblings)
            case "ISCE":
                bands = isce_bands(path, siblings[path.name.lower() + ".xml"])
                return with_sidecars(bands, path, siblings)
            case "VRT" if depth < _MAX_VRT_DEPTH:
                return vrt_bands(path, lambda source: opened(source, depth + 1))
            case "VRT":
                raise ProductError(
                    "is a VRT that is nested too deeply or names itself",
                    "Write it out as a GeoTIFF with gdal_translate.",
                    path,
                )
        raise ProductError(
            "is not a GeoTIFF, VRT or netCDF file, and has no ENVI or ISCE header beside it",
            "Put its header beside it, or convert it with gdal_translate.",
            path,
        )

    return opened(path, 0)
