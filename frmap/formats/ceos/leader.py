"""The leader file: radar parameters and orbit."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from frmap.errors import ProductError
from frmap.findings import Finding, finding
from frmap.formats.ceos import records
from frmap.geometry.header_limits import header_metadata
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata, Orbit
from frmap.storage.read_errors import product_errors

_MISSIONS = {"ALOS2": "ALOS-2", "ALOS4": "ALOS-4"}
# The position record is the third or fourth, and far shorter than this.
_MAX_RECORDS = 8
_MAX_RECORD_BYTES = 2**20


@dataclass(frozen=True)
class Leader:
    #: This holds what is known without reading the line prefixes.
    metadata: Metadata
    summary: dict[str, Any]
    #: This is true if ESA's processor for the first ALOS made the product.
    by_esa: bool


def read_leader(path: Path) -> tuple[str, Metadata]:
    """The product's level, and the metadata of the leader alone."""
    leader = open_leader(path)
    return leader.summary["level"], leader.metadata


def open_leader(path: Path) -> Leader:
    with product_errors(path), path.open("rb") as file:
        found = _first_records(file, path)
        record = found[records.SUMMARY_TYPE]
        summary = records.parse(record, {**records.SUMMARY, **records.summary_tail(len(record))})
    orbit, assumptions, fault = None, tuple[Finding, ...](), None
    try:
        orbit, assumptions = _orbit(found[records.POSITION_TYPE])
    except (ValueError, OverflowError) as failure:
        fault = f"the header's orbit cannot be right: {failure}"
    mission = _MISSIONS.get(summary["mission"].upper().replace("-", ""), summary["mission"])
    faraday: dict[str, Any] = {}
    if mission == "ALOS":
        faraday, notes = _faraday(record)
        assumptions += notes
    clock_angle, bandwidth = summary["clock_angle_deg"], summary["range_bandwidth_khz"]
    metadata = header_metadata(
        source=str(path),
        product_format="JAXA CEOS",
        mission=mission or None,
        release=summary["version"] or None,
        frequency_hz=_divide(SPEED_OF_LIGHT, summary["wavelength_m"]),
        line_interval_s=_divide(1e3, summary["prf_millihertz"]),
        range_spacing_m=_divide(SPEED_OF_LIGHT / 2e6, summary["sampling_rate_mhz"]),
        azimuth_spacing_m=summary["line_spacing_m"] or None,
        range_bandwidth_hz=bandwidth * 1e3 if bandwidth else None,
        azimuth_bandwidth_hz=summary["azimuth_bandwidth_hz"] or None,
        look_side=("right" if clock_angle > 0 else "left") if clock_angle else None,
        orbit=orbit,
        geometry_fault=fault,
        assumptions=assumptions,
        **faraday,
    )
    return Leader(metadata, summary, b"AIPF" in found.get(records.DESCRIPTOR_TYPE, b""))


def _first_records(file: BinaryIO, path: Path) -> dict[int, bytes]:
    """Records by type, up to the position record. Their lengths differ between missions."""
    found: dict[int, bytes] = {}
    for _ in range(_MAX_RECORDS):
        header = file.read(records.HEADER_BYTES)
        kind, length = records.type_and_length(header)
        if not records.HEADER_BYTES <= length <= _MAX_RECORD_BYTES:
            raise ValueError(f"a record claims a length of {length} bytes")
        record = header + file.read(length - len(header))
        if len(record) < length:
            raise ProductError("is truncated", "Download or copy it again.", path)
        found.setdefault(kind, record)
        if records.SUMMARY_TYPE in found and records.POSITION_TYPE in found:
            return found
    raise ValueError("it lacks the data set summary or the platform position record")


def _orbit(record: bytes) -> tuple[Orbit | None, tuple[Finding, ...]]:
    fields = records.parse(record, records.POSITION)
    if not fields["vectors"]:
        return None, ()
    if fields["frame"].upper() != "ECR":
        return None, (finding("orbit-left-out", frame=fields["frame"]),)
    vectors = [
        list(records.parse(record, records.state_vector(index)).values())
        for index in range(fields["vectors"])
    ]
    if None in fields.values():
        raise ValueError("the orbit's date or interval is blank")
    if not 1970 < fields["year"] < 2200:  # NumPy wraps distant dates round silently.
        raise ValueError(f"it is dated {fields['year']}")
    epoch = np.datetime64(date(fields["year"], fields["month"], fields["day"]), "ns")
    times = fields["second"] + fields["interval_s"] * np.arange(len(vectors))
    states = np.array(vectors, np.float64).reshape(-1, 6)
    return Orbit(epoch, times, states[:, :3], states[:, 3:]), ()


def _faraday(record: bytes) -> tuple[dict[str, Any], tuple[Finding, ...]]:
    try:
        flags = records.parse(record, records.POLARIMETRY)
    except ValueError:
        return {}, (finding("correction-assumed", mission="ALOS", corrected=False),)
    fields: dict[str, Any] = {"faraday_corrected": flags["faraday_corrected"] == 1}
    notes: tuple[Finding, ...] = ()
    if flags["faraday_angle"] and (flags["faraday_method"] or fields["faraday_corrected"]):
        fields["agency_faraday_deg"] = flags["faraday_angle"]
        notes += (finding("agency-unit-assumed", angle_deg=flags["faraday_angle"]),)
    if flags["symmetrised"] == 1:
        notes += (finding("cross-pol-symmetrised"),)
    return fields, notes


def _divide(numerator: float, field: float | None) -> float | None:
    return numerator / field if field else None
