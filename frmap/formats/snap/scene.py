"""A scene from the bands and the header of a SNAP product, whatever held them."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from frmap.errors import ProductError
from frmap.findings import finding
from frmap.formats.biomass.corrections import ENTRIES, with_phase_and_delay
from frmap.formats.biomass.rotation_table import kept_nodes, table_degrees
from frmap.formats.map_rasters import common_georeference, on_its_own_map
from frmap.formats.snap.geometry import checked_geometry
from frmap.formats.snap.header import Header
from frmap.geometry.terrain import header_terrain_height
from frmap.geometry.times import seconds_between
from frmap.pixels.interpolation import BilinearField
from frmap.scene.dataset import CHANNELS, check_channels, make_scene
from frmap.scene.metadata import Metadata
from frmap.storage.band_groups import is_second_frequency, named_channels
from frmap.storage.bands import Band, BandChannels, Channel, band_names, label_of
from frmap.storage.headers import (
    FLAGS,
    HERTZ,
    LOOK_SIDES,
    MEGAHERTZ,
    METRES,
    SECONDS,
    Fields,
    folded,
    header_errors,
)

_MATRIX_BAND = re.compile(r"[ct][1-4][1-4](_real|_imag)?")
_STATE = [f"{axis}_{kind}" for kind in ("pos", "vel") for axis in "xyz"]
_NOT_ZERO = re.compile(r"[+-]?[0.]*[1-9]\d*\.?\d*(e[+-]?\d{1,2})?", re.ASCII)
_PAIRS = ({"i", "q"}, {"amplitude", "phase"})


def snap_scene(
    header: Header,
    bands: Sequence[Band],
    names: Sequence[str],
    product_format: str,
    shape: tuple[int, int] | None = None,
) -> xr.Dataset:
    """`names` are those of all the stored bands, and `shape` is what its header says."""
    source = BandChannels(_channels(header, bands, names), header.path)
    label = label_of(source.bands[0].name)
    second = label is not None and is_second_frequency(label)
    fields = header.abstracted()
    if shape and source.shape != shape and not second:
        raise fields.error(f"gives the shape {shape}, but its images have {source.shape}")
    metadata = replace(
        _as_written(header, fields),
        source=str(header.path),
        product_format=product_format,
        channel_origin=tuple(map(band_names, source.channels)),
    )
    place = common_georeference(source.bands)
    unplaced = replace(metadata, near_range_m=None, range_spacing_m=None)
    if second:
        metadata = replace(unplaced, frequency_hz=None, range_bandwidth_hz=None)
        metadata = metadata.with_notes(finding("second-frequency-undescribed"))
    elif place or _is_resampled(header, fields, source.shape[0]):
        metadata = replace(unplaced, line_interval_s=None).with_notes(finding("not-radar-geometry"))
    else:
        metadata = checked_geometry(header, metadata, source.shape)
    scene = make_scene(source, _with_correction(header, metadata, placed=not second))
    return on_its_own_map(scene, place)


def _channels(header: Header, bands: Sequence[Band], names: Sequence[str]) -> dict[str, Channel]:
    parts: dict[str, list[str | None]] = {}
    for label in filter(None, map(label_of, names)):
        parts.setdefault(label.channel, []).append(label.part)
    if not parts and any(_MATRIX_BAND.fullmatch(folded(name)) for name in names):
        raise ProductError(
            "holds a polarimetric matrix, not the four complex channels",
            "Use the product as it was before that step; C3 and T3 hold no Faraday rotation.",
            header.path,
        )
    check_channels(list(parts), CHANNELS, header.path)
    for name, found in parts.items():
        if not any(pair <= set(found) for pair in _PAIRS):
            stack = "is a stack that " * any(each.count("i") > 1 for each in parts.values())
            raise ProductError(
                f"{stack}has no i and q bands for {name}, so its phase is lost",
                "Use the single-look complex product; calibrate with complex output.",
                header.path,
            )
    # For BIOMASS, SNAP stores amplitude and phase, and i and q are only expressions.
    return named_channels(bands, header.path, polar=True)


def _as_written(header: Header, fields: Fields) -> Metadata:
    def processed(axis: str, abstracted: float | None) -> float | None:
        # For BIOMASS, SNAP takes the sampled bandwidth and not the processed one.
        texts = header.anywhere(f"{axis}processingparameters", "processingbandwidth")
        own = Fields(header.path, [("processingBandwidth", text, "") for text in texts[:1]])
        return own.number("processingBandwidth") or abstracted or None

    interval = fields.number("line_time_interval", units=SECONDS) or 0
    with header_errors(header.path):
        return Metadata(
            mission=fields.text("MISSION"),
            frequency_hz=fields.number("radar_frequency", units=MEGAHERTZ),
            start_time=fields.time("first_line_time"),
            line_interval_s=interval if interval > 0 else None,
            near_range_m=fields.number("slant_range_to_first_pixel", units=METRES) or None,
            range_spacing_m=fields.number("range_spacing", units=METRES) or None,
            azimuth_spacing_m=fields.number("azimuth_spacing", units=METRES) or None,
            range_bandwidth_hz=processed(
                "range", fields.number("range_bandwidth", units=MEGAHERTZ)
            ),
            azimuth_bandwidth_hz=processed(
                "azimuth", fields.number("azimuth_bandwidth", units=HERTZ)
            ),
            look_side=fields.choice("antenna_pointing", LOOK_SIDES),
            orbit=fields.orbit("orbit/time", (f"orbit/{name}" for name in _STATE)),
            terrain_height_m=header_terrain_height(fields, "avg_scene_height"),
            airborne="uavsar" in folded(fields.text("MISSION") or ""),
        )


def _is_resampled(header: Header, fields: Fields, lines: int) -> bool:
    first, last = fields.time("first_line_time"), fields.time("last_line_time")
    interval = fields.number("line_time_interval", units=SECONDS) or 0
    # Any other last time before the first is a fault of the header, not a flipped image.
    back_s = 0 if first is None or last is None else seconds_between(last, first)
    flipped = interval < 0 or (back_s > 0 and abs(back_s - (lines - 1) * interval) < 2 * interval)
    grid = header.grids.get("incident_angle")
    # Where SNAP keeps the image mirrored, its incidence angle falls along a line.
    incidence = grid.values() if grid else None
    return bool(
        fields.choice("srgr_flag", FLAGS)
        or fields.choice("is_terrain_corrected", FLAGS)
        or flipped
        or (incidence is not None and incidence[0, 0] > incidence[0, -1] > 0)
    )


def _esa_entries(header: Header) -> Fields:
    """What ESA's annotation says of its corrections, wherever SNAP has put it."""
    found = ((entry, header.anywhere(entry.rpartition("/")[2].lower())) for entry in ENTRIES)
    return Fields(header.path, [(entry, values[0], "") for entry, values in found if values])


