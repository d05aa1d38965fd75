"""NISAR RSLC, GSLC and GCOV, and products of other sensors repackaged in those layouts."""

from pathlib import Path

import xarray as xr

from frmap.storage.locations import Remote
from frmap.storage.product_files import head

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SUFFIXES = (".h5", ".hdf5")


def find(path: Path) -> list[Path]:
    """HDF5 files with a /science group, and .h5 files too damaged to tell."""
    if not path.is_dir():
        return [path] if _is_product(path) else []
    files = (entry for entry in sorted(path.iterdir()) if not entry.name.startswith("."))
    # Each granule is shipped with a file of quality statistics in the same layout.
    return [file for file in files if "_QA_STATS" not in file.name and _is_product(file)]


def read(main: Path | Remote, band: str | None = None) -> xr.Dataset:
    """One frequency of a local file or URL: `band`, or else the first that is quad-pol."""
    from frmap.formats.nisar.geocoded import read_geocoded
    from frmap.formats.nisar.layout import find_layout
    from frmap.formats.nisar.product import read_rslc
    from frmap.storage.hdf5.file import Hdf5File

    file = Hdf5File(main)
    with file.open() as opened:
        layout = find_layout(opened, band, file.name)
        return (read_geocoded if layout.geocoded else read_rslc)(file, opened, layout)


def _is_product(path: Path) -> bool:
    has_suffix = path.suffix.lower() in _SUFFIXES
    try:
        if not (path.is_file() and (has_suffix or head(path).startswith(_SIGNATURE))):
            return False
        import h5py

        with h5py.File(path, "r") as file:
            return "science" in file
    except (OSError, RuntimeError, KeyError, ValueError):
        return has_suffix
