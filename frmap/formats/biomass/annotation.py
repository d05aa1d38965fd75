"""The geometry in a BIOMASS annotation and orbit file, held against itself."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from frmap.errors import ProductError
from frmap.findings import Finding, finding
from frmap.formats.doppler_polynomials import DopplerPolynomial, with_doppler
from frmap.geometry.cross_check import StatedGeometry, cross_checked
from frmap.geometry.ellipsoid import length, to_cartesian
from frmap.geometry.times import seconds_between
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata, Orbit
from frmap.storage.headers import HERTZ, METRES, SECONDS, Fields, folded, header_errors
from frmap.storage.product_files import is_error_page
from frmap.storage.text import read_xml

FREQUENCY_HZ = 435e6

_BANDWIDTH = "processingParameters/{}ProcessingParameters/processingBandwidth"
_ESTIMATE = "dopplerParameters/dcEstimateList/dcEstimate/"
_LAST_TIME, _LAST_SAMPLE = "sarImage/lastLineAzimuthTime", "sarImage/lastSampleSlantRangeTime"


def geometry(
    fields: Fields, orbit_file: Path, shape: tuple[int, int]
) -> tuple[Metadata, Metadata | None]:
    """The checked geometry, and that by which a table can be placed, if there is any."""
    orbit, notes = _orbit(orbit_file)
    with header_errors(fields.path):
        metadata = Metadata(
            mission="BIOMASS",
            release=fields.text("processingParameters/processorVersion"),
            frequency_hz=fields.number("instrumentParameters/radarCarrierFrequency", units=HERTZ),
            start_time=fields.time("sarImage/firstLineAzimuthTime"),
            line_interval_s=fields.number("sarImage/azimuthTimeInterval", units=SECONDS),
            near_range_m=_one_way_m(fields, "sarImage/firstSampleSlantRangeTime"),
            range_spacing_m=_one_way_m(fields, "sarImage/rangeTimeInterval"),
            azimuth_spacing_m=fields.number("sarImage/azimuthPixelSpacing", units=METRES),
            range_bandwidth_hz=fields.number(_BANDWIDTH.format("range"), units=HERTZ),
            azimuth_bandwidth_hz=fields.number(_BANDWIDTH.format("azimuth"), units=HERTZ) or None,
            look_side="left",  # Not annotated: the satellite has no other.
            orbit=orbit,
            assumptions=notes,
        )
    stated = StatedGeometry(
        places=_corners(fields, orbit, shape),
        last_time=fields.time(_LAST_TIME),
        far_range_m=_one_way_m(fields, _LAST_SAMPLE),
        # Other radars' data may borrow the layout, but do not name ESA's processor.
        frequency_hz=FREQUENCY_HZ if metadata.release else None,
    )
    checked = axes = cross_checked(metadata, shape, stated)
    if checked.geometry_fault:
        # A wrong frequency says nothing against the times and ranges.
        axes = cross_checked(replace(metadata, frequency_hz=FREQUENCY_HZ), shape, stated)
    try:
        checked = with_doppler(checked, shape, _doppler(fields))
    except (ProductError, ValueError):
        checked = checked.with_notes(finding("doppler-left-out"))
    return checked, axes if not axes.geometry_fault and _axes_agree(fields, axes, shape) else None


def _axes_agree(fields: Fields, metadata: Metadata, shape: tuple[int, int]) -> bool:
    """Whether first, step and last agree to 1 %. A table needs that, which a ray does not."""
    last, far = fields.time(_LAST_TIME), _one_way_m(fields, _LAST_SAMPLE)
    steps = []
    if last is not None and metadata.start_time is not None and metadata.line_interval_s:
        steps.append((seconds_between(metadata.start_time, last) / metadata.line_interval_s, 0))
    if far and metadata.near_range_m and metadata.range_spacing_m:
        steps.append(((far - metadata.near_range_m) / metadata.range_spacing_m, 1))
    return all(abs(count + 1 - shape[axis]) < 2 + 0.01 * shape[axis] for count, axis in steps)


def _one_way_m(fields: Fields, name: str) -> float | None:
    two_way_s = fields.number(name, units=SECONDS)
    return None if two_way_s is None else two_way_s * SPEED_OF_LIGHT / 2


def _orbit(path: Path) -> tuple[Orbit | None, tuple[Finding, ...]]:
    if not path.exists():
        return None, ()
    if is_error_page(path):
        return None, (finding("orbit-is-error-page", file=path.name),)
    fields = Fields.from_xml(path, read_xml(path))
    for header in ("Earth_Observation_Header", "Earth_Explorer_Header"):
        fields.choice(f"{header}/Variable_Header/Ref_Frame", {"earth_fixed": True})
    vector = "Data_Block/List_of_OSVs/OSV/"
    components = (vector + name for name in ("X", "Y", "Z", "VX", "VY", "VZ"))
    return fields.orbit(vector + "UTC", components), ()


@np.errstate(all="ignore")
def _corners(
    fields: Fields, orbit: Orbit | None, shape: tuple[int, int]
) -> list[tuple[float, float, float, float]]:
    """The footprint's corners. Writers differ in their order, so the orbit tells which is which."""
    try:
        numbers = (fields.text("sarImage/footprint") or "").replace(",", " ").split()
        latitude, longitude = np.array(numbers[:8], float).reshape(4, 2).T
    except ValueError:
        return []
    points = to_cartesian(latitude, longitude, 0.0)
    # A footprint that is not known is written as zeros.
    if orbit is None or not latitude.any() or not np.isfinite(points).all():
        return []
    nearest = length(orbit.position_m - points.mean(axis=0)).argmin()
    position, velocity = orbit.position_m[nearest], orbit.velocity_m_s[nearest]
    outward = np.argsort(np.abs(points @ np.cross(position, velocity)))
    along = points @ velocity
    return [
        (line, sample, float(latitude[index]), float(longitude[index]))
        for sample, pair in ((0, outward[:2]), (shape[1] - 1, outward[2:]))
        for line, index in zip((0, shape[0] - 1), pair[np.argsort(along[pair])], strict=True)
    ]


def _doppler(fields: Fields) -> list[DopplerPolynomial]:
    method = folded(fields.text("processingParameters/dcMethod") or "")
    if method == "fixed":
        value = fields.number("processingParameters/dcValue", units=HERTZ)
        return [] if value is None else [DopplerPolynomial(None, 0.0, [value])]
    # The polynomial that was not used is left empty.
    kinds = ("geometry", "combined") if method == "geometry" else ("combined", "geometry")
    candidates = (fields.texts(f"{_ESTIMATE}{kind}DCPolynomial") for kind in kinds)
    if not (texts := next((each for each in candidates if any(each)), None)):
        return []
    times, origins = fields.times(_ESTIMATE + "azimuthTime"), fields.numbers(_ESTIMATE + "t0")
    return [
        DopplerPolynomial(time, origin, [float(word) for word in text.split()])
        for time, origin, text in zip(times, origins, texts, strict=True)
        if text
    ]
