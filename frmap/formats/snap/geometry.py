"""The geometry in SNAP's abstracted metadata, with what SNAP leaves stale put right."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from frmap.errors import FrmapError, ProductError
from frmap.findings import finding
from frmap.formats.doppler_polynomials import DopplerPolynomial, with_doppler
from frmap.formats.snap.header import Header, TiePoint, numbered
from frmap.formats.snap.subsets import (
    subset_of,
    with_line_step,
    with_range_cut,
    with_spacing_of_corners,
)
from frmap.geometry.cross_check import StatedGeometry, cross_checked
from frmap.geometry.rays import missing_for_geometry, pixel_of
from frmap.scene.assumptions import distinct_notes
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata
from frmap.storage.headers import SECONDS, Fields, folded

_BANDS_HZ = {"alos": (1.257e9,), "saocom": (1.275e9,), "nisar": (1.257e9, 3.2e9), "bio": (435e6,)}
_CLOSE_M = 100.0
#: JAXA's names give the mode, the look side and the level, as in `HBQL1.1`.
_JAXA_NAME = re.compile(r"(?<![a-z])[a-z]{3}([lr])1[._]1")


def checked_geometry(header: Header, written: Metadata, shape: tuple[int, int]) -> Metadata:
    """`written` repaired, held against the header's other statements, and with the Doppler."""
    fields = header.abstracted()
    mission = re.sub(r"[^a-z\d]", "", folded(written.mission or ""))
    first_sample, steps = subset_of(header, fields)
    stated = StatedGeometry(
        places=_places(header, fields, shape),
        last_time=fields.time("last_line_time"),
        far_range_m=_far_range(header, shape),
        frequency_hz=_mission_band(mission, written.frequency_hz),
        stale=True,
    )
    try:
        doppler = _doppler(header, mission)
    except ProductError:
        doppler, written = None, written.with_notes(finding("doppler-left-out"))
    if mission in ("alos2", "alos4") and written.look_side == "right" and not stated.places:
        written = _with_named_side(written, fields)
    if mission == "biomass" and written.look_side == "right":
        note = finding("header-repaired", fields="look side", witness="BIOMASS")
        written = replace(written, look_side="left").with_notes(note)
    is_jaxa = mission in ("alos", "alos1") and not _processed_by_esa(header)
    deskewed = any("deskew" in name for name in header.anywhere("operator"))

    def with_centroid(metadata: Metadata) -> Metadata:
        near, spacing = metadata.near_range_m, metadata.range_spacing_m
        if not (doppler and near and spacing):
            return metadata
        if not mission.startswith("alos"):
            return with_doppler(metadata, shape, doppler)
        # These count the samples of the product before any subset.
        origin_s = 2 * (near - first_sample * spacing / steps[1]) / SPEED_OF_LIGHT
        with np.errstate(all="ignore"):
            rate = np.float64(SPEED_OF_LIGHT) / 2 / (spacing / steps[1])
            scaled = [
                DopplerPolynomial(
                    p.time, origin_s, [c * rate**k for k, c in enumerate(p.coefficients)]
                )
                for p in doppler
            ]
        return with_doppler(metadata, shape, scaled)

    moved = "slant_range_time" in header.grids
    lines = with_line_step(written, stated, shape[0], steps[0])
    # SNAP may have moved the near range by a grid that was dropped later, so the corners decide.
    readings = [with_range_cut(lines, 0 if moved else first_sample, steps[1])]
    if stated.places:
        readings += [with_range_cut(lines, 0, steps[1])] * (first_sample > 0 and not moved)
        readings += [written] * (lines is not written or steps[1] > 1)
        readings = [with_spacing_of_corners(each, stated.places) for each in readings]
    # Deskewing may leave the corners where they were.
    beams = [False] if not is_jaxa else [False, True] if deskewed else [True]
    outcomes = []
    for reading in readings:
        for beam in beams:
            tried = replace(with_centroid(reading) if beam else reading, beam_geometry=beam)
            found = cross_checked(tried, shape, stated)
            repairs = len(found.assumptions) - len(tried.assumptions)
            outcomes.append((bool(found.geometry_fault), repairs, _misses(found, stated), found))
    best = min(outcomes, key=lambda outcome: outcome[:3])[3]
    best = with_centroid(replace(best, beam_geometry=is_jaxa and not deskewed))
    if best.beam_geometry and best.doppler_centroid_hz is None:
        best = best.with_notes(finding("beam-doppler-missing"))
    return replace(best, assumptions=distinct_notes(best.assumptions))


