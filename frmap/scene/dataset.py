"""What a scene is: its channels, coordinates and limits.

A scene is a Dataset of complex64 `hh`, `hv`, `vh` and `vv` on (azimuth, range). Labels are
transmit first: `hv` was sent H and received V. A covariance scene has instead one variable,
`covariance`, on (azimuth, range, row, column): element (i, j) is <m_i conj(m_j)> for
m = [hh, hv, vh, vv].
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from frmap.errors import SceneError, SettingsError
from frmap.findings import Finding, finding
from frmap.pixels.covariance import SwappedMatrices
from frmap.pixels.dask_arrays import lazy_channels, lazy_matrices
from frmap.pixels.source import Reordered, Source, Subset
from frmap.pixels.source_lookup import source_behind
from frmap.scene.metadata import METADATA_ATTRIBUTES, Metadata
from frmap.scene.positions import check_order, pixel_positions, position_attrs

CHANNELS = ("hh", "hv", "vh", "vv")
DIMS = ("azimuth", "range")
MATRIX_DIMS = ("row", "column")
MAX_LINES = 10_000_000
MAX_SAMPLES = 1_000_000
MAX_PIXELS = 10**11

#: A channel sent in right, left or unstated circular polarisation, or its power, as in RHRH.
_COMPACT_CHANNEL = re.compile(r"(?<![a-z])([rlc][hv])\1?(?![a-z])")


def make_scene(source: Source, metadata: Metadata) -> xr.Dataset:
    """A lazy scene over `source`."""
    check_shape(source.shape, metadata.source)
    return with_pixels(_frame(source.shape, metadata), lazy_channels(source))


def make_covariance_scene(matrices: Any, metadata: Metadata) -> xr.Dataset:
    """A covariance scene over a (lines, samples, 4, 4) array, or a `Source` of matrices."""
    if isinstance(matrices, Source):
        check_shape(matrices.shape, metadata.source)
        matrices = lazy_matrices(matrices)
    check_shape(matrices.shape[:2], metadata.source)
    attrs = {"long_name": "linear covariance matrix", "units": "1"}
    return (
        _frame(matrices.shape[:2], metadata)
        .assign(covariance=(DIMS + MATRIX_DIMS, matrices, attrs))
        .assign_coords({dim: list(CHANNELS) for dim in MATRIX_DIMS})
    )


def with_pixels(scene: xr.Dataset, arrays: list[Any]) -> xr.Dataset:
    """`scene` with these four arrays as its channels."""
    return scene.assign(
        {
            name: (DIMS, array, {"long_name": _long_name(name), "units": "1"})
            for name, array in zip(CHANNELS, arrays, strict=True)
        }
    )


def with_source(scene: xr.Dataset, source: Source) -> xr.Dataset:
    """`scene` with its channels, or its matrices, read lazily from `source`."""
    if is_covariance(scene):
        matrices = scene["covariance"]
        return scene.assign(covariance=(matrices.dims, lazy_matrices(source), matrices.attrs))
    return with_pixels(scene, lazy_channels(source))


def with_metadata(scene: xr.Dataset, **changes: Any) -> xr.Dataset:
    """`scene` with some fields of its `Metadata` replaced; other attributes are kept."""
    old = Metadata.from_attrs(scene.attrs)
    changed = scene.copy()
    changed.attrs = {
        **{key: value for key, value in scene.attrs.items() if key not in METADATA_ATTRIBUTES},
        **replace(old, **changes).to_attrs(),
    }
    return changed


def with_notes(scene: xr.Dataset, *notes: Finding) -> xr.Dataset:
    """`scene` with these added to the `assumptions` of its `Metadata`."""
    noted = Metadata.from_attrs(scene.attrs).with_notes(*notes)
    return with_metadata(scene, assumptions=noted.assumptions)


def is_covariance(scene: xr.Dataset) -> bool:
    return "covariance" in scene and "hh" not in scene


def source_of(scene: xr.Dataset) -> Source | None:
    """The source that gives the scene's pixels, unless they are held or were computed on."""
    variables = pixel_variables(scene)
    if any(variable.dims not in (DIMS, DIMS + MATRIX_DIMS) for variable in variables):
        return None
    return source_behind(variables)


