"""The metadata that all three products share. What is unusable is left out, with a note."""

import math
from dataclasses import replace
from typing import Any

from frmap.findings import finding
from frmap.formats.nisar.cubes import MOST_SQUINT, doppler_of
from frmap.formats.nisar.layout import (
    ALSO_REMOVED,
    CORRECTED_BY,
    REMOVED_DEGREES,
    Layout,
    dataset_at,
)
from frmap.formats.nisar.values import bounding_polygon, flag, numbers, read_orbit, text, utc
from frmap.geometry.cross_check import StatedGeometry
from frmap.geometry.terrain import mean_terrain_height
from frmap.geometry.times import seconds_between
from frmap.pixels.interpolation import BilinearField
from frmap.scene.dataset import CHANNELS
from frmap.scene.metadata import Metadata

# From the Earth's centre: above any aircraft, and below any satellite.
_LOWEST_ORBIT_M = 6.45e6
#: Every mode's centre frequency is within `_BAND_SHARE` of the middle of its band, given here.
_BANDS_HZ = {"/science/LSAR": 1.2575e9, "/science/SSAR": 3.2e9}
_BAND_SHARE = 0.045
#: No rotation at L-band comes near a whole turn.
_MOST_ROTATION_DEG = 360.0


def shared_metadata(file: Any, layout: Layout, source: str) -> Metadata:
    mission = text(file, layout.identification("missionId")).strip(".")
    look = text(file, layout.identification("lookDirection")).lower()
    orbit = read_orbit(file, f"{layout.product}/metadata/orbit")
    flies_low = orbit is not None and math.hypot(*orbit.position_m[0]) < _LOWEST_ORBIT_M
    return Metadata(
        source=source,
        product_format=f"NISAR {layout.kind if layout.geocoded else 'RSLC'}",
        mission=mission or None,
        release=text(file, layout.identification("compositeReleaseId")).strip(".") or None,
        look_side="left" if look[:1] == "l" else "right" if look[:1] == "r" else None,
        orbit=orbit,
        terrain_height_m=_terrain_height(file, layout),
        airborne="UAVSAR" in mission.upper() or flies_low,
        channel_origin=tuple(layout.origin(name) for name in CHANNELS),
        **_faraday(file, layout),
    )


def noting_absent(metadata: Metadata, *needed: str) -> Metadata:
    unusable = ", ".join(name for name in needed if getattr(metadata, name) is None)
    note = finding("header-values-missing", fields=unusable)
    return metadata.with_notes(note) if unusable else metadata


def contradicted(metadata: Metadata, fault: str | None) -> Metadata:
    """The first fault that is found stays."""
    if fault is None or metadata.geometry_fault:
        return metadata
    return replace(metadata, geometry_fault=f"the header contradicts itself: {fault}")


def radar_limits(metadata: Metadata, layout: Layout, acquired_hz: float | None) -> StatedGeometry:
    """What the mission, or else the frequency as acquired, says of frequency and Doppler."""
    is_nisar = (metadata.mission or "").upper() == "NISAR"
    hertz = _BANDS_HZ[layout.root] if is_nisar else acquired_hz
    stated = StatedGeometry(frequency_hz=hertz, frequency_share=_BAND_SHARE)
    if found := metadata.frequency_hz:
        # A frequency that is far too low must not make a sound centroid look impossible.
        return replace(stated, most_doppler_hz=doppler_of(MOST_SQUINT, max(found, hertz or 0)))
    return stated


def time_fault(file: Any, layout: Layout, time: Any, slack_s: float) -> str | None:
    """Whether `time` is outside the granule's stated span, which a cropped file may keep."""
    for name, sign in (("zeroDopplerStartTime", 1), ("zeroDopplerEndTime", -1)):
        end = utc(text(file, layout.identification(name)))
        if end is not None and sign * seconds_between(end, time) < -slack_s:
            return f"its pixels' times disagree with its {name}"
    return None


def applied_rotation(file: Any, layout: Layout) -> float:
    """The correction that the file records, in radians and ISCE3's sign; 0 if there is none."""
    values = numbers(file, layout.faraday)
    return 0.0 if values is None else float(values[0])


def removed_by_frmap(file: Any, layout: Layout) -> float | None:
    """The mean angle that all of frmap's corrections removed, if the file records it."""
    dataset = dataset_at(file, layout.faraday)
    degrees = None if dataset is None else dataset.attrs.get(REMOVED_DEGREES)
    return float(degrees) if isinstance(degrees, float) and math.isfinite(degrees) else None


def _terrain_height(file: Any, layout: Layout) -> float | None:
    """The mean of the reference heights, or else of the heights along the image's outline.

    ISCE3 0.25 leaves the first as zeros (its issue 165), but lays the outline on its DEM.
    """
    copied = f"{layout.product}/metadata/sourceData/processingInformation/parameters"
    for group in (layout.parameters, copied):
        dataset = dataset_at(file, f"{group}/referenceTerrainHeight")
        is_table = dataset is not None and dataset.dtype.kind == "f"
        if (
            is_table
            and 0 < (dataset.size or 0) < 10**7
            and (found := mean_terrain_height(dataset[()]))
        ):
            return found
    polygon = bounding_polygon(file, layout)
    # The last vertex repeats the first.
    return None if polygon is None else mean_terrain_height(polygon[:-1, 2:])


def _faraday(file: Any, layout: Layout) -> dict[str, Any]:
    dataset = dataset_at(file, layout.faraday)
    if dataset is not None and CORRECTED_BY in dataset.attrs:
        removed = {name: bool(dataset.attrs.get(key)) for name, key in ALSO_REMOVED.items()}
        return {"faraday_corrected": True, **removed}
    if not (angle := math.degrees(applied_rotation(file, layout))):
        applied = flag(file, f"{layout.parameters}/faradayRotationApplied")
        return {"faraday_corrected": bool(applied)}
    found: dict[str, Any] = {"faraday_corrected": True, "agency_faraday_deg": angle}
    if abs(angle) < _MOST_ROTATION_DEG:
        found["agency_faraday_table"] = BilinearField.on([[-angle]], [0], [0])
    return found
