"""The two-dimensional variables of a netCDF file, as bands.

The netCDF C library is not used: it is not safe across threads, and it pads a truncated classic
file with zeros. netCDF-4 is read as the HDF5 that it is, and classic files by SciPy.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from frmap.errors import ProductError
from frmap.pixels.bus_errors import guard
from frmap.pixels.file_versions import OpenedFile
from frmap.pixels.source import Tiling
from frmap.scene.dataset import DIMS, check_shape
from frmap.scene.positions import pixel_positions
from frmap.storage.bands import Band, BandValues, Store, grouped_tiling
from frmap.storage.georeference import Axis, Georeference, described_by_cf, mapping_names
from frmap.storage.product_files import head
from frmap.storage.raw_bands import raw_band

SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
_CLASSIC = (b"CDF\x01", b"CDF\x02")
_COMPLEX_DIMS = ("_pfnc_complex", "complex", "ri", "reim")
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")
#: The netCDF library leaves this value in floats that were never written.
_DEFAULT_FILL = 9.969209968386869e36
_DAMAGE = (OSError, ValueError, TypeError, LookupError, RuntimeError, OverflowError, MemoryError)

#: A group is its variables and its attributes, each by name.
_Group = tuple[Mapping[str, Any], Mapping[str, Any]]


@dataclass(frozen=True)
class Images:
    bands: list[Band]
    attrs: dict[str, Any]
    #: The `azimuth` and `range` coordinates, where they are pixel positions.
    positions: dict[str, BandValues]


@dataclass(frozen=True)
class _Variable:
    file: OpenedFile
    name: str
    shape: tuple[int, int]
    tiling: Tiling
    transposed: bool

    def read(self, indexes: Sequence[int], rows: slice, columns: slice) -> Sequence[BandValues]:
        window = (columns, rows) if self.transposed else (rows, columns)
        self.file.watch()
        with _opened(self.file.path) as (variables, _):
            variable = variables[self.name]
            values = variable[(0,) * _first_axis(variable) + window]
        if values.dtype.names or values.ndim == 3:
            names = values.dtype.names
            parts = [values[name] for name in names] if names else np.moveaxis(values, -1, 0)
            values = np.empty(values.shape[:2], np.complex64)
            values.real, values.imag = parts
        return [values.T if self.transposed else values]


def is_netcdf(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES or _is_classic(path)


def has_signature(path: Path) -> bool:
    return head(path).startswith((b"CDF", b"\x89HDF"))


def variable_attrs(path: Path, name: str) -> dict[str, Any]:
    """The single-valued attributes of a variable; none if there is no such variable."""
    with _opened(path) as (variables, _):
        return _attrs(variables[name]) if name in variables else {}


def _attrs(variable: Any) -> dict[str, Any]:
    stored = variable.attrs if hasattr(variable, "attrs") else vars(variable)
    plain = str | bytes | np.generic | np.ndarray
    values = {key: stored[key] for key in stored if not key.endswith("_LIST")}
    return _decoded({key: value for key, value in values.items() if isinstance(value, plain)})


def variable_names(path: Path) -> list[str]:
    with _opened(path) as (variables, _):
        return [name for name in variables if _is_image(variables[name])]


def read_images(path: Path) -> Images:
    with _opened(path) as (variables, attrs):
        bands = [
            _band(path, name, variables[name], _georeference(variables, name, _decoded(attrs)))
            for name in variable_names(path)
        ]
        sizes = dict(zip(DIMS, bands[0].store.shape, strict=True)) if bands else {}
        positions = {
            dim: values
            for dim, size in sizes.items()
            if (axis := _axis(variables, dim, size)).centres is not None
            if (values := pixel_positions(axis.centres, axis.attrs.get("units"))) is not None
        }
        return Images(bands, _decoded(attrs), positions)


def _axis(variables: Mapping[str, Any], name: str, size: int) -> Axis:
    variable = variables.get(name)
    if variable is None or variable.shape != (size,) or _dtype(variable).kind not in "fiu":
        return Axis(name, None, {})
    attrs = _attrs(variable)
    # In HDF5, a dimension that has no coordinate is an array of zeros.
    is_bare = "not a netCDF variable" in str(attrs.get("NAME"))
    return Axis(name, None if is_bare else np.array(variable[:]), attrs)


def _georeference(
    variables: Mapping[str, Any], name: str, file_attrs: Mapping[str, Any]
) -> Georeference | None:
    image = variables[name]
    axes = list(zip(_dimensions(image), image.shape, strict=True))[_first_axis(image) :]
    down, across = (_axis(variables, *axis) for axis in axes[:2])
    mapping = next((variables[n] for n in mapping_names(_attrs(image)) if n in variables), None)
    return described_by_cf(down, across, file_attrs if mapping is None else _attrs(mapping))


def _is_classic(path: Path) -> bool:
    return head(path).startswith(_CLASSIC)


@contextmanager
def _opened(path: Path) -> Iterator[_Group]:
    try:
        with _classic(path) if _is_classic(path) else _hdf5(path) as root:
            yield root
    except _DAMAGE as failure:
        raise ProductError(
            f"is truncated or damaged, or not a classic or netCDF-4 file ({failure})",
            "Download or write it again.",
            path,
        ) from failure


@contextmanager
def _classic(path: Path) -> Iterator[_Group]:
    from scipy.io import netcdf_file

    # With its file closed first, SciPy leaves the mapping to end with the last view of it.
    with path.open("rb") as stream, np.errstate(all="ignore"):
        file = netcdf_file(stream, mmap=True)
    for variable in list(file.variables.values())[:1]:
        guard(variable.data, path)
    # SciPy sets global attributes on the file object, among its own fields.
    stored = bytes | np.generic | np.ndarray
    public = {name: value for name, value in vars(file).items() if not name.startswith("_")}
    attrs = {n: v for n, v in public.items() if isinstance(v, stored) and n != "version_byte"}
    yield file.variables, attrs


@contextmanager
def _hdf5(path: Path) -> Iterator[_Group]:
    import h5py

    with h5py.File(path, "r") as file:
        # Links, external storage and virtual datasets can lead to other files.
        own = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        arrays = {name: item for name in own if isinstance(item := file[name], h5py.Dataset)}
        yield {n: a for n, a in arrays.items() if not (a.external or a.is_virtual)}, file.attrs


def _dtype(variable: Any) -> np.dtype[Any]:
    dtype: np.dtype[Any] = variable.dtype if hasattr(variable, "dtype") else variable.data.dtype
    return dtype


def _dimensions(variable: Any) -> list[str]:
    if hasattr(variable, "dimensions"):
        return list(variable.dimensions)
    return [dim[0].name.rpartition("/")[2] if len(dim) else "" for dim in variable.dims]


def _has_complex_axis(variable: Any) -> bool:
    shape = list(variable.shape or ())
    is_pair = len(shape) > 2 and shape[-1] == 2 and _dtype(variable).kind in "fi"
    return is_pair and _dimensions(variable)[-1].lower() in _COMPLEX_DIMS


def _first_axis(variable: Any) -> int:
    """1 after a dimension of one element, such as the `band` that rioxarray adds; else 0."""
    shape = list(variable.shape or ())
    return int(len(shape) - _has_complex_axis(variable) == 3 and shape[0] == 1)


def _is_image(variable: Any) -> bool:
    axes = len(variable.shape or ()) - _first_axis(variable) - _has_complex_axis(variable)
    dtype = _dtype(variable)
    pair = [name.lower()[0] for name in dtype.names or ()] in (["r", "i"], ["i", "q"])
    return axes == 2 and (dtype.kind in "cfiu" or pair)


def _band(path: Path, name: str, variable: Any, place: Georeference | None) -> Band:
    first = _first_axis(variable)
    transposed = _dimensions(variable)[first:][:2] == ["range", "azimuth"]
    if place and place.is_transposed:
        transposed, place = True, place.transposed()
    order = slice(1, None, -1) if transposed else slice(2)
    shape, chunks = variable.shape[first:][order], getattr(variable, "chunks", None)
    check_shape(shape, path)
    tiling = grouped_tiling(shape, chunks[first:][order]) if chunks else Tiling(*shape)
    stored = variable.attrs if hasattr(variable, "attrs") else vars(variable)
    attrs = _decoded({name: stored[name] for name in _PACKING if name in stored})
    fill = attrs.get("_FillValue", attrs.get("missing_value", _DEFAULT_FILL))
    mapped = None if transposed else _mapped(path, variable)
    return Band(
        mapped or _Variable(OpenedFile.at(path), name, shape, tiling, transposed),
        0,
        _has_complex_axis(variable) or _dtype(variable).kind in "cV",
        path,
        name,
        no_data=float(fill[0] if isinstance(fill, tuple) else fill.real),
        scale=float(attrs.get("scale_factor", 1)),
        offset=float(attrs.get("add_offset", 0)),
        georeference=place,
    )


def _mapped(path: Path, variable: Any) -> Store | None:
    """An unchunked HDF5 array needs no HDF5, whose one lock would make threads take turns."""
    offset = variable.id.get_offset() if hasattr(variable, "id") else None
    if offset is None or variable.ndim != 2 or variable.dtype.str[1:] not in ("c8", "f4"):
        return None
    return raw_band(path, variable.shape, variable.dtype.str, offset).store


def _decoded(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes of one value, as Python strings and numbers."""
    values = {name: np.asarray(attrs[name]) for name in attrs if not name.endswith("_LIST")}
    single = {name: value.item() for name, value in values.items() if value.size == 1}
    return {
        name: value.decode(errors="replace") if isinstance(value, bytes) else value
        for name, value in single.items()
    }
