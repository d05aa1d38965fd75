"""Where a raster says that it lies on a map, in the forms that GDAL and the CF conventions use."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frmap.scene.dataset import DIMS
from frmap.storage.headers import Fields

#: Without a `grid_mapping` attribute, a variable of one of these names describes the CRS.
_USUAL_MAPPINGS = ("spatial_ref", "crs", "projection")
_X_AXIS = re.compile(r"x|xcoordinates|easting|lon|longitude|projection_x_coordinate")
_Y_AXIS = re.compile(r"y|ycoordinates|northing|lat|latitude|projection_y_coordinate")
_IN_DEGREES = re.compile(r"\s*(GEOG|epsg:4326$)", re.IGNORECASE)
#: Grids are the same if their corners are closer than this, in pixels.
_SAME_PIXELS = 0.05


@dataclass(frozen=True)
class Georeference:
    #: WKT or EPSG:number; None if the raster does not name one.
    crs: str | None
    #: GDAL's six numbers: x of the first pixel's outer corner, its steps with the column and with
    #: the row, and the same three for y. None if the pixels are not evenly spaced.
    transform: tuple[float, ...] | None

    @property
    def is_rotated(self) -> bool:
        return bool(self.transform and (self.transform[2] or self.transform[4]))

    @property
    def is_transposed(self) -> bool:
        return bool(self.transform and not (self.transform[1] or self.transform[5]))

    def transposed(self) -> Self:
        assert self.transform is not None
        return replace(self, transform=tuple(self.transform[i] for i in (0, 2, 1, 3, 5, 4)))

    def corner(self, row: float, column: float) -> complex:
        """x + iy of a pixel's outer corner."""
        assert self.transform is not None
        x, y = np.reshape(self.transform, (2, 3)) @ [1, column, row]
        return complex(x, y)

    def from_pixel(self, row: int, column: int) -> Self:
        """That of a part which begins at this pixel."""
        if (numbers := self.transform) is None:
            return self
        first = self.corner(row, column)
        return replace(self, transform=(first.real, *numbers[1:3], first.imag, *numbers[4:]))

    def has_same_pixels(self, other: "Georeference", shape: tuple[int, int]) -> bool:
        """Whether the transforms agree over an image. The CRSs are not compared."""
        if self.transform is None or other.transform is None:
            return self.transform is other.transform
        pixel = min(abs(self.corner(*step) - self.corner(0, 0)) for step in ((0, 1), (1, 0)))
        corners = ((0, 0), (shape[0], 0), (0, shape[1]))
        return all(
            abs(self.corner(*at) - other.corner(*at)) <= _SAME_PIXELS * pixel for at in corners
        )


def georeference(crs: str | None, transform: Sequence[float] | None) -> Georeference | None:
    """None for the placeholders that tools give to an image in radar geometry."""
    if transform is None:
        return None
    x, dx, x_by_row, y, y_by_column, dy = numbers = tuple(map(float, transform))
    if not np.isfinite(numbers).all():
        return Georeference(crs, None) if crs else None
    if not (x_by_row or y_by_column) and min(abs(dx), abs(dy)) >= 1:
        counts_from_zero = abs(x) <= abs(dx) and abs(y) <= abs(dy)
        # No radar's pixel is as large as a degree.
        if counts_from_zero or (crs and _IN_DEGREES.match(crs)):
            return None
    # Axes that merely count pixels or metres run down the image, and a map's runs up it.
    if not crs and (dy > 0 or abs(dx) == abs(dy) == 1):
        return None
    return Georeference(crs or None, numbers)


def described_by_gdal(fields: Fields, otherwise: Georeference | None) -> Georeference | None:
    """From the top of a VRT or an `.aux.xml`, which may give only one of the two parts."""
    crs, words = fields.text("SRS"), fields.text("GeoTransform")
    crs = crs or (otherwise.crs if otherwise else None)
    if not words:
        return replace(otherwise, crs=crs) if otherwise else None
    if (transform := six_numbers(words)) is None:
        raise fields.error("its GeoTransform is not six numbers")
    return georeference(crs, transform)


def six_numbers(words: str) -> list[float] | None:
    try:
        numbers = [float(word) for word in words.replace(",", " ").split()]
    except ValueError:
        return None
    return numbers if len(numbers) == 6 else None


@dataclass(frozen=True)
class Axis:
    """A dimension of a netCDF or Zarr array, with its coordinate if it has one."""

    name: str
    centres: NDArray[Any] | None
    attrs: Mapping[str, Any]

    def is_named(self, pattern: re.Pattern[str]) -> bool:
        names = (self.name, self.attrs.get("standard_name"), self.attrs.get("axis"))
        return any(pattern.fullmatch(str(name).lower()) for name in names)

    def edge_and_step(self) -> tuple[float, float] | None:
        if self.centres is None or len(self.centres) < 2:
            return None
        centres = self.centres.astype(float) * (1e3 if self.attrs.get("units") == "km" else 1)
        step = float(centres[-1] - centres[0]) / (len(centres) - 1)
        even = abs(centres - centres[0] - step * np.arange(len(centres))).max() < abs(step) / 4
        return (float(centres[0]) - step / 2, step) if even else None


def mapping_names(image_attrs: Mapping[str, Any]) -> list[str]:
    """The variables that may describe an image's CRS, the likeliest first."""
    return [*re.findall(r"[^\s:]+", str(image_attrs.get("grid_mapping", "")))[:1], *_USUAL_MAPPINGS]


def described_by_cf(down: Axis, across: Axis, mapping: Mapping[str, Any]) -> Georeference | None:
    """From an array's two axes, and the attributes of its grid mapping."""
    if {down.name, across.name} == set(DIMS):
        return None
    transposed = down.is_named(_X_AXIS) and across.is_named(_Y_AXIS)
    x, y = (down, across) if transposed else (across, down)
    crs = _cf_crs(mapping) or ("EPSG:4326" if x.is_named(re.compile("lon(gitude)?")) else None)
    if not (crs or (x.is_named(_X_AXIS) and y.is_named(_Y_AXIS))):
        return None
    # The coordinates come first, since xarray cuts them with the image and leaves the attribute.
    if x.centres is None or y.centres is None:
        return georeference(crs, six_numbers(str(mapping.get("GeoTransform", ""))))
    along_x, along_y = x.edge_and_step(), y.edge_and_step()
    if along_x is None or along_y is None:
        return Georeference(crs, None) if crs else None
    found = georeference(crs, (*along_x, 0, along_y[0], 0, along_y[1]))
    return found.transposed() if found and transposed else found


def _cf_crs(mapping: Mapping[str, Any]) -> str | None:
    for name in ("crs_wkt", "spatial_ref", "wkt", "crs", "epsg_code", "epsg"):
        if words := str(mapping.get(name, "")).strip():
            return f"EPSG:{words}" if words.isdigit() else words
    if "grid_mapping_name" not in mapping:
        return None
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return str(CRS.from_cf(dict(mapping)).to_wkt())
    except (CRSError, KeyError, ValueError, TypeError):
        return str(mapping["grid_mapping_name"])
