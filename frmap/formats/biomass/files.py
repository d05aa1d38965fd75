"""Where a BIOMASS product's files lie: in ESA's folders, or wherever they were downloaded."""

import re
from pathlib import Path

from frmap.storage.product_files import child, ending_with

_ANNOTATION = "_annot.xml"
_SUBFOLDERS = ("annotation", "measurement", "navigation", "preview", "schema")
#: Only files with these endings stand for the product, since other tools may add files to it.
_OWN_FILES = (".xml", "_abs.tiff", "_phase.tiff", "_i.vrt", "_lut.nc")
_SCS_NAME = re.compile(r"bio_s\d_scs_")


def annotations_at(path: Path) -> list[Path]:
    """The main annotation of each product that a folder holds, or that a file belongs to."""
    name = path.name.lower()
    if not path.is_dir() and name.endswith(_ANNOTATION):
        return [path]
    if not path.is_dir() and not name.endswith(_OWN_FILES):
        return []
    folder = path if path.is_dir() else path.parent
    while not (found := _annotations_in(folder)) and folder.name.lower() in _SUBFOLDERS:
        folder = folder.parent
    if path.is_dir():
        return found
    # A download folder may hold several products, and other files too.
    own = [main for main in found if is_named_after(path, main)]
    return own or [main for main in found if main.parent != product_folder(main)]


def product_folder(main: Path) -> Path:
    return main.parent.parent if main.parent.name.lower() == "annotation" else main.parent


def product_file(main: Path, ending: str, *usual_folders: str) -> Path:
    """The product's file with this ending. If it is nowhere, the path where it is expected."""
    product, name = product_folder(main), _stem(main) + ending
    usual = child(product, *usual_folders, name)
    others = [child(folder, name) for folder in (main.parent, product)]
    others += [child(product, folder, name) for folder in usual_folders[::-1]]
    expected = others[0] if main.parent == product else usual
    return next((path for path in (usual, *others) if path.exists()), expected)


def is_named_after(file: Path, main: Path) -> bool:
    """Whether `main` is an annotation, and `file` has the name of a file of its product."""
    is_annotation = main.name.lower().endswith(_ANNOTATION)
    return is_annotation and file.name.lower().startswith(_stem(main).lower() + "_")


def has_product_name(file: Path) -> bool:
    return _SCS_NAME.match(file.name.lower()) is not None


def _annotations_in(folder: Path) -> list[Path]:
    usual = ending_with(child(folder, "annotation"), _ANNOTATION)
    names = {main.name.lower() for main in usual}
    beside = (main for main in ending_with(folder, _ANNOTATION) if main.name.lower() not in names)
    return [*usual, *beside]


def _stem(main: Path) -> str:
    return main.name[: -len(_ANNOTATION)]
