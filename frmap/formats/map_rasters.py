"""Rasters that lie on a map: their own georeferencing as a scene's map grid, and back."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import xarray as xr

from frmap.errors import ProductError
from frmap.findings import finding
from frmap.geometry.map_grid import is_map_crs, places_of
from frmap.scene.assumptions import distinct_notes
from frmap.scene.dataset import DIMS, with_metadata
from frmap.scene.metadata import MapGrid, Metadata
from frmap.scene.positions import position_attrs
from frmap.storage.bands import Band
from frmap.storage.georeference import Georeference

#: These count the pixels of another image than the one on the map.
_OF_OTHER_PIXELS = (
    *("line_interval_s", "near_range_m", "range_spacing_m", "azimuth_spacing_m"),
    *("doppler_table", "agency_faraday_table"),
)


def common_georeference(bands: Sequence[Band]) -> Georeference | None:
    """That of all the bands, whose pixels must lie on each other."""
    first = bands[0]
    for band in bands:
        if not is_same_grid(first.georeference, band.georeference, first.store.shape):
            raise ProductError(
                f"is not on the same map grid as {first.path.name}",
                "Cut and project all channels or terms alike.",
                band.path,
            )
    return first.georeference


def is_same_grid(
    one: Georeference | None, other: Georeference | None, shape: tuple[int, int]
) -> bool:
    if one is None or other is None or one == other:
        return one == other
    return one.has_same_pixels(other, shape) and _epsg(one.crs) == _epsg(other.crs)


def on_its_own_map(scene: xr.Dataset, place: Georeference | None) -> xr.Dataset:
    """`scene` as a geocoded one, if its rasters have a `place`. That overrules stored metadata."""
    shape = scene.sizes[DIMS[0]], scene.sizes[DIMS[1]]
    if place is None or is_same_grid(place, georeference_of(scene), shape):
        return scene
    stored = Metadata.from_attrs(scene.attrs)
    grid, notes = _map_grid(place, shape), [finding("product-geocoded")]
    if isinstance(grid, str):
        notes.append(finding("map-grid-unusable", cause=grid))
    renumbered = {dim: (dim, np.arange(scene.sizes[dim]), position_attrs(dim)) for dim in DIMS}
    return with_metadata(
        scene.assign_coords(renumbered),
        **dict.fromkeys(_OF_OTHER_PIXELS),
        geocoded=True,
        map_grid=None if isinstance(grid, str) else grid,
        # Nothing shows that the orbit of a radar image suits a map that another tool made.
        orbit=stored.orbit if stored.geocoded else None,
        beam_geometry=False,
        assumptions=distinct_notes([*stored.assumptions, *notes]),
    )


def georeference_of(scene: xr.Dataset) -> Georeference | None:
    """None unless the scene has a map grid, and evenly spaced positions on it."""
    if (grid := Metadata.from_attrs(scene.attrs).map_grid) is None:
        return None
    rows, columns = (scene[dim].values for dim in DIMS)
    down, across = (np.unique(np.diff(axis)).tolist() or [1] for axis in (rows, columns))
    if len(down) > 1 or len(across) > 1:
        return None
    dx, dy = across[0] * grid.dx, down[0] * grid.dy
    left, top = grid.x + columns[0] * grid.dx - dx / 2, grid.y + rows[0] * grid.dy - dy / 2
    return Georeference(f"EPSG:{grid.epsg}", (float(left), dx, 0.0, float(top), 0.0, dy))


def _map_grid(place: Georeference, shape: tuple[int, int]) -> MapGrid | str:
    """The grid, or why there is none, as a clause."""
    if place.transform is None:
        return "its grid is missing or uneven"
    if place.is_rotated:
        return "its grid is rotated"
    if place.crs is None:
        return "it names no CRS"
    if (epsg := _epsg(place.crs)) is None or not is_map_crs(epsg):
        return "its CRS is neither a projection with an EPSG code nor WGS 84"
    centre, dx, dy = place.corner(0.5, 0.5), place.transform[1], place.transform[5]
    if dx and dy:
        grid = MapGrid(epsg, centre.real, centre.imag, dx, dy)
        if np.isfinite(places_of(grid, [[0], [shape[0] - 1]], [0, shape[1] - 1])).all():
            return grid
    return "its grid is not on the Earth"


@lru_cache(maxsize=16)
def _epsg(crs: str | None) -> int | None:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        flat = CRS.from_user_input(crs).to_2d()
    except CRSError:
        return None
    flat = flat.source_crs if flat.is_bound and flat.source_crs else flat
    return 4326 if flat.equals(4326, ignore_axis_order=True) else flat.to_epsg()
