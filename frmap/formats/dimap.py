"""SNAP's BEAM-DIMAP: a `.dim` file, and a `.data` folder of ENVI images."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import xarray as xr

from frmap.errors import ProductError
from frmap.formats.snap.header import Grid, as_described, band_infos, grandchildren, xml_header
from frmap.formats.snap.scene import snap_scene
from frmap.storage.bands import Band, label_of
from frmap.storage.envi import envi_bands
from frmap.storage.headers import Fields, attribute, elements
from frmap.storage.product_files import child, ending_with, referenced_file, require_file
from frmap.storage.raw_bands import check_filled
from frmap.storage.text import read_text, read_xml


def find(path: Path) -> list[Path]:
    """The `.dim` file."""
    # Another tool's export inside the `.data` folder is not the product.
    if path.is_dir() or path.suffix.lower() not in (".tif", ".tiff", ".nc"):
        for folder in (path, path.parent, path.parent.parent):
            if folder.suffix.lower() == ".data":
                main = child(folder.parent, folder.stem + ".dim")
                if main.is_file():
                    return [main]
    if not path.is_dir() and path.suffix.lower() in (".img", ".hdr"):
        return [main for main in ending_with(path.parent, ".dim") if _lies_beside(path, main)]
    files = ending_with(path, ".dim") if path.is_dir() else [path]
    return [file for file in files if file.suffix.lower() == ".dim" and file.is_file()]


def read(main: Path) -> xr.Dataset:
    root = read_xml(main)
    shape = Fields.from_xml(main, root).shape("Raster_Dimensions/NROWS", "Raster_Dimensions/NCOLS")
    files = {
        Fields.from_xml(main, file).count("BAND_INDEX"): attribute(path, "href")
        for file in grandchildren(root, "Data_Access", "Data_File")
        for path in elements(file, "DATA_FILE_PATH")
    }
    infos = [info for info in band_infos(main, root) if info.count("BAND_INDEX") in files]
    names = [info.text("BAND_NAME") or "" for info in infos]
    bands = [
        _band(info, files[info.count("BAND_INDEX")])
        for name, info in zip(names, infos, strict=True)
        if (label := label_of(name)) and label.part
    ]
    header = xml_header(main, root)
    grids = dict(header.grids)
    beside = [file for file in ending_with(_data(main), ".hdr") if file.stem.lower() in grids]
    for file in ending_with(child(_data(main), "tie_point_grids"), ".hdr") or beside:
        name = file.stem.lower()
        grids[name] = replace(grids.get(name, Grid(None)), open=partial(_image, file))
    return snap_scene(replace(header, grids=grids), bands, names, "BEAM-DIMAP", shape)


def _data(main: Path) -> Path:
    """The folder of the images. Without one, they may have been copied beside the `.dim`."""
    usual = child(main.parent, main.stem + ".data")
    return usual if usual.exists() else main.parent


def _lies_beside(image: Path, main: Path) -> bool:
    try:
        return _data(main) == main.parent and f"/{image.stem}.hdr" in read_text(main)
    except ProductError:
        return False


def _band(info: Fields, href: str) -> Band:
    header = referenced_file(info.path, href)
    # The pair of .dim and .data may have been renamed, or the images moved.
    if not header.exists() and (moved := child(_data(info.path), header.name)).exists():
        header = moved
    role = f"the header of band {info.text('BAND_NAME')}"
    return as_described(_image(require_file(header, role)), info)


def _image(header: Path) -> Band:
    return check_filled(envi_bands(child(header.parent, header.stem + ".img"), header, ">")[0])
