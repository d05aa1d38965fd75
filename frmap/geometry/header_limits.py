"""Dropping the values of a header that no radar can have."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frmap.findings import finding
from frmap.geometry.ellipsoid import length
from frmap.geometry.rays import missing_for_geometry
from frmap.scene.metadata import Metadata, Orbit

#: Each field has its name in words, and the lowest and highest value that any radar can have.
HEADER_LIMITS = {
    "frequency_hz": ("radar frequency", 3e7, 1e11),
    "line_interval_s": ("line interval", 1e-6, 1),
    "near_range_m": ("near range", 100, 4e6),
    "range_spacing_m": ("range spacing", 0.01, 1000),
    "azimuth_spacing_m": ("azimuth spacing", 0.01, 5000),
    "range_bandwidth_hz": ("range bandwidth", 1e5, 5e9),
    "azimuth_bandwidth_hz": ("azimuth bandwidth", 1, 5e4),
    "doppler_centroid_hz": ("Doppler centroid", -3e4, 3e4),
}
#: Simulated or averaged scenes get these wider limits, which any description of a pass keeps to.
COARSE_LIMITS = {
    "line_interval_s": (1e-6, 100),
    "near_range_m": (1, 1e7),
    "range_spacing_m": (0.01, 1e5),
    "azimuth_spacing_m": (0.01, 1e5),
    "range_bandwidth_hz": (1e4, 1e10),
}


@dataclass(frozen=True)
class _Impossible:
    value: float
    #: The limit that the value lies beyond.
    bound: float


def header_metadata(**fields: Any) -> Metadata:
    """Like `Metadata`, but a negative or infinite value costs at most the TEC, not the scene."""
    refused = {
        field: _Impossible(value, 0.0 if value <= 0 else HEADER_LIMITS[field][2])
        for field, value in fields.items()
        if field in HEADER_LIMITS and HEADER_LIMITS[field][1] > 0 and value is not None
        if not 0 < value < np.inf
    }
    # Stand-ins, by which `_without` sees what the geometry loses.
    fields.update(dict.fromkeys(refused, 1.0))
    return _without(Metadata(**fields), refused)


def without_impossible(metadata: Metadata, **bounds: tuple[float, float]) -> Metadata:
    """`metadata` less such values, with the cause. `bounds` replace those of single fields."""
    refused = {}
    for field, (_, *usual) in HEADER_LIMITS.items():
        low, high = bounds.get(field, usual)
        values = [getattr(metadata, field)]
        if field == "doppler_centroid_hz" and metadata.doppler_table is not None:
            values += [metadata.doppler_table.values.min(), metadata.doppler_table.values.max()]
        if wrong := [value for value in values if value is not None and not low <= value <= high]:
            refused[field] = _Impossible(wrong[0], low if wrong[0] < low else high)
    bad_orbit = metadata.orbit is not None and not _is_a_flight(metadata.orbit)
    return _without(metadata, refused, bad_orbit)


def _without(
    metadata: Metadata, refused: dict[str, _Impossible], bad_orbit: bool = False
) -> Metadata:
    causes, numbers = {}, {}
    for field, each in refused.items():
        causes[field] = f"its {HEADER_LIMITS[field][0]} of {each.value:.6g} is impossible"
        numbers[field] = float(each.value) if np.isfinite(each.value) else None
        numbers[f"threshold_{field}"] = float(each.bound)
    if bad_orbit:
        causes["orbit"] = "its orbit's positions and velocities do not describe one flight"
    if not causes:
        return metadata
    dropped: dict[str, Any] = dict.fromkeys(causes)
    if "doppler_centroid_hz" in causes:
        dropped["doppler_table"] = None
    kept, cause = replace(metadata, **dropped), "; ".join(causes.values())
    # In beam geometry the Doppler centroid places the pixels.
    unplaced = metadata.beam_geometry and "doppler_centroid_hz" in causes
    if unplaced or len(missing_for_geometry(kept)) > len(missing_for_geometry(metadata)):
        return replace(kept, geometry_fault=f"the header cannot be right: {cause}")
    return kept.with_notes(finding("header-part-left-out", cause=cause, **numbers))


def _is_a_flight(orbit: Orbit) -> bool:
    """Whether it is near the Earth, and each step between positions matches the velocities."""
    with np.errstate(over="ignore", invalid="ignore"):
        radius, gaps = length(orbit.position_m), np.diff(orbit.time_s)
        mean_velocity = (orbit.velocity_m_s[1:] + orbit.velocity_m_s[:-1]) / 2
        miss = length(np.diff(orbit.position_m, axis=0) - mean_velocity * gaps[:, None])
        # The trapezoid rule errs by jerk x gap³ / 12, and a low orbit's jerk is 0.01 m/s³.
        allowed = 100 + 0.02 * length(mean_velocity) * gaps + 0.002 * gaps**3
    return bool(((radius > 6.3e6) & (radius < 5e7)).all() and (miss < allowed).all())
