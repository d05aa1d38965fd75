"""Maps for GIS: a result's geocoded maps as cloud-optimised GeoTIFFs."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import rasterio.shutil
import xarray as xr

from frmap.errors import OutputError
from frmap.workflows.geocode import Geocoder, Place, can_geocode

_MAPS: dict[Place, tuple[str, ...]] = {
    "ground": ("faraday", "faraday_std", "faraday_total", "phase_screen", "phase_screen_std"),
    "pierce": ("stec", "stec_std", "vtec", "vtec_std"),
}
_THREADS = 2
#: Pixels. A map no longer than this needs no overviews, which take a third of the time.
_SHOWN_WHOLE = 1024
_COG = {
    "driver": "COG",
    "compress": "DEFLATE",
    "level": 1,
    "blocksize": 256,
    "predictor": "YES",
    "overview_resampling": "NEAREST",
}


def write_geotiffs(result: xr.Dataset, folder: Path) -> list[Path]:
    """Write `NAME.tif` for the angle and phase (at ground positions) and TEC (at pierce points).

    Maps without a position or without any value are skipped, and an existing file is refused.
    """
    places = {
        name: place
        for place, names in _MAPS.items()
        for name in names
        if name in result and can_geocode(result, place) and np.isfinite(result[name].values).any()
    }
    paths = {name: Path(folder) / f"{name}.tif" for name in places}
    for path in paths.values():
        if path.exists():
            raise OutputError("already exists", "Remove it, or choose another folder.", path)
    # GDAL and NumPy release the GIL, and this is otherwise the slowest part of saving.
    with ThreadPoolExecutor(_THREADS) as pool:
        geocoders = {
            at: pool.submit(Geocoder.from_result, result, at) for at in set(places.values())
        }
        writes = [pool.submit(_write, geocoders[places[name]], name, paths[name]) for name in paths]
        for write in writes:
            write.result()
    return list(paths.values())


def _write(pending: Future[Geocoder], name: str, path: Path) -> None:
    geocoder = pending.result()
    image = geocoder.maps([name])[name]
    height, width = image.shape
    grid = {"crs": f"EPSG:{geocoder.epsg}", "transform": geocoder.transform}
    grid |= {"dtype": image.dtype, "nodata": np.nan}
    overviews = "AUTO" if max(image.shape) > _SHOWN_WHOLE else "NONE"
    # Encoded in memory, so that a failing disk raises a plain OSError. rioxarray would leave the
    # band's unit unset, and writing straight to a COG would hold the GIL.
    with (
        rasterio.MemoryFile(ext=".tif") as memory,
        rasterio.open(f"{memory.name}.plain", "w", "MEM", width, height, 1, **grid) as plain,
    ):
        plain.write(image.values, 1)
        plain.update_tags(**image.attrs)
        plain.units = (image.attrs.get("units", ""),)
        rasterio.shutil.copy(plain, memory.name, overviews=overviews, **_COG)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(memory.getbuffer())
        except OSError as failure:
            raise OutputError(
                f"cannot be written ({failure})", "Check the folder and its free space.", path
            ) from failure