def pixel_variables(scene: xr.Dataset) -> list[xr.Variable]:
    return [
        scene.variables[name] for name in (["covariance"] if is_covariance(scene) else CHANNELS)
    ]


def check_shape(shape: Sequence[int], path: str | PathLike[str] | None) -> None:
    """Refuse dimensions that no real product has, before anything is sized by them."""
    lines, samples = shape
    if not (0 < lines <= MAX_LINES and 0 < samples <= MAX_SAMPLES) or lines * samples > MAX_PIXELS:
        raise SceneError(
            f"a size of {lines} x {samples} pixels is impossible (the limits are {MAX_LINES} "
            f"lines, {MAX_SAMPLES} samples and {MAX_PIXELS:.0e} pixels)",
            "Check the header or the subset.",
            path,
        )


def as_scene(scene: xr.Dataset) -> xr.Dataset:
    """Check a user's Dataset, and give it pixel positions as coordinates if it has none."""
    scene = in_standard_form(scene)
    for dim in DIMS:
        check_order(dim, scene[dim].values, scene.attrs.get("source"))
    return scene


def in_standard_form(scene: xr.Dataset) -> xr.Dataset:
    """`as_scene` for a stored scene, which opens whatever the order of its positions."""
    if not isinstance(scene, xr.Dataset):
        raise SceneError(
            f"a scene is an xarray.Dataset, not a {type(scene).__name__}",
            "Open the product with frmap.open_scene first.",
        )
    path = scene.attrs.get("source")
    if renamed := _lower_case_names(scene):
        scene = scene.rename_vars(renamed)
    names = ("covariance",) if is_covariance(scene) else CHANNELS
    check_channels([str(name) for name in scene.data_vars], names, path)
    expected = DIMS + MATRIX_DIMS if is_covariance(scene) else DIMS
    for name in names:
        check_complex(name, scene[name].dtype, path)
        if set(scene[name].dims) != set(expected):
            raise SceneError(
                f"{name} lies on {scene[name].dims}, not on {expected}",
                "Select one scene with isel."
                if set(scene[name].dims) > set(expected)
                else "Rename the dimensions; all channels must have the same shape.",
                path,
            )
        if scene[name].dims != expected:
            scene = scene.assign({name: scene[name].transpose(*expected)})
    check_shape([scene.sizes[dim] for dim in DIMS], path)
    for dim in DIMS:
        if dim not in scene.coords or scene[dim].dtype.kind != "i":
            scene = _with_positions(scene, dim)
    return scene


def _with_positions(scene: xr.Dataset, dim: str) -> xr.Dataset:
    positions = pixel_positions(scene[dim].values, scene[dim].attrs.get("units"))
    if positions is None:
        positions, metadata = np.arange(scene.sizes[dim]), Metadata.from_attrs(scene.attrs)
        if metadata.orbit or metadata.map_grid:
            scene = with_notes(scene, finding("pixels-renumbered", dimension=dim))
    return scene.assign_coords({dim: xr.Variable(dim, positions, position_attrs(dim))})


def _lower_case_names(scene: xr.Dataset) -> dict[Any, str]:
    """From a variable such as HH to its channel. Two spellings of one channel are refused."""
    spelt = {name: str(name).lower() for name in scene.data_vars if str(name).lower() in CHANNELS}
    if len(set(spelt.values())) < len(spelt):
        raise SceneError(
            f"has two variables for one channel among {', '.join(map(str, spelt))}",
            "Drop or rename the one that is not meant.",
            scene.attrs.get("source"),
        )
    return {name: channel for name, channel in spelt.items() if name != channel}