def _with_correction(header: Header, metadata: Metadata, placed: bool) -> Metadata:
    """From SNAP's own operator in the history, or from what the agency's metadata say."""
    by_snap = any("faraday" in name for name in header.anywhere("operator"))
    flags = ("faradayrotationcorrectionapplied", "faradayrotationapplied")
    flagged = any(value in ("true", "1") for name in flags for value in header.anywhere(name))
    angles = set(filter(_NOT_ZERO.fullmatch, header.anywhere("faradayrotation")))
    metadata = replace(metadata, faraday_corrected=by_snap or flagged or bool(angles))
    if folded(metadata.mission or "") == "biomass":
        metadata = with_phase_and_delay(metadata, _esa_entries(header), flagged)
    # SNAP does not record what its own operator removed.
    if by_snap or not placed:
        return metadata
    mission, table = folded(metadata.mission or ""), None
    if mission == "biomass" and flagged and metadata.near_range_m:
        table = _biomass_table(header)
    elif mission == "nisar":
        table = _nisar_table(header)
    if table is None:
        return metadata
    # The attribute keeps the agency's own sign.
    mean = float(np.nanmean(table.values)) * (-1 if mission == "nisar" else 1)
    return replace(metadata, agency_faraday_table=table, agency_faraday_deg=mean)


def _biomass_table(header: Header) -> BilinearField | None:
    """SNAP keeps ESA's table as a tie-point grid."""
    grid = header.grids.get("faradayrotation")
    if grid is None or (radians := grid.values()) is None:
        return None
    rows, columns = kept_nodes(radians.shape)
    degrees, nodes = table_degrees(radians[np.ix_(rows, columns)]), grid.nodes(radians.shape)
    if nodes is None or not np.isfinite(degrees).any():
        return None
    return BilinearField(degrees, nodes[0][rows], nodes[1][columns])


def _nisar_table(header: Header) -> BilinearField | None:
    """One angle, in radians and with ISCE3's sign, which is the opposite of frmap's."""
    texts = set(filter(_NOT_ZERO.fullmatch, header.anywhere("frequencya", "faradayrotation")))
    if len(texts) != 1 or abs(radians := float(*texts)) > 2 * math.pi:
        return None
    return BilinearField.on([[-math.degrees(radians)]], [0], [0])
