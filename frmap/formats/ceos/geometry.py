"""Timing, ranges and Doppler from the leader and the line prefixes, held against each other."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frmap.errors import SceneError
from frmap.findings import finding
from frmap.formats.ceos import records
from frmap.formats.ceos.image import Image
from frmap.formats.ceos.leader import Leader
from frmap.geometry.cross_check import StatedGeometry, cross_checked
from frmap.geometry.ellipsoid import dot, to_cartesian, unit
from frmap.geometry.header_limits import without_impossible
from frmap.geometry.orbit import check_coverage, state_at
from frmap.geometry.rays import missing_for_geometry
from frmap.geometry.times import seconds_between
from frmap.pixels.interpolation import BilinearField
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata

#: The radar frequencies of all three missions are within 2 % of this.
_CENTRE_HZ = 1257.5e6
#: This limit is twice the Doppler that the Earth's rotation gives without yaw steering.
_MOST_DOPPLER_HZ = 5000.0
# Line times may be whole milliseconds, and one millisecond is 0.6 Hz of Doppler.
_TIME_TOLERANCE_S = 0.002
_DOPPLER_TOLERANCE_HZ = 1.0
#: The leader's Doppler is a straight-line fit. Beyond this it is no longer a poor fit, but wrong.
_DOPPLER_FIT_HZ = 150.0
_CENTRE_TOLERANCE_S = 1.0
#: A smaller change to the leader's Doppler centroid is made without a note.
_NOTABLE_DOPPLER_HZ = 10.0
#: Most products round the near range to whole metres.
_DRIFT_TOLERANCE_M = 1.0

Line = dict[str, Any]


def with_geometry(leader: Leader, image: Image) -> Metadata:
    """The leader's metadata, completed from the first, middle and last line and cross-checked."""
    lines, samples = image.shape
    first, last = image.prefix(0), image.prefix(lines - 1)
    metadata = _with_timing(leader.metadata, image)
    near, last_near = (_metres(line["near_range"], metadata) for line in (first, last))
    if near and last_near and abs(drift := last_near - near) > _DRIFT_TOLERANCE_M:
        note = finding("near-range-drifts", drift_m=drift, threshold_m=_DRIFT_TOLERANCE_M)
        metadata = metadata.with_notes(note)
    if image.line_type == records.PROCESSED_LINE_TYPE:
        metadata = metadata.with_notes(finding("processed-line-prefixes"))
    metadata = without_impossible(replace(metadata, near_range_m=near))

    corners = _corners(first, last, image.shape)
    metadata = _with_doppler(metadata, leader, image, corners)
    spacing = leader.summary["pixel_spacing_m"] or metadata.range_spacing_m
    far = _metres(last.get("far_range", 0), metadata)
    stated = StatedGeometry(
        places=corners or _centre(leader, image.shape),
        last_time=_line_time(last),
        far_range_m=far or (last_near and spacing and last_near + spacing * (samples - 1)),
        frequency_hz=_CENTRE_HZ,
        frequency_share=0.04,
        most_doppler_hz=_MOST_DOPPLER_HZ,
    )
    metadata = cross_checked(metadata, image.shape, stated)
    if not (stated.places or missing_for_geometry(metadata)):
        return replace(metadata, geometry_fault=_fault_without_places(metadata, leader, image))
    return metadata


def _metres(stored: int, metadata: Metadata) -> float | None:
    """ALOS-4 stores centimetres. No slant range could be read in either unit."""
    return stored / (100 if metadata.mission == "ALOS-4" and stored > 1e7 else 1) or None


