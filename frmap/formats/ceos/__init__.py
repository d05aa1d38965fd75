"""JAXA CEOS level 1.1: ALOS PALSAR, ALOS-2 and ALOS-4."""

import re
from dataclasses import replace
from pathlib import Path

import xarray as xr

from frmap.errors import ProductError
from frmap.findings import finding
from frmap.formats.ceos import records
from frmap.formats.ceos.geometry import with_geometry
from frmap.formats.ceos.image import LEVEL_REMEDY, Image, open_image, scansar_error
from frmap.formats.ceos.leader import open_leader
from frmap.pixels.source import Channels
from frmap.scene.dataset import CHANNELS, check_channels, check_not_compact, make_scene
from frmap.storage.product_files import head, listing
from frmap.storage.read_errors import product_errors

_NAME = re.compile(
    r"(?:(?P<role>VOL|LED|TRL)|IMG-(?P<channel>[HV]{2}))-(?P<id>.+?)(?P<scan>-[BF]\d)?",
    re.IGNORECASE,
)
_NEEDED = ("frequency_hz", "start_time", "near_range_m", "range_spacing_m", "look_side", "orbit")


def find(path: Path) -> list[Path]:
    """The leader of each product, even where that file is missing."""
    is_summary = path.name.lower() == "summary.txt"
    folder = path if path.is_dir() else path.parent
    if not (path.is_dir() or is_summary or _NAME.fullmatch(path.name)):
        return []
    files = _files(folder)
    genuine = (name for file, name in files.items() if records.is_descriptor(head(file)))
    ids = {name["id"].upper(): name["id"] for name in genuine}
    if path in files:
        ids = {key: ids[key] for key in ids.keys() & {files[path]["id"].upper()}}
    leaders = {
        name["id"].upper(): file for file, name in files.items() if file.name[:3].upper() == "LED"
    }
    return [leaders.get(key, folder / f"LED-{ids[key]}") for key in sorted(ids)]


def read(main: Path) -> xr.Dataset:
    if not main.is_file():
        raise ProductError("this leader file is missing", "Keep it beside the IMG files.", main)
    leader = open_leader(main)
    level = leader.summary["level"]
    if re.fullmatch(r"\d\.\d", level) and level != "1.1":
        held = "raw echoes" if level == "1.0" else "no phase"
        raise ProductError(f"is a level {level} product, which holds {held}", LEVEL_REMEDY, main)
    paths = _image_paths(main)
    images = [_open_channel(paths[name], name) for name in CHANNELS]
    if len({image.shape for image in images}) > 1:
        shapes = ", ".join(f"{image.path.name[:6]} {image.shape}" for image in images)
        raise ProductError(
            f"its channels differ in shape: {shapes}", "Use the files of one product.", main
        )
    with product_errors(images[0].path):
        metadata = with_geometry(leader, images[0])
    blank = ", ".join(name for name in _NEEDED if getattr(metadata, name) is None)
    if blank and not metadata.geometry_fault:
        metadata = metadata.with_notes(finding("header-values-missing", fields=blank))
    origin = tuple(image.path.name for image in images)
    return make_scene(Channels(images), replace(metadata, channel_origin=origin))


def _files(folder: Path) -> dict[Path, re.Match[str]]:
    try:
        names = {file: _NAME.fullmatch(file.name) for file in sorted(folder.iterdir())}
    except OSError:
        return {}
    return {file: name for file, name in names.items() if name and file.is_file()}


def _image_paths(leader: Path) -> dict[str, Path]:
    paths = {}
    for file, name in _files(leader.parent).items():
        if name["channel"] and name["id"].upper() == leader.name[4:].upper():
            if name["scan"]:
                raise scansar_error(leader)
            paths[name["channel"].lower()] = file
    if not paths:
        own = [name for name in listing(leader.parent) if name.endswith(leader.name[4:].lower())]
        check_not_compact(own, leader)
    check_channels(list(paths), CHANNELS, leader)
    return paths


def _open_channel(path: Path, channel: str) -> Image:
    with product_errors(path):
        image = open_image(path)
        line = image.prefix(0)
        image.prefix(image.shape[0] - 1)
    coded = "".join({0: "H", 1: "V"}.get(line[way], "?") for way in ("sent", "received"))
    if coded != channel.upper():
        raise ProductError(
            f"is named {channel.upper()}, but its polarisation codes say {coded}",
            "Restore the original file names; swap_cross_pol exchanges HV and VH.",
            path,
        )
    return image
