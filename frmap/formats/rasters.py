"""Loose rasters: files named for their channels or covariance terms, or one file with them all."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from frmap.errors import ProductError
from frmap.findings import Finding, finding
from frmap.formats.biomass.files import has_product_name
from frmap.formats.covariance_bands import holds_a_matrix, matrix_scene
from frmap.formats.map_rasters import common_georeference, on_its_own_map
from frmap.formats.polsarpro import ELEMENTS, S12_IS_VH
from frmap.formats.raster_sets import (
    channel_count,
    find,
    group_of,
    groups_in,
    image_of,
    is_tiff,
    terms_with,
)
from frmap.formats.scaling_files import unapplied_files, with_gain_tables
from frmap.formats.scene_attributes import STAMP_TAG, with_stamp
from frmap.formats.snap.exports import geotiff_scene
from frmap.scene.dataset import (
    CHANNELS,
    check_channels,
    check_not_compact,
    make_scene,
    with_metadata,
    with_notes,
)
from frmap.scene.metadata import Metadata
from frmap.storage.band_groups import mixed_origins, named_channels, origin_of
from frmap.storage.bands import (
    Band,
    BandChannels,
    Channel,
    as_channel,
    label_of,
    part_of,
    read_bands,
)
from frmap.storage.input_paths import input_paths
from frmap.storage.product_files import listing
from frmap.storage.raster_files import kind_of, open_bands
from frmap.storage.tiff import control_points, tiff_tags

__all__ = ["find", "read", "read_channels"]

_BAND_ORDER = finding("channel-order-assumed", labels="none")
_I_THEN_Q = finding("iq-order-assumed")

#: The in-phase part is negative half the time, so this many values tell it from an amplitude.
_TELLING_VALUES = 64
#: GDAL copies this global attribute of a NISAR product into a layer that is cut from it.
_MISSION_TAG = "NC_GLOBAL#mission_name"


def read(main: Path) -> xr.Dataset:
    if terms := terms_with(main):
        return _read_terms(terms, main)
    group = group_of(main)
    alone = len(group) < 2 and (not group or len(open_bands(main)) > 2)
    if not alone and channel_count(group) < len(CHANNELS):
        # Where other files would complete the set, say why they do not.
        beside = {k: v for each in groups_in(listing(main.parent)) for k, v in each.items()}
        if channel_count(beside) == len(CHANNELS):
            _check_one_origin(beside, main)
    paths = [main] if alone else sorted(group)
    if all(map(is_tiff, paths)) and (exported := geotiff_scene(paths)) is not None:
        return exported
    if alone:
        return _read_stack(main)
    files = {
        name: [(label.part, file) for file, label in group.items() if label.channel == name]
        for name in {label.channel for label in group.values()}
    }
    unlike = len({label.rest for label in group.values()}) > 1
    return _read_files(files, main, (finding("one-scene-assumed"),) if unlike else ())


def read_channels(paths: Mapping[str, Path]) -> xr.Dataset:
    """A scene from one file for each of hh, hv, vh and vv, whatever the files are called."""
    check_channels(list(paths), CHANNELS, None)
    images = {name: image_of(Path(paths[name])) or Path(paths[name]) for name in CHANNELS}
    resolved = [image.resolve() for image in images.values()]
    if repeated := [image for image in resolved if resolved.count(image) > 1]:
        raise ProductError(
            "is given for more than one channel", "Give four different files.", repeated[0]
        )
    _check_one_origin(images.values(), images["hh"])
    return _read_files({name: [(None, image)] for name, image in images.items()}, images["hh"], ())


def _read_files(
    files: Mapping[str, Sequence[tuple[str | None, Path]]], main: Path, assumed: tuple[Finding, ...]
) -> xr.Dataset:
    check_channels(list(files), CHANNELS, main)
    channels = {}
    for name in CHANNELS:
        parts = [
            (part or part_of(band.name), band)
            for part, file in files[name]
            for band in open_bands(file.absolute())
        ]
        channels[name] = as_channel(name, parts, files[name][0][1])
        if [part for part, _ in parts] == [None, None] and _I_THEN_Q not in assumed:
            assumed += (_I_THEN_Q,)
    source = BandChannels(channels, main)
    if _I_THEN_Q in assumed:
        _check_not_polar(source, main)
    metadata = Metadata(
        source=str(main),
        product_format=f"{kind_of(main, listing(main.parent))} rasters",
        channel_origin=tuple(" and ".join(f.name for _, f in files[name]) for name in CHANNELS),
        assumptions=assumed,
    )
    scaled, warnings = with_gain_tables(source, [files[name][0][1] for name in CHANNELS])
    return _as_its_files_say(make_scene(scaled, metadata.with_notes(*warnings)), source.bands, main)


def _read_terms(files: Sequence[Path], main: Path) -> xr.Dataset:
    """One file for each term of the covariance, or for each part of one."""
    bands = []
    for file in files:
        held = open_bands(file.absolute())
        # As with channels, two unnamed bands are the real and then the imaginary part.
        parts = [""] if len(held) == 1 else [part_of(band.name) or "" for band in held]
        parts = ["real", "imag"] if parts == ["", ""] else parts
        bands += [
            replace(b, name=f"{file.name} {part}") for b, part in zip(held, parts, strict=True)
        ]
    kind = kind_of(main, listing(main.parent))
    metadata = Metadata(source=str(main), product_format=f"{kind} covariance terms")
    scene = matrix_scene(bands, main, metadata.with_notes(*unapplied_files(files)), s12_is_vh=True)
    return _as_its_files_say(scene, bands, main)


def _as_its_files_say(scene: xr.Dataset, bands: Sequence[Band], main: Path) -> xr.Dataset:
    """`scene` on the map of its bands, with what their names and tags tell of their product."""
    scene = on_its_own_map(scene, common_georeference(bands))
    if is_tiff(main) and "mission" not in scene.attrs:
        scene = with_metadata(scene, mission=tiff_tags(main).get(_MISSION_TAG))
    if is_tiff(main) and not {"orbit", "geocoded"} & scene.attrs.keys() and control_points(main):
        scene = with_notes(scene, finding("control-points-unused"))
    named = list(filter(has_product_name, map(Path, input_paths(scene))))
    if named and "frequency_hz" not in scene.attrs:
        scene = with_notes(scene, finding("annotation-missing", file=named[0].name))
        scene = with_metadata(scene, faraday_corrected=True)
    return scene


def _read_stack(path: Path) -> xr.Dataset:
    bands, kind = list(open_bands(path)), kind_of(path, listing(path.parent))
    warnings = unapplied_files([path])
    if holds_a_matrix(bands):
        metadata = Metadata(source=str(path), product_format=kind).with_notes(*warnings)
        return _as_its_files_say(matrix_scene(bands, path, metadata, s12_is_vh=True), bands, path)
    assumed: tuple[Finding, ...] = ()
    by_element = {element: name for name, element in ELEMENTS.items()}
    if {band.name.lower()[:3] for band in bands} == set(by_element):
        bands = [replace(b, name=by_element[b.name.lower()[:3]] + b.name[3:]) for b in bands]
        assumed = (S12_IS_VH,)
    if not (channels := named_channels(bands, path)):
        channels = _channels_by_position(bands, path)
        assumed = (_BAND_ORDER,) if len(bands) == len(CHANNELS) else (_BAND_ORDER, _I_THEN_Q)
    source = BandChannels(channels, path)
    if _I_THEN_Q in assumed:
        _check_not_polar(source, path)
    numbers = {id(band): f"band {index + 1}" for index, band in enumerate(bands)}
    metadata = Metadata(
        source=str(path),
        product_format=kind,
        channel_origin=tuple(
            " and ".join(numbers[id(band)] for band in channel.bands) for channel in source.channels
        ),
        assumptions=assumed,
    )
    if stamp := tiff_tags(path).get(STAMP_TAG) if kind == "GeoTIFF" else None:
        scene = with_stamp(make_scene(source, metadata), stamp, path)
    else:
        scene = make_scene(source, metadata.with_notes(*warnings))
    return _as_its_files_say(scene, source.bands, path)


def _channels_by_position(bands: Sequence[Band], path: Path) -> dict[str, Channel]:
    check_not_compact([band.name for band in bands], path)
    if len(bands) not in (4, 8):
        check_not_compact(listing(path.parent) if len(bands) < 3 else (), path)
        raise ProductError(
            f"is not quad-pol: it has {len(bands)} band(s), and no channel is named",
            "Give four complex bands, or four files with HH, HV, VH and VV in their names.",
            path,
        )
    each = len(bands) // len(CHANNELS)
    parts = [(part_of(band.name), band) for band in bands]
    return {
        name: as_channel(name, parts[index * each : (index + 1) * each], path)
        for index, name in enumerate(CHANNELS)
    }


def _check_one_origin(files: Iterable[Path], main: Path) -> None:
    labels = {file.name: label for file in files if (label := label_of(file.name))}
    if len(set(map(origin_of, labels.values()))) > 1:
        raise mixed_origins(", ".join(list(labels)[:8]), main)


def _check_not_polar(source: BandChannels, path: Path) -> None:
    """Refuse unnamed pairs whose middle line looks like amplitude and phase."""
    pairs = [channel.bands for channel in source.channels if len(channel.bands) == 2]
    row = source.shape[0] // 2
    line = slice(row, row + 1), slice(0, source.shape[1])
    first, second = np.concatenate([read_bands(pair, *line) for pair in pairs], axis=2)
    valid = np.isfinite(first) & np.isfinite(second) & (first != -9999) & (first != 0)
    first, second = first[valid], second[valid]
    if len(first) >= _TELLING_VALUES and first.min() > 0 and 3 < np.ptp(second) < 360.1:
        raise ProductError(
            "has pairs of unnamed bands whose first is never negative: amplitude and phase, "
            "not I and Q",
            "Use SNAP's own export, which names them inside, or pair them in a VRT with the "
            "`polar` pixel function.",
            path,
        )