def check_channels(
    found: list[str], needed: tuple[str, ...], path: str | PathLike[str] | None
) -> None:
    """Refuse a product that lacks any of the `needed` channels."""
    if missing := [name for name in needed if name not in found]:
        check_not_compact(found, path)
        held = ", ".join(name for name in needed if name in found) or "none of the channels"
        raise SceneError(
            f"is not quad-pol: it has {held} and lacks {', '.join(missing)}",
            "Faraday rotation needs all of HH, HV, VH and VV; single- and dual-pol will not do.",
            path,
        )


def check_not_compact(names: Iterable[str], path: str | PathLike[str] | None) -> None:
    """Refuse a product if the names of its bands or files show a pair such as RH and RV."""
    found = {channel for name in names for channel in _COMPACT_CHANNEL.findall(name.lower())}
    for sent in "RLC":
        if {f"{sent}H".lower(), f"{sent}V".lower()} <= found:
            raise SceneError(
                f"is not quad-pol: it has compact polarisation ({sent}H and {sent}V)",
                "frmap needs HH, HV, VH and VV, which one transmitted polarisation cannot give. "
                "Use a quad-pol product.",
                path,
            )


def check_complex(name: str, dtype: np.dtype[Any], path: str | PathLike[str] | None) -> None:
    if dtype.kind != "c":
        raise SceneError(
            f"{name} is real-valued ({dtype}), so its phase is lost",
            "Use the single-look complex product.",
            path,
        )


def subset(scene: xr.Dataset, rows: slice, columns: slice) -> xr.Dataset:
    """Like `isel`, but checked, and with chunks that read no pixel outside the part."""
    spans = {}
    for dim, span in zip(DIMS, (rows, columns), strict=True):
        size = scene.sizes[dim]
        start, stop = span.start or 0, size if span.stop is None else span.stop
        if span.step not in (None, 1) or not 0 <= start < stop <= size:
            raise SettingsError(
                f"the {dim} subset {start}:{stop} is not a run of pixels inside 0:{size}",
                "Give START:STOP within the scene, with no step.",
                scene.attrs.get("source"),
            )
        spans[dim] = slice(start, stop)
    part, source = scene.isel(spans), source_of(scene)
    if source is None:
        return part
    return with_source(part, Subset(source, *spans.values()))


def swap_cross_pol(scene: xr.Dataset) -> xr.Dataset:
    """Exchange hv and vh, which reverses the sign of the rotation."""
    order = [0, 2, 1, 3]
    if source := source_of(scene):
        source = SwappedMatrices(source) if is_covariance(scene) else Reordered(source, order)
        swapped = with_source(scene, source)
    elif is_covariance(scene):
        matrices = scene["covariance"].variable.isel(dict.fromkeys(MATRIX_DIMS, order))
        swapped = scene.assign(covariance=matrices)
    else:
        swapped = with_pixels(scene, [scene[CHANNELS[index]].data for index in order])
    if "removed_faraday_deg" in scene.attrs:
        swapped = swapped.assign_attrs(removed_faraday_deg=-scene.attrs["removed_faraday_deg"])
    metadata = Metadata.from_attrs(scene.attrs)
    origin = tuple((metadata.channel_origin or CHANNELS)[index] for index in order)
    return with_metadata(
        swapped, channel_origin=origin, cross_pol_swapped=not metadata.cross_pol_swapped
    )


def _frame(shape: tuple[int, int], metadata: Metadata) -> xr.Dataset:
    coords = {dim: _positions(dim, size) for dim, size in zip(DIMS, shape, strict=True)}
    return xr.Dataset(coords=coords, attrs=metadata.to_attrs())


def _positions(dim: str, size: int) -> xr.Variable:
    return xr.Variable(dim, np.arange(size), position_attrs(dim))


def _long_name(channel: str) -> str:
    return f"scattering amplitude, sent {channel[0].upper()}, received {channel[1].upper()}"
