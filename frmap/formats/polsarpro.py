"""PolSARpro folders: reading the matrices S2, C4 and T4, and writing S2."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from frmap.errors import ProductError
from frmap.findings import finding
from frmap.formats.covariance_bands import (
    check_not_symmetrised,
    matrix_letter,
    matrix_scene,
    sampled_lines,
)
from frmap.formats.map_rasters import common_georeference, on_its_own_map
from frmap.formats.scene_attributes import STAMP_FILE, stamp_of, with_stamp
from frmap.scene.dataset import CHANNELS, make_scene
from frmap.scene.metadata import Metadata
from frmap.storage.bands import (
    Band,
    BandChannels,
    Channel,
)
from frmap.storage.envi import envi_bands
from frmap.storage.headers import Fields
from frmap.storage.product_files import listing
from frmap.storage.raster_files import envi_header, kind_of, open_bands
from frmap.storage.raw_bands import check_filled, raw_band
from frmap.storage.raw_writer import PIXEL, channel_scene, unwritable, write_channels
from frmap.storage.sidecars import with_sidecars
from frmap.storage.text import read_text

#: PolSARpro's rows are the receive polarisation.
ELEMENTS = {"hh": "s11", "hv": "s21", "vh": "s12", "vv": "s22"}
S12_IS_VH = finding("channel-order-assumed", labels="PolSARpro")

_ELEMENT_FILE = re.compile(
    r"(s[12][12]|[ct][1-6][1-6](?:_real|_imag)?)\.(?:bin|tiff?|(?:bin\.)?hdr)"
)
_PLANES = [f"{row}{row}" for row in "1234"] + [
    f"{row}{column}_{part}" for row, column in combinations("1234", 2) for part in ("real", "imag")
]
_ENVI_HEADER = """\
ENVI
description = {{{channel}: sent {channel[0]}, received {channel[1]}}}
samples = {samples}
lines = {lines}
bands = 1
header offset = 0
file type = ENVI Standard
data type = 6
interleave = bsq
byte order = 0
band names = {{{name}}}
"""


def find(path: Path) -> list[Path]:
    """The folder, if it holds matrix elements."""
    name = path.name.lower()
    if not path.is_dir():
        if name not in ("config.txt", STAMP_FILE) and not is_element(path):
            return []
        path = path.parent
    return [path] if _elements(listing(path)) else []


def is_element(path: Path) -> bool:
    return _ELEMENT_FILE.fullmatch(path.name.lower()) is not None


def read(main: Path) -> xr.Dataset:
    files = listing(main)
    present = _elements(files)
    if any(name.startswith("s") for name in present):
        return _read_s2(main, files)
    letter, shape = matrix_letter(present, main), _configured_shape(files)
    bands = [
        replace(_element_band(main, files, letter + name, shape, False), name=letter + name)
        for name in _PLANES
    ]
    metadata = Metadata(source=str(main), product_format=f"PolSARpro {letter}4")
    scene = matrix_scene(bands, main, metadata, s12_is_vh=True)
    return on_its_own_map(scene, common_georeference(bands))


def _read_s2(folder: Path, files: Mapping[str, Path]) -> xr.Dataset:
    shape, present = _configured_shape(files), _elements(files)
    channels = {
        name: Channel((_element_band(folder, files, element, shape, True),))
        for name, element in ELEMENTS.items()
        if element in present
    }
    source, stamp = BandChannels(channels, folder), files.get(STAMP_FILE)
    metadata = Metadata(
        source=str(folder),
        product_format="PolSARpro S2",
        channel_origin=tuple(band.path.name for band in source.bands),
        assumptions=() if stamp else (S12_IS_VH,),
    )
    scene, place = make_scene(source, metadata), common_georeference(source.bands)
    if stamp:
        return on_its_own_map(with_stamp(scene, read_text(stamp), stamp), place)
    lines = [source.read(rows, slice(0, source.shape[1])) for rows in sampled_lines(source.shape)]
    hv, vh = (np.concatenate([quad[index] for quad in lines]) for index in (1, 2))
    check_not_symmetrised(hv, vh, folder)
    return on_its_own_map(scene, place)


def _elements(files: Mapping[str, Path]) -> set[str]:
    return {match[1] for name in files if (match := _ELEMENT_FILE.fullmatch(name))}


def _configured_shape(files: Mapping[str, Path]) -> tuple[int, int] | None:
    """The size in config.txt, where each name is followed by its value."""
    if not (path := files.get("config.txt")):
        return None
    words = re.split(r"[\s=:]+", read_text(path))
    if not {"nrow", "ncol"} & {word.lower() for word in words}:
        return None  # Another tool's file of this common name.
    fields = Fields(path, ((name, value, "") for name, value in pairwise(words)))
    return fields.shape("Nrow", "Ncol")


def _element_band(
    folder: Path,
    files: Mapping[str, Path],
    name: str,
    shape: tuple[int, int] | None,
    is_complex: bool,
) -> Band:
    names = (name.lower() + suffix for suffix in (".bin", ".tif", ".tiff"))
    path = next((files[each] for each in names if each in files), None)
    if path is None:
        raise ProductError(f"{name}.bin is missing", "Copy the whole folder.", folder)
    if kind_of(path, files):
        header = envi_header(path, files) if path.suffix.lower() == ".bin" else None
        bands = with_sidecars(envi_bands(path, header, "<"), path, files) if header else None
        band, *others = bands or open_bands(path)
        if others or band.is_complex != is_complex:
            expected = "complex" if is_complex else "real"
            raise ProductError(f"is not one {expected} band", "Check its header.", path)
    elif shape:
        band = raw_band(path, shape, "<c8" if is_complex else "<f4")
    else:
        raise ProductError(
            "has neither config.txt nor ENVI headers, so the image size is unknown",
            "Copy the whole folder.",
            folder,
        )
    if shape not in (None, band.store.shape):
        raise ProductError(
            f"has the shape {band.store.shape}, but config.txt says {shape}",
            "Correct the one that is wrong.",
            path,
        )
    return check_filled(band) if path.suffix.lower() == ".bin" else band


def write_polsarpro(scene: xr.Dataset, target: Path) -> None:
    """Make the new folder `target`. s12 is VH; `frmap.json` keeps attributes and positions."""
    scene, (lines, samples) = channel_scene(scene, "PolSARpro S2")
    images = [target / f"{ELEMENTS[channel]}.bin" for channel in CHANNELS]
    # "monostatic" would tell PolSARpro that s12 and s21 may be averaged.
    config = {"Nrow": lines, "Ncol": samples, "PolarCase": "bistatic", "PolarType": "full"}
    texts = {
        "config.txt": "---------\n".join(f"{name}\n{value}\n" for name, value in config.items()),
        STAMP_FILE: stamp_of(scene),
    }
    for channel, image in zip(CHANNELS, images, strict=True):
        texts[f"{image.name}.hdr"] = _ENVI_HEADER.format(
            channel=channel.upper(), samples=samples, lines=lines, name=image.name
        )
    try:
        target.mkdir()
        for name, text in texts.items():
            (target / name).write_text(text, encoding="ascii", newline="\n")
        for image in images:
            with image.open("xb") as file:
                file.truncate(lines * samples * PIXEL.itemsize)
    except OSError as failure:
        raise unwritable(target, failure) from failure
    write_channels(scene, [(image, 0) for image in images])