def _misses(metadata: Metadata, stated: StatedGeometry) -> bool:
    """Whether the corners lie off their samples. Terrain can cause that, but hardly a close fit."""
    if not stated.places or missing_for_geometry(metadata):
        return True
    _, samples, latitude, longitude = np.transpose(stated.places)
    try:
        missed = np.abs(pixel_of(metadata, latitude, longitude)[1] - samples)
    except FrmapError:
        return True
    return not (missed * (metadata.range_spacing_m or 0) < _CLOSE_M).all()


def _with_named_side(metadata: Metadata, fields: Fields) -> Metadata:
    match = _JAXA_NAME.search(folded(f"{fields.text('PRODUCT')} {fields.text('PRODUCT_TYPE')}"))
    if match is None:
        return metadata.with_notes(finding("look-side-unchecked"))
    if match[1] == "r":
        return metadata
    note = finding("header-repaired", fields="look side", witness="the product's name")
    return replace(metadata, look_side="left").with_notes(note)


def _processed_by_esa(header: Header) -> bool:
    names = ("processing system identifier", "processing_system_identifier")
    return any(value.startswith("esa") for name in names for value in header.anywhere(name))


def _mission_band(mission: str, frequency_hz: float | None) -> float | None:
    bands = next((bands for name, bands in _BANDS_HZ.items() if mission.startswith(name)), ())
    return min(bands, key=lambda band: abs(band - (frequency_hz or 0)), default=None)


def _places(header: Header, fields: Fields, shape: tuple[int, int]) -> list[TiePoint]:
    """The corners: the container's, else the header's, else those of its grids."""
    if header.places:
        return list(header.places)
    places: list[TiePoint] = []
    for when, line in (("first", 0), ("last", shape[0] - 1)):
        for side, sample in (("near", 0), ("far", shape[1] - 1)):
            latitude, longitude = (fields.number(f"{when}_{side}_{x}") for x in ("lat", "long"))
            if latitude is not None and longitude is not None and (latitude or longitude):
                places.append((line, sample, latitude, longitude))
    if places or not {"latitude", "longitude"} <= header.grids.keys():
        return places
    north, east = (header.grids[name].values() for name in ("latitude", "longitude"))
    if north is None or east is None or north.shape != east.shape:
        return []
    if (nodes := header.grids["latitude"].nodes(north.shape)) is None:
        return []
    ends = [(row, column) for row in (0, -1) for column in (0, -1) if abs(north[row, column]) <= 90]
    return [(nodes[0][i], nodes[1][j], north[i, j], east[i, j]) for i, j in ends]


def _far_range(header: Header, shape: tuple[int, int]) -> float | None:
    grid = header.grids.get("slant_range_time")
    if grid is None or (flight_ns := grid.values()) is None or flight_ns.shape[1] < 2:
        return None
    if (nodes := grid.nodes(flight_ns.shape)) is None or not np.isfinite(flight_ns[0]).all():
        return None
    slope, start = np.polyfit(nodes[1], flight_ns[0], 1)
    return float(start + slope * (shape[1] - 1)) * 1e-9 * SPEED_OF_LIGHT / 2


def _doppler(header: Header, mission: str) -> list[DopplerPolynomial]:
    """In two-way seconds; for ALOS, whose leader SNAP copies, in samples."""
    lists = defaultdict(list)
    for at, value, unit in header.below("doppler_centroid_coefficients"):
        if len(at) > 1:
            lists[at[0]].append((numbered(at[1]), at[-1], value, unit))
    polynomials = []
    for entries in lists.values():
        fields = Fields(header.path, (entry[1:] for entry in sorted(entries)))
        coefficients = fields.numbers("dop_coef").tolist()
        origin_s = fields.number("slant_range_time", units={"ns": 1e-9} | SECONDS) or 0.0
        if coefficients and (origin_s or mission.startswith("alos") or not any(coefficients[1:])):
            time = fields.time("zero_doppler_time")
            polynomials.append(DopplerPolynomial(time, origin_s, coefficients))
    return polynomials
