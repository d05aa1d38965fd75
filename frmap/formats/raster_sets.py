"""Which of a folder's files are rasters, and which of those form one scene."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from frmap.errors import FrmapError
from frmap.formats.covariance_bands import holds_a_matrix, names_a_term
from frmap.formats.snap.exports import geotiff_bands, geotiff_header
from frmap.scene.dataset import CHANNELS
from frmap.storage import netcdf, tiff
from frmap.storage.band_groups import origin_of
from frmap.storage.bands import Band, Label, label_of, part_of, term_of
from frmap.storage.product_files import head, listing
from frmap.storage.raster_files import kind_of, open_bands

#: A group holds the files of one scene, each with the label in its name.
Group = dict[Path, Label]

_TERMS = 10
_PREVIEW = re.compile(r"(?<![a-z])(quick_?look|browse|preview|thumb(nail)?|ql)(?![a-z])")


def find(path: Path) -> list[Path]:
    """The first file of each set of channels, and each file that has all four."""
    if not path.is_dir():
        image = image_of(path)
        return [] if image is None else [min(terms_with(image) or group_of(image) or [image])]
    siblings = listing(path)
    groups = [group for group in groups_in(siblings) if any(map(_may_be_data, group))]
    whole = [group for group in groups if channel_count(group) == len(CHANNELS)]
    grouped = {file for group in whole for file in group}
    others = [file for file in _images(siblings, list(siblings.values())) if file not in grouped]
    # A VRT beside a set of channels is taken to be a view of them.
    stacks = [
        file
        for file in others
        if _may_be_data(file) and not (whole and file.suffix.lower() == ".vrt") and _is_stack(file)
    ]
    found: dict[Path, Group] = {min(group): group for group in whole}
    found |= {file: {} for file in stacks}
    # Images without a phase are offered, to be refused, only where there is nothing better.
    usable = [main for main, group in found.items() if _may_hold_phase(main, group)]
    matrices = sorted(_term_sets(siblings), key=len)
    usable += [min(files) for files in matrices if len(files) >= _TERMS]
    incomplete = sorted(groups, key=channel_count)[-1:] or matrices[-1:]
    return usable or list(found) or [min(files) for files in incomplete]


def image_of(path: Path) -> Path | None:
    siblings = listing(path.parent)
    described = _image_of_header(path, siblings, ".hdr", ".xml", ".vrt")
    return described or (path if kind_of(path, siblings) else None)


def groups_in(siblings: Mapping[str, Path]) -> list[Group]:
    """Files whose names differ only in channel and part."""
    labels = {file: label for file in siblings.values() if (label := label_of(file.name))}
    groups: dict[str, Group] = {}
    for file in _images(siblings, list(labels)):
        groups.setdefault(labels[file].rest, {})[file] = labels[file]
    data = [group for group in groups.values() if any(map(_may_be_data, group))]
    merged = {file: label for group in data for file, label in group.items()}
    # Four unlike names may be one scene; two like pairs are two dual-pol scenes.
    unlike = len(data) == len(merged) == channel_count(merged) == len(CHANNELS)
    if unlike and len(set(map(origin_of, merged.values()))) == 1:
        return [merged]
    return list(groups.values())


def group_of(image: Path) -> Group:
    return next((group for group in groups_in(listing(image.parent)) if image in group), {})


def terms_with(image: Path) -> list[Path]:
    """The files of the covariance matrix that `image` holds a term of, if it does."""
    sets = _term_sets(listing(image.parent)) if term_of(image.name) else []
    files = next((files for files in sets if image in files), [])
    # A lone file with a name such as HHHV may rather be a stack of channels.
    return files if len(files) > 1 else []


def _term_sets(siblings: Mapping[str, Path]) -> list[list[Path]]:
    """Files whose names differ only in the term and its part."""
    labels = {file: label for file in siblings.values() if (label := term_of(file.name))}
    sets: dict[str, list[Path]] = {}
    for file in filter(_may_be_data, _images(siblings, list(labels))):
        sets.setdefault(labels[file].rest, []).append(file)
    return [files for files in sets.values() if len(files) > 1]


def channel_count(group: Group) -> int:
    return len({label.channel for label in group.values()})


def is_tiff(path: Path) -> bool:
    return head(path).startswith(tiff.MAGIC)


def _images(siblings: Mapping[str, Path], files: Sequence[Path]) -> list[Path]:
    """The rasters among `files`, less the VRT that ISCE writes beside each of its own."""
    images = [file for file in files if kind_of(file, siblings)]
    return [file for file in images if not _image_of_header(file, siblings, ".vrt")]


def _image_of_header(path: Path, siblings: Mapping[str, Path], *suffixes: str) -> Path | None:
    """The raster that `path` is the header of, if it has one of these suffixes."""
    if path.suffix.lower() not in suffixes:
        return None
    stem = path.stem.lower()
    names = [stem]
    if path.suffix.lower() == ".hdr":
        names += [name for name in siblings if name.rpartition(".")[0] == stem]
    files = [siblings[name] for name in names if name in siblings]
    # A log or a checksum may share the stem, but is not as large as the image.
    images = [file for file in files if file.is_file() and kind_of(file, siblings)]
    return max(images, key=lambda file: (file.name.lower() == stem, _size(file)), default=None)


def _size(path: Path) -> int:
    return path.stat().st_size


def _may_be_data(path: Path) -> bool:
    """Not a preview, nor a failed download under a raster's name."""
    suffix = path.suffix.lower()
    if _PREVIEW.search(path.name.lower()):
        return _may_hold_phase(path, {})
    if suffix in (".tif", ".tiff"):
        return is_tiff(path)
    if suffix in netcdf.SUFFIXES:
        return netcdf.has_signature(path)
    return bool(head(path))


def _named_bands(path: Path) -> Sequence[Band]:
    root = geotiff_header(path) if is_tiff(path) else None
    return open_bands(path) if root is None else geotiff_bands(path, root)


def _is_stack(path: Path) -> bool:
    try:
        bands = _named_bands(path)
    except (FrmapError, OSError):
        return label_of(path.name) is None  # `read` will say what is wrong with it.
    if any(label_of(band.name) or names_a_term(band.name) for band in bands):
        return len(bands) > 2
    return len(bands) == (4 if bands and bands[0].is_complex else 8)


def _may_hold_phase(main: Path, group: Group) -> bool:
    try:
        bands = _named_bands(main)
    except (FrmapError, OSError):
        # A damaged TIFF is a scene to report; a log that shares a header's stem is not.
        return is_tiff(main)
    parts = {part_of(band.name) for band in bands} | {label.part for label in group.values()}
    pairs = len(bands) in (2, 8) and parts == {None}
    paired = {"i", "q"} <= parts or {"amplitude", "phase"} <= parts
    return pairs or paired or holds_a_matrix(bands) or any(band.is_complex for band in bands)
