"""PolSARpro folders: the scattering matrix S2, and the 4 x 4 matrices C4 and T4."""

import re
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from frmap.errors import ProductError
from frmap.metadata import Metadata
from frmap.readers import polsarpro_matrices as matrices
from frmap.readers.bands import Band, BandChannels, Channel, Pixels
from frmap.readers.envi import envi_bands
from frmap.readers.header_fields import Fields
from frmap.readers.product_files import listing
from frmap.readers.raster_files import envi_header, kind_of, open_bands
from frmap.readers.raw_bands import check_filled, raw_band
from frmap.readers.stamp import STAMP_FILE, with_stamp
from frmap.scene import CHANNELS, check_shape, make_covariance_scene, make_scene
from frmap.text import read_text

#: PolSARpro's rows are the receive polarisation.
ELEMENTS = {"hh": "s11", "hv": "s21", "vh": "s12", "vv": "s22"}
S12_IS_VH = (
    "The PolSARpro element s12 was assumed to be VH (sent V, received H), as PolSARpro imports "
    "ALOS data. If it is HV the sign of the rotation is reversed: use --swap-cross-pol."
)

_ELEMENT_FILE = re.compile(
    r"(s[12][12]|[ct][1-6][1-6](?:_real|_imag)?)\.(?:bin|tiff?|(?:bin\.)?hdr)"
)
_SAMPLED_LINES = 8


def find(path: Path) -> list[Path]:
    """The folder, if it holds matrix elements."""
    name = path.name.lower()
    if not path.is_dir():
        if name not in ("config.txt", STAMP_FILE) and not _ELEMENT_FILE.fullmatch(name):
            return []
        path = path.parent
    return [path] if _elements(listing(path)) else []


def read(main: Path) -> xr.Dataset:
    files = listing(main)
    present = _elements(files)
    if any(name.startswith("s") for name in present):
        return _scattering(main, files)
    letter = _matrix_letter(main, present)
    shape = _configured_shape(files)
    bands = [_element(main, files, name, shape, False) for name in matrices.file_names(letter)]
    covariance = matrices.Covariance(letter, bands)
    sample = np.concatenate([covariance.read(rows) for rows in _some_lines(covariance.shape)])
    _check_not_symmetrised(sample[..., 1, :], sample[..., 2, :], main)
    metadata = Metadata(
        source=str(main),
        product_format=f"PolSARpro {letter}4",
        channel_origin=tuple(f"{ELEMENTS[name]} of {letter}4" for name in CHANNELS),
        assumptions=(S12_IS_VH,),
    )
    return make_covariance_scene(covariance.lazy(), metadata)


def _scattering(folder: Path, files: Mapping[str, Path]) -> xr.Dataset:
    shape, present = _configured_shape(files), _elements(files)
    channels = {
        name: Channel((_element(folder, files, element, shape, True),))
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
    lines = [source.read(rows, slice(0, source.shape[1])) for rows in _some_lines(source.shape)]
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
    fields = Fields(path, ((name, value, "") for name, value in pairwise(words)))
    shape = fields.count("Nrow"), fields.count("Ncol")
    check_shape(shape, path)
    return shape


def _element(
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


def _some_lines(shape: tuple[int, int]) -> list[slice]:
    rows = {(2 * index + 1) * shape[0] // (2 * _SAMPLED_LINES) for index in range(_SAMPLED_LINES)}
    return [slice(row, row + 1) for row in sorted(rows)]


def _check_not_symmetrised(hv: Pixels, vh: Pixels, folder: Path) -> None:
    """By the pixels, since PolarCase says "monostatic" for many folders that are not."""
    finite = np.isfinite(hv) & np.isfinite(vh)
    if hv[finite].any() and np.array_equal(hv[finite], vh[finite]):
        raise ProductError(
            "is symmetrised: s12 equals s21, so it holds no Faraday rotation",
            "Import the original product again, without symmetrisation.",
            folder,
        )