def _with_timing(metadata: Metadata, image: Image) -> Metadata:
    steps = image.shape[0] - 1
    first = image.prefix(0)
    start, end = _line_time(first), _line_time(image.prefix(steps))
    if start is None and first["year"]:
        date = f"year {first['year']}, day {first['day']}, {first['millisecond']} ms"
        fault = f"the header cannot be right: its first line is dated {date}"
        return replace(metadata, geometry_fault=fault)
    metadata = replace(metadata, start_time=start)
    if start is None or end is None or end <= start:
        return metadata
    interval, duration = metadata.line_interval_s, seconds_between(start, end)
    miss_s = abs(duration - steps * interval) if interval else None
    if miss_s is not None and miss_s <= _TIME_TOLERANCE_S:
        return metadata
    # The times outvote the PRF only if a third line agrees with them.
    middle = _line_time(image.prefix(steps // 2))
    expected = duration * (steps // 2) / steps
    if middle is None or abs(seconds_between(start, middle) - expected) > _TIME_TOLERANCE_S:
        return metadata
    note = finding("prf-overruled", miss_s=miss_s, threshold_s=_TIME_TOLERANCE_S)
    return replace(metadata, line_interval_s=duration / steps).with_notes(note)


def _line_time(line: Line) -> np.datetime64 | None:
    if not (1970 < line["year"] < 2200 and 1 <= line["day"] <= 366 and line["millisecond"] < 9e7):
        return None
    # The first ALOS has other values in these bytes, so they count only if they agree.
    fine, coarse = line.get("microsecond", 0), 1000 * line["millisecond"]
    microsecond = fine if abs(fine - coarse) <= 1000 else coarse
    since_new_year = np.timedelta64((line["day"] - 1) * 86_400_000_000 + microsecond, "us")
    return np.datetime64(f"{line['year']}-01-01", "ns") + since_new_year


def _corners(first: Line, last: Line, shape: tuple[int, int]) -> list[Any]:
    """Rows of (line, sample, latitude, longitude); unfilled ones are left out."""
    corners = [
        (row, sample, 1e-6 * line[f"{edge}_latitude"], 1e-6 * line[f"{edge}_longitude"])
        for row, line in ((0, first), (shape[0] - 1, last))
        for sample, edge in ((0, "near"), (shape[1] - 1, "far"))
        if "near_latitude" in line
    ]
    return [
        place
        for place in corners
        if any(place[2:]) and abs(place[2]) <= 90 and abs(place[3]) <= 360
    ]


def _centre(leader: Leader, shape: tuple[int, int]) -> list[Any]:
    place = leader.summary["latitude"], leader.summary["longitude"]
    return [(shape[0] / 2, shape[1] / 2, *place)] if None not in place and any(place) else []


def _with_doppler(metadata: Metadata, leader: Leader, image: Image, corners: list[Any]) -> Metadata:
    """JAXA's ALOS is in beam geometry and the rest at zero Doppler, unless the corners object."""
    ends = [np.array([0.0, size - 1]) for size in image.shape]
    hertz, gap_hz = _leader_doppler(metadata, leader.summary, ends[1])
    agreed = gap_hz < _DOPPLER_FIT_HZ
    dispute = None if agreed else "its two statements of the Doppler centroid disagree"
    by_jaxa = not leader.by_esa and image.line_type == records.SIGNAL_LINE_TYPE
    beam = metadata.mission == "ALOS" and by_jaxa
    seen = _doppler_of_corners(metadata, corners) if metadata.mission == "ALOS" else None
    if seen is not None and abs(seen).max() < _DOPPLER_TOLERANCE_HZ:
        beam = False
    elif seen is not None:
        miss = abs(seen - (0 if hertz is None else hertz)).max()
        beam = beam or miss < _DOPPLER_TOLERANCE_HZ
        if beam and _DOPPLER_TOLERANCE_HZ < miss < _DOPPLER_FIT_HZ:
            hertz = seen
            if miss > _NOTABLE_DOPPLER_HZ:
                metadata = metadata.with_notes(
                    finding(
                        "doppler-from-positions", miss_hz=miss, threshold_hz=_NOTABLE_DOPPLER_HZ
                    )
                )
    if dispute and beam and seen is None:
        return replace(metadata, geometry_fault=f"the header contradicts itself: {dispute}")
    if dispute and not beam:
        note = finding(
            "header-part-left-out", cause=dispute, miss_hz=gap_hz, threshold_hz=_DOPPLER_FIT_HZ
        )
        hertz, metadata = None, metadata.with_notes(note)
    if hertz is None:
        return replace(metadata, beam_geometry=beam)
    table = BilinearField.on(np.broadcast_to(hertz, (2, 2)), *ends)
    return replace(
        metadata,
        doppler_centroid_hz=float(np.mean(hertz)),
        doppler_table=table if np.ptp(hertz) else None,
        beam_geometry=beam,
    )


def _leader_doppler(
    metadata: Metadata, summary: dict[str, Any], samples: NDArray[Any]
) -> tuple[NDArray[Any] | None, float]:
    """Hz at these samples, and the largest difference in Hz between the leader's polynomials."""
    in_range = [summary["doppler_hz"], summary["doppler_hz_km"]]
    in_pixels = [summary[f"pixel_doppler_{power}"] for power in range(3)]
    found = []
    if any(in_range) and metadata.near_range_m and metadata.range_spacing_m:
        km = (metadata.near_range_m + metadata.range_spacing_m * samples) / 1e3
        found.append((in_range[0] or 0) + (in_range[1] or 0) * km)
    if any(in_pixels):
        found.append(np.polyval([term or 0.0 for term in in_pixels[::-1]], samples))
    if not found:
        return (np.zeros(2) if in_range[0] == 0 == (in_range[1] or 0) else None), 0.0
    return found[0], float(abs(found[0] - found[-1]).max())


def _doppler_of_corners(metadata: Metadata, corners: list[Any]) -> NDArray[Any] | None:
    """The Doppler with which each corner is seen at its line's time, as (2, 2) Hz."""
    orbit, start = metadata.orbit, metadata.start_time
    interval, frequency = metadata.line_interval_s, metadata.frequency_hz
    if len(corners) < 4 or orbit is None or start is None or not (interval and frequency):
        return None
    lines, _, latitude, longitude = np.transpose(corners)
    time_s = seconds_between(orbit.epoch, start) + lines * interval
    try:
        check_coverage(orbit, time_s, None)
    except SceneError:
        return None
    platform, velocity = state_at(orbit, time_s)
    closing = dot(unit(to_cartesian(latitude, longitude, 0.0) - platform), velocity)
    return np.reshape(2 * closing * frequency / SPEED_OF_LIGHT, (2, 2))


def _fault_without_places(metadata: Metadata, leader: Leader, image: Image) -> str | None:
    """Weaker witnesses, which corners would outvote."""
    named = re.search(r"ALOS2\d+-\d+-\w{3}([LR])1\.1", image.path.name.upper())
    if named and named[1] != str(metadata.look_side)[0].upper():
        return "the header contradicts itself: its look side is not the one in the product's name"
    centre, start = leader.summary["centre_time"], metadata.start_time
    if centre is not None and start is not None:
        half = (metadata.line_interval_s or 0) * image.shape[0] / 2
        if abs(seconds_between(start, centre) - half) > _CENTRE_TOLERANCE_S:
            return "the header contradicts itself: its lines' times do not lead to its centre time"
    return None
