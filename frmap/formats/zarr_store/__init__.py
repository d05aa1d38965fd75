"""Zarr stores, version 2 or 3, with the four channels or a covariance: frmap's or anyone's.

Zarr is imported late, because `find` runs for products of every format.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from frmap.errors import ProductError
from frmap.formats.map_rasters import on_its_own_map
from frmap.formats.scene_attributes import with_possible_attrs
from frmap.pixels.dask_arrays import lazy_channels
from frmap.scene.dataset import (
    CHANNELS,
    DIMS,
    MATRIX_DIMS,
    check_channels,
    check_complex,
    check_shape,
    in_standard_form,
    with_metadata,
    with_pixels,
    with_source,
)
from frmap.storage.georeference import Axis, Georeference, described_by_cf, mapping_names
from frmap.storage.locations import ZARR_MARKERS, Remote

if TYPE_CHECKING:
    import zarr

    from frmap.storage.zarr_folder import StoreFolder

SCENE_FORMAT_VERSION = 1

_MARKERS = tuple(ZARR_MARKERS.values())


def find(path: Path) -> list[Path]:
    if path.is_file():
        return find(path.parent) if path.name in (*_MARKERS, ".zmetadata", ".zattrs") else []
    if has_marker(path):
        inside = path.name.lower() in CHANNELS and has_marker(path.parent)
        return [path.parent if inside else path]
    # Hidden folders are unfinished outputs, and result.zarr is never a scene.
    visible = (entry for entry in sorted(path.iterdir()) if not entry.name.startswith("."))
    return [entry for entry in visible if entry.name != "result.zarr" and has_marker(entry)]


def read(main: Path | Remote) -> xr.Dataset:
    from frmap.storage.zarr_chunks import ZarrChannels, ZarrMatrices

    group, folder = _open_group(main)
    _check_stamp(dict(group.attrs), folder.shown)
    arrays = dict(group.arrays())
    folder = folder.as_it_is(arrays)
    named = {name.lower(): array for name, array in sorted(arrays.items())}
    place = None
    dense = bool(group.attrs.get("all_chunks_written"))
    if "covariance" in named and "hh" not in named:
        scene, matrices = _open_with_xarray(group, folder, []), named["covariance"]
        in_order = "covariance" in arrays and _dimensions(matrices) == DIMS + MATRIX_DIMS
        if in_order and (source := ZarrMatrices.of(matrices, folder, dense)):
            scene = with_source(scene, source)
    else:
        channels = _checked_channels(named, folder.shown)
        dims, names = _dimensions(channels[0]), [array.basename for array in channels]
        if any(_dimensions(array) == DIMS[::-1] for array in channels):
            scene = _open_with_xarray(group, folder, []).rename(
                dict(zip(names, CHANNELS, strict=True))
            )
        else:
            frame = xr.Dataset(attrs=dict(group.attrs))
            if dims and all(map(_xarray_can_open, arrays.values())):
                frame = _open_with_xarray(group, folder, names)
                frame, place = _without_georeference(frame, channels[0])
                renamed = zip(dims, DIMS, strict=True)
                frame = frame.rename({old: new for old, new in renamed if old in frame.dims})
            scene = with_pixels(frame, lazy_channels(ZarrChannels(channels, folder, dense)))
    for stamp in ("frmap_format", "format_version", "frmap_version", "all_chunks_written"):
        scene.attrs.pop(stamp, None)
    scene = in_standard_form(with_metadata(scene, source=folder.shown, product_format="Zarr"))
    scene = on_its_own_map(with_possible_attrs(scene), place)
    if "channel_origin" in scene.attrs:
        return scene
    return with_metadata(scene, channel_origin=CHANNELS)


def has_marker(folder: Path) -> bool:
    try:
        return any((folder / marker).is_file() for marker in _MARKERS)
    except OSError:
        return False


def _open_group(main: Path | Remote) -> "tuple[zarr.Group, StoreFolder]":
    import zarr

    from frmap.storage.zarr_folder import StoreFolder, remote_store

    if isinstance(main, Path):
        return zarr.open_group(main, mode="r"), StoreFolder(str(main), str(main))
    # Left to guess, Zarr asks for the files of both versions, and some servers refuse the absent.
    version = main.zarr_format()
    group = zarr.open_group(remote_store(main), mode="r", zarr_format=version)
    has_ranges = (main / ZARR_MARKERS[version or 3]).details().get("ranges", True)
    return group, StoreFolder(str(main), main.key, main.system, has_ranges)


def _check_stamp(attrs: dict[str, Any], path: str) -> None:
    kind, version = attrs.get("frmap_format"), attrs.get("format_version", 0)
    if kind == "result":
        raise ProductError("is a result of frmap, not a scene", "Give the scene's path.", path)
    if kind == "scene" and version > SCENE_FORMAT_VERSION:
        raise ProductError(
            f"has scene format {version}, and this frmap reads up to {SCENE_FORMAT_VERSION}",
            "Upgrade frmap.",
            path,
        )


def _checked_channels(named: dict[str, Any], path: str) -> "list[zarr.Array[Any]]":
    check_channels(list(named), CHANNELS, path)
    channels = [named[name] for name in CHANNELS]
    shapes = [array.shape[:: -1 if _dimensions(array) == DIMS[::-1] else 1] for array in channels]
    if len(set(shapes)) > 1 or len(shapes[0]) != 2:
        listed = ", ".join(f"{name} {shape}" for name, shape in zip(CHANNELS, shapes, strict=True))
        raise ProductError(
            f"the channels are not images of one shape: {listed}",
            "Write all four on (azimuth, range).",
            path,
        )
    check_shape(shapes[0], path)
    for name, array in zip(CHANNELS, channels, strict=True):
        check_complex(name, array.dtype, path)
    return channels


def _without_georeference(
    frame: xr.Dataset, channel: "zarr.Array[Any]"
) -> tuple[xr.Dataset, Georeference | None]:
    """The scene's map grid takes the place of the variables that described it."""
    dims, names = _dimensions(channel), mapping_names(dict(channel.attrs))
    down, across = (
        Axis(dim, frame[dim].values, frame[dim].attrs)
        if dim in frame.coords
        else Axis(dim, None, {})
        for dim in dims
    )
    mapping = next((frame[name].attrs for name in names if name in frame.variables), frame.attrs)
    place = described_by_cf(down, across, mapping)
    return frame.drop_vars([*dims, *names], errors="ignore") if place else frame, place


def _xarray_can_open(array: "zarr.Array[Any]") -> bool:
    """A scalar, such as a CRS, has no dimensions to name, but version 2 must say so."""
    says_so = array.metadata.zarr_format == 3 or "_ARRAY_DIMENSIONS" in array.attrs
    return bool(_dimensions(array)) or (array.ndim == 0 and says_so)


def _dimensions(array: "zarr.Array[Any]") -> tuple[str, ...]:
    names: Any = getattr(array.metadata, "dimension_names", None)
    return tuple(names or array.attrs.get("_ARRAY_DIMENSIONS") or ())  # type: ignore[arg-type]


def _open_with_xarray(group: "zarr.Group", folder: "StoreFolder", without: list[str]) -> xr.Dataset:
    """The store as xarray opens it, less the arrays named in `without`."""
    from frmap.storage.zarr_folder import WatchedStore

    consolidated = group.metadata.consolidated_metadata is not None
    opened: xr.Dataset = xr.open_zarr(
        WatchedStore(group.store, folder),
        zarr_format=group.metadata.zarr_format,
        consolidated=consolidated,
        drop_variables=without,
    )
    return opened
