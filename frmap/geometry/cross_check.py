"""Holding a header's geometry against what else the same header states."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from frmap.errors import SceneError
from frmap.findings import finding
from frmap.geometry.ellipsoid import length
from frmap.geometry.header_limits import HEADER_LIMITS, without_impossible
from frmap.geometry.rays import missing_for_geometry, pixel_of, rays_of
from frmap.geometry.times import seconds_between
from frmap.scene.metadata import Metadata

#: A smaller error in position moves TEC by under 0.1 %, and stated corners are often rounded.
_TOLERANCE_M = 1500.0
#: Unknown terrain can move a place this far in slant range.
_TERRAIN_M = 6000.0
#: Rounding of the stated corners cannot explain a larger miss than this.
_NOTICEABLE_M = 200.0


@dataclass(frozen=True)
class StatedGeometry:
    """What a header says besides the fields of `Metadata`. Positions are those of pixels."""

    #: Each place, such as a corner, is (line, sample, latitude, longitude).
    places: Sequence[tuple[float, float, float, float]] = ()
    #: The places lie at this height above the ellipsoid, if the header gives it.
    height_m: float | None = None
    #: UTC of the last line.
    last_time: np.datetime64 | None = None
    #: Slant range of the last sample.
    far_range_m: float | None = None
    #: The header implies this frequency in another way, such as by a wavelength or its mission.
    frequency_hz: float | None = None
    #: This is true if the header's writer leaves ranges unchanged when it cuts or resamples.
    stale: bool = False
    #: The header's own frequency may differ from `frequency_hz` by this fraction.
    frequency_share: float = 0.1
    #: The largest Doppler centroid that the mission can have.
    most_doppler_hz: float = HEADER_LIMITS["doppler_centroid_hz"][2]


def cross_checked(metadata: Metadata, shape: tuple[int, int], stated: StatedGeometry) -> Metadata:
    """`metadata` with impossible values dropped, and certain errors repaired with a note.

    What is wrong and cannot be repaired sets `geometry_fault`, so that the scene gives no TEC.
    """
    most = stated.most_doppler_hz
    metadata = without_impossible(metadata, doppler_centroid_hz=(-most, most))
    places = [place for place in stated.places if abs(place[2]) <= 90 and abs(place[3]) <= 360]
    stated = replace(stated, places=places)
    found, expected = metadata.frequency_hz, stated.frequency_hz
    fault: str | None
    if found and expected and abs(found / expected - 1) > stated.frequency_share:
        fault = (
            f"its frequency of {found / 1e6:.6g} MHz disagrees with the "
            f"{expected / 1e6:.6g} MHz that the rest of it implies"
        )
    elif missing_for_geometry(metadata):
        return metadata
    elif (fault := _disagreement(metadata, shape, stated)) is None:
        return _closest(metadata, shape, stated) if places else metadata
    elif places:
        tried = ((c, replace(metadata, **c)) for c in _repairs(metadata, shape, stated))
        fitting = [(c, m) for c, m in tried if _disagreement(m, shape, stated) is None]
        if fitting:
            best = min(fitting, key=lambda pair: (len(pair[0]), _miss_m(pair[1], stated)))
            return _repaired(metadata, best[0], stated, _TOLERANCE_M)
    return replace(metadata, geometry_fault=f"the header contradicts itself: {fault}")


def _closest(metadata: Metadata, shape: tuple[int, int], stated: StatedGeometry) -> Metadata:
    """Within the tolerance for terrain, the places may still side with a second statement."""
    names = ("line_interval_s", "range_spacing_m", "near_range_m")
    for name, value in zip(names, _implied(metadata, shape, stated), strict=True):
        if _is_possible({name: value}) and abs(value / getattr(metadata, name) - 1) > 1e-3:
            changes: dict[str, Any] = {name: value}
            before, after = (_miss_m(x, stated) for x in (metadata, replace(metadata, **changes)))
            if before > _NOTICEABLE_M and after < before / 4:
                return _repaired(metadata, changes, stated, _NOTICEABLE_M)
    return metadata


def _miss_m(metadata: Metadata, stated: StatedGeometry) -> float:
    """The largest distance of a place from its pixel, along the track and in slant range."""
    lines, samples, latitude, longitude = np.transpose(stated.places)
    azimuth, across = pixel_of(metadata, latitude, longitude, stated.height_m or 0.0)
    assert metadata.orbit is not None
    line_m = (metadata.line_interval_s or 0) * float(length(metadata.orbit.velocity_m_s[0]))
    miss = np.hypot(
        (azimuth - lines) * line_m, (across - samples) * (metadata.range_spacing_m or 0)
    )
    return float(miss.max())


def _repaired(
    metadata: Metadata, changes: dict[str, Any], stated: StatedGeometry, threshold_m: float
) -> Metadata:
    names = " and ".join(HEADER_LIMITS.get(key, ["look side"])[0] for key in changes)
    try:
        miss_m = _miss_m(metadata, stated)
    except SceneError:
        miss_m = np.nan
    note = finding(
        "header-repaired",
        fields=names,
        witness="its corners",
        # With the wrong look side, for example, a corner has no pixel at all.
        miss_m=miss_m if np.isfinite(miss_m) else None,
        threshold_m=threshold_m,
    )
    return replace(metadata, **changes).with_notes(note)


def _is_possible(changes: dict[str, Any]) -> bool:
    numbers = {key: value for key, value in changes.items() if key in HEADER_LIMITS}
    return all(
        v and HEADER_LIMITS[key][1] <= v <= HEADER_LIMITS[key][2] for key, v in numbers.items()
    )


def _disagreement(metadata: Metadata, shape: tuple[int, int], stated: StatedGeometry) -> str | None:
    """The cause, in words. Places that agree outvote the last time and the far range."""
    try:
        ground = rays_of(metadata, [0, 1], [0, shape[1] - 1]).ground
    except SceneError as failure:
        return failure.cause.rstrip(".")
    line_m = float(length(ground[1, 0] - ground[0, 0]))
    assert metadata.range_spacing_m is not None
    if places := stated.places:
        lines, samples, latitude, longitude = np.transpose(places)
        azimuth, across = pixel_of(metadata, latitude, longitude, stated.height_m or 0.0)
        reach = _TOLERANCE_M + _TERRAIN_M * (stated.height_m is None)
        near = abs(azimuth - lines) * line_m < _TOLERANCE_M
        near &= abs(across - samples) * metadata.range_spacing_m < reach
        # One corner of four may be the faulty value itself.
        if np.count_nonzero(~near) <= (len(places) >= 4):
            return None
        return "its orbit, timing, ranges and look side do not lead to the corners that it states"
    interval, spacing, near_range = _implied(metadata, shape, stated)
    if (
        interval is not None
        and abs(interval / (metadata.line_interval_s or 1) - 1) * shape[0] * line_m > _TOLERANCE_M
    ):
        return "its first line's time and line interval do not lead to its last line's time"
    if spacing is not None and abs((near_range or 0) - (metadata.near_range_m or 0)) > _TOLERANCE_M:
        return "its near range and range spacing do not lead to its far range"
    return None


def _implied(
    metadata: Metadata, shape: tuple[int, int], stated: StatedGeometry
) -> tuple[Any, Any, Any]:
    """The line interval, range spacing and near range that the last line and sample imply."""
    interval = spacing = near = None
    if stated.last_time is not None and metadata.start_time is not None and shape[0] > 1:
        interval = seconds_between(metadata.start_time, stated.last_time) / (shape[0] - 1)
    if stated.far_range_m and metadata.near_range_m and metadata.range_spacing_m and shape[1] > 1:
        spacing = (stated.far_range_m - metadata.near_range_m) / (shape[1] - 1)
        near = stated.far_range_m - metadata.range_spacing_m * (shape[1] - 1)
    return interval, spacing, near


def _repairs(
    metadata: Metadata, shape: tuple[int, int], stated: StatedGeometry
) -> Iterator[dict[str, Any]]:
    """Changes that a second statement backs, the fewest first. The corners must then agree."""
    interval, spacing, near = _implied(metadata, shape, stated)
    other_side = "left" if metadata.look_side == "right" else "right"
    found: list[dict[str, Any]] = []
    for side, timing in product(
        ({}, {"look_side": other_side}), ({}, {"line_interval_s": interval})
    ):
        ranges = [{}, {"range_spacing_m": spacing}, {"near_range_m": near}]
        if stated.stale:
            ranges += _ranges_from_places(replace(metadata, **side), stated)  # type: ignore[arg-type]
        found += [side | timing | change for change in ranges]
    return filter(_is_possible, sorted(found, key=len))


def _ranges_from_places(metadata: Metadata, stated: StatedGeometry) -> list[dict[str, float]]:
    _, samples, latitude, longitude = np.transpose(stated.places)
    try:
        across = pixel_of(metadata, latitude, longitude, stated.height_m or 0.0)[1]
    except SceneError:
        return []
    near, spacing = metadata.near_range_m, metadata.range_spacing_m
    if not (near and spacing and np.isfinite(across).all() and np.ptp(samples)):
        return []
    stretch, offset = np.polyfit(samples, across, 1)
    moved = {"near_range_m": near + spacing * float(np.median(across - samples))}
    stretched = {"range_spacing_m": spacing * float(stretch)}
    return [moved, stretched, stretched | {"near_range_m": near + spacing * float(offset)}]
