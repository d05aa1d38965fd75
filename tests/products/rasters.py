"""Loose rasters, written by GDAL. They hold no metadata."""

import numpy as np

from tests.products.common import write_with_gdal, write_xml

SUFFIXES = {"GTiff": ".tif", "ENVI": ".dat", "ISCE": ".slc"}


def write(
    folder, channels, metadata=None, *, driver="GTiff", layout="complex", named=True, **profile
):
    """Returns the folder, or the one file of a stack.

    `layout` is `complex` (a file to a channel), `iq bands`, `iq files`, `stack` or `iq stack`.
    The driver `VRT` describes complex files that have no header.
    """
    folder.mkdir(parents=True, exist_ok=True)
    if driver == "VRT":
        for name, pixels in channels.items():
            write_raw_vrt(folder / f"scene_{name.upper()}.vrt", pixels)
        return folder
    files = {}
    for name, pixels in channels.items():
        parts = {"_i": pixels.real, "_q": pixels.imag} if "iq" in layout else {"": pixels}
        for part, values in parts.items():
            band = name.upper() + part
            ending = "" if "stack" in layout else f"_{band if 'files' in layout else name.upper()}"
            files.setdefault(folder / f"scene{ending}{SUFFIXES[driver]}", {})[band] = values
    for path, bands in files.items():
        names = list(bands) if named else ()
        write_with_gdal(path, np.array(list(bands.values())), names, driver, **profile)
    return path if "stack" in layout else folder


def write_raw_vrt(path, pixels):
    """Big-endian lines with a prefix, as ISCE describes a CEOS image."""
    image = path.with_suffix(".raw")
    lines = (b"\xff" * 12 + line.tobytes() for line in pixels.astype(">c8"))
    image.write_bytes(b"\xff" * 720 + b"".join(lines))
    band = {
        "SourceFilename relativeToVRT=1": image.name,
        "ByteOrder": "MSB",
        "ImageOffset": 732,
        "PixelOffset": 8,
        "LineOffset": 12 + 8 * pixels.shape[1],
    }
    return write_vrt(path, pixels.shape, [band], "subClass=VRTRawRasterBand")


def write_vrt(path, shape, bands, attributes=""):
    content = [
        (f"VRTRasterBand dataType=CFloat32 band={number} {attributes}", band)
        for number, band in enumerate(bands, 1)
    ]
    return write_xml(path, f"VRTDataset rasterXSize={shape[1]} rasterYSize={shape[0]}", content)
