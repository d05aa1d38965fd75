"""PolSARpro folders: reading the matrices S2, C4 and T4, and writing S2."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from frmap.errors import ProductError
from frmap.findings import finding
from frmap.formats.scene_attributes import STAMP_FILE, stamp_of, with_stamp
from frmap.pixels.covariance import read_matrices
from frmap.pixels.source import Quad, Source
from frmap.scene.dataset import CHANNELS, make_covariance_scene, make_scene
from frmap.scene.metadata import Metadata
from frmap.storage.bands import (
    Band,
    BandChannels,
    BandValues,
    Channel,
    common_shape,
    common_tiling,
    read_bands,
)
from frmap.storage.envi import envi_bands
from frmap.storage.headers import Fields
from frmap.storage.product_files import listing
from frmap.storage.raster_files import envi_header, kind_of, open_bands
from frmap.storage.raw_bands import check_filled, raw_band
from frmap.storage.raw_writer import PIXEL, channel_scene, unwritable, write_channels
from frmap.storage.text import read_text

#: PolSARpro's rows are the receive polarisation.
ELEMENTS = {"hh": "s11", "hv": "s21", "vh": "s12", "vv": "s22"}
S12_IS_VH = finding("channel-order-assumed", labels="PolSARpro")

_ELEMENT_FILE = re.compile(
    r"(s[12][12]|[ct][1-6][1-6](?:_real|_imag)?)\.(?:bin|tiff?|(?:bin\.)?hdr)"
)
_SAMPLED_LINES = 8
#: Each basis is (A, n), where the target vector is A m / sqrt(n), m = [hh, hv, vh, vv], s12 = vh.
_BASES = {
    "C": (np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]]), 1),
    "T": (np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, -1j, 1j, 0]]), 2),
}
#: The planes are listed in the order that `pixels.covariance` expects.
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
    letter = _matrix_letter(main, present)
    shape = _configured_shape(files)
    bands = [_element_band(main, files, letter + name, shape, False) for name in _PLANES]
    covariance = _Covariance(letter, bands)
    sample = np.concatenate(
        [
            read_matrices(covariance, rows, slice(0, covariance.shape[1]))
            for rows in _sampled_lines(covariance.shape)
        ]
    )
    _check_not_symmetrised(sample[..., 1, :], sample[..., 2, :], main)
    metadata = Metadata(
        source=str(main),
        product_format=f"PolSARpro {letter}4",
        channel_origin=tuple(f"{ELEMENTS[name]} of {letter}4" for name in CHANNELS),
        assumptions=(S12_IS_VH,),
    )
    return make_covariance_scene(covariance, metadata)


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
    scene = make_scene(source, metadata)
    if stamp:
        return with_stamp(scene, read_text(stamp), stamp)
    lines = [source.read(rows, slice(0, source.shape[1])) for rows in _sampled_lines(source.shape)]
    hv, vh = (np.concatenate([quad[index] for quad in lines]) for index in (1, 2))
    _check_not_symmetrised(hv, vh, folder)
    return scene


def _elements(files: Mapping[str, Path]) -> set[str]:
    return {match[1] for name in files if (match := _ELEMENT_FILE.fullmatch(name))}


def _matrix_letter(folder: Path, present: set[str]) -> str:
    """C or T, for a folder of 4 x 4 matrices."""
    size, letter = max((int(name[2]), name[0].upper()) for name in present)
    if size == 1:  # Nothing but a first element tells no size; the usual one is 3.
        size = 3
    if size != 4:
        reason = {
            3: "HV and VH are merged in it, so it holds no Faraday rotation",
            6: "it describes an interferometric pair, with HV and VH merged",
        }.get(size, "it is not quad-pol")
        raise ProductError(
            f"is a {letter}{size} folder: {reason}",
            "Export S2, C4 or T4 from the original product, without symmetrisation.",
            folder,
        )
    return letter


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
        band, *others = envi_bands(path, header, "<") if header else open_bands(path)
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


def _sampled_lines(shape: tuple[int, int]) -> list[slice]:
    rows = {(2 * index + 1) * shape[0] // (2 * _SAMPLED_LINES) for index in range(_SAMPLED_LINES)}
    return [slice(row, row + 1) for row in sorted(rows)]


def _check_not_symmetrised(hv: BandValues, vh: BandValues, folder: Path) -> None:
    """By the pixels, since PolarCase says "monostatic" for many folders that are not."""
    finite = np.isfinite(hv) & np.isfinite(vh)
    if hv[finite].any() and np.array_equal(hv[finite], vh[finite]):
        raise ProductError(
            "is symmetrised: s12 equals s21, so it holds no Faraday rotation",
            "Import the original product again, without symmetrisation.",
            folder,
        )


class _Covariance(Source):
    """The sixteen real bands of a C4 or T4 folder, in the order of `_PLANES`."""

    def __init__(self, letter: str, bands: Sequence[Band]) -> None:
        self.bands, self.shape, self.tiling = bands, common_shape(bands), common_tiling(bands)
        to_target, norm = _BASES[letter]
        self.basis = to_target.conj().T / norm**0.5

    def read(self, rows: slice, columns: slice) -> Quad:
        return read_bands(self.bands, rows, columns)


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
