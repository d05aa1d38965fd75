"""Saving a scene in any of the formats that frmap writes."""

import json
from os import PathLike
from pathlib import Path

import xarray as xr

from frmap.errors import SettingsError
from frmap.outputs.staging import Target
from frmap.scene import as_scene
from frmap.settings import SceneFormat, check_choice

_BY_SUFFIX: dict[str, SceneFormat] = {
    ".tif": "geotiff",
    ".tiff": "geotiff",
    ".h5": "rslc",
    ".hdf5": "rslc",
}


def save_scene(
    scene: xr.Dataset,
    path: str | PathLike[str],
    *,
    format: SceneFormat | None = None,
    compress: bool = False,
    overwrite: bool = False,
) -> None:
    """Write a scene out of core, with its metadata, whole or not at all.

    Parameters
    ----------
    format
        By default geotiff for .tif, rslc for .h5, and otherwise zarr. rslc makes a copy of the
        NISAR file that a corrected scene came from.
    compress
        Zstandard, for Zarr. Speckle hardly compresses, and reading is several times slower.
    """
    scene = as_scene(scene)
    format = format or _BY_SUFFIX.get(Path(path).suffix.lower(), "zarr")
    check_choice("format", format, SceneFormat)
    if compress and format != "zarr":
        raise SettingsError(f"{format} is not written compressed", "Leave out --compress.")
    source = scene.attrs.get("source")
    if format == "rslc" and "removed_faraday_deg" not in scene.attrs:
        raise SettingsError("an RSLC is written only as the corrected copy of one", "Use Zarr.")
    with Target(Path(path), overwrite, _is_a_saved_scene, (source,)).staged() as stage:
        if format == "zarr":
            from frmap.outputs.zarr_scene import write_scene

            write_scene(scene, stage, compress=compress)
        elif format == "polsarpro":
            from frmap.outputs.polsarpro import write_polsarpro

            write_polsarpro(scene, stage)
        elif format == "geotiff":
            from frmap.outputs.scene_geotiff import write_scene_geotiff

            write_scene_geotiff(scene, stage)
        else:
            from frmap.outputs.rslc import write_rslc

            angle = scene.attrs["removed_faraday_deg"]
            write_rslc(scene, Path(source or ""), stage, band=None, mean_angle_deg=angle)


def _is_a_saved_scene(path: Path) -> bool:
    if path.is_file():
        return True
    if (path / "frmap.json").is_file():
        ours = ("frmap.json", "config.txt", "s11.bin", "s12.bin", "s21.bin", "s22.bin")
        return all(entry.name.removesuffix(".hdr") in ours for entry in path.iterdir())
    try:
        return bool(json.loads((path / "zarr.json").read_bytes())["attributes"]["frmap_format"])
    except (OSError, ValueError, KeyError, TypeError):
        return False
