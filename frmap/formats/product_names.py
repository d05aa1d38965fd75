"""What names alone say of products, before anything is unpacked or read."""

import re
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from frmap.errors import FrmapError
from frmap.formats.biomass.files import is_named_after
from frmap.storage import archive
from frmap.storage.bands import CHANNEL_WORD
from frmap.storage.product_files import child

#: Only an agency's or SNAP's product has files with such names.
_PRODUCT_FILE = re.compile(
    r"^(led|img-[hv]{2})-|^slc-acqid|^nisar_.*\.h5$|_annot\.xml$|\.(dim|ann|xemt)$"
)
#: A product's main file and an image beside it, joined by a slash: SNAP, UAVSAR, SAOCOM and CEOS.
_HEADER_AND_IMAGE = re.compile(
    r".*\.dim/.*\.img|.*\.ann/.*\.slc(\.vrt)?|.*/slc-acqid.*|led-(.*)/img-[hv]{2}-\2.*"
)
#: A product has at most one file with such a name.
_MAIN_FILE = re.compile(r"^led-|\.(dim|xemt)$|(?<!_qa_stats)\.(h5|hdf5)$")
_POSSIBLE_FILE = re.compile(r"\.(h5|hdf5|nc|tiff?|vrt|hdr|bin)$|^(zarr\.json|\.zgroup)$")


def may_be_product(member: str) -> bool:
    name = _name(member)
    patterns = (_PRODUCT_FILE, _POSSIBLE_FILE, CHANNEL_WORD, archive.SUFFIX)
    return any(pattern.search(name) for pattern in patterns)


def main_files(paths: Iterable[str]) -> list[str]:
    """Among a folder's files, one for each product that names alone can tell from the others."""
    paths = list(paths)
    stores = {path.partition(".zarr/")[0] + ".zarr" for path in paths if ".zarr/" in path}
    mains = {path for path in paths if _MAIN_FILE.search(_name(path))} | stores
    # An archive beside a main file may be that product's, as SAOCOM's is.
    packed = {re.sub(r"\.\d+$", "", path) for path in paths if archive.SUFFIX.search(path)}
    return sorted(packed if len(packed) > len(mains) else mains)


def holds_another_product(path: Path, main: Path) -> bool:
    """False for the archive that `main` was unpacked from, and for one that cannot be read."""
    if archive.SUFFIX.sub("", path.name) in (main.stem, main.name, main.parent.name):
        return False
    try:
        names = [_name(member) for member in archive.peek(path)[0]]
    except (FrmapError, OSError):
        return False
    # A CEOS product's files differ only in their first letters.
    own = main.name.lower().removeprefix("led-")
    return any(map(_PRODUCT_FILE.search, names)) and not any(own in name for name in names)


def belongs_to(file: Path, main: Path) -> bool:
    """Whether `file` is an image of the product `main`, is in its folders, or is its archive."""
    folder = main if main.is_dir() else main.parent
    if file.is_relative_to(folder) and is_named_after(file, main):
        return True
    pair = f"{main.name}/{file.name}".lower()
    if file.parent == folder and _HEADER_AND_IMAGE.fullmatch(pair):
        return True
    own = [main.with_suffix(""), main.with_suffix(".data")]
    if main.parent.name.lower() == "annotation":
        own.append(main.parent.parent)
    if main.suffix.lower() == ".xemt":
        if archive.SUFFIX.sub(main.suffix, str(file)) == str(main):
            return True
        own.append(child(main.parent, "Data"))
    return file.parent != main and any(map(file.is_relative_to, own))


def _name(member: str) -> str:
    return PurePosixPath(member.replace("\\", "/")).name.lower()
