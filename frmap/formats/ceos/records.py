"""The fields that frmap uses of each CEOS record.

A field is (first byte, last byte, type), counted from 1 and inclusive as in JAXA's tables.
"""

import math
import re
import struct
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

HEADER_BYTES = 12
DESCRIPTOR_BYTES = 720

# Record types: the sixth byte of a record.
DESCRIPTOR_TYPE = 192
SUMMARY_TYPE, POSITION_TYPE = 10, 30
SIGNAL_LINE_TYPE, PROCESSED_LINE_TYPE = 10, 11

Table = Mapping[str, tuple[int, int, Callable[[bytes], Any]]]


def text(raw: bytes) -> str:
    return raw.decode("latin-1").strip(" \0")


def integer(raw: bytes) -> int | None:
    return int(text(raw)) if text(raw) else None


def real(raw: bytes) -> float | None:
    if not text(raw):
        return None
    if not math.isfinite(value := float(text(raw).upper().replace("D", "E"))):
        raise ValueError
    return value


def binary(raw: bytes) -> int:
    return int.from_bytes(raw, "big")


def signed(raw: bytes) -> int:
    return int.from_bytes(raw, "big", signed=True)


def optional_real(raw: bytes) -> float | None:
    """For fields that a scene can do without, and that some processors use for other things."""
    try:
        return real(raw)
    except ValueError:
        return None


def optional_time(raw: bytes) -> np.datetime64 | None:
    """From YYYYMMDDhhmmss and fractional digits, to the second."""
    digits = re.match(r"(20\d\d)" + r"(\d\d)" * 5, text(raw))
    try:
        return np.datetime64("{}-{}-{}T{}:{}:{}".format(*digits.groups())) if digits else None
    except ValueError:
        return None


IMAGE_DESCRIPTOR: Table = {
    "records": (181, 186, integer),
    "record_bytes": (187, 192, integer),
    "pixel_bytes": (225, 228, integer),
    "lines": (237, 244, integer),
    "samples": (249, 256, integer),
    "prefix_bytes": (277, 280, integer),
    "suffix_bytes": (289, 292, integer),
    "sample_type": (429, 432, text),
    "bursts": (449, 452, text),
}
_LINE: Table = {
    "left_fill": (21, 24, binary),
    "data_samples": (25, 28, binary),
    "right_fill": (29, 32, binary),
    "year": (37, 40, binary),
    "day": (41, 44, binary),
    "millisecond": (45, 48, binary),
    "sent": (53, 54, binary),
    "received": (55, 56, binary),
}
#: Each record type has its own line prefix. ESA's reprocessed products use the second type.
LINE: dict[int, Table] = {
    SIGNAL_LINE_TYPE: {
        **_LINE,
        "microsecond": (85, 92, binary),
        "invalid": (97, 100, binary),
        "near_range": (117, 120, binary),
    },
    PROCESSED_LINE_TYPE: {**_LINE, "near_range": (65, 68, binary), "far_range": (73, 76, binary)},
}
#: The places of a line's ends come later in its prefix, in millionths of a degree.
LINE_ENDS: dict[int, Table] = {
    kind: {
        "near_latitude": (first, first + 3, signed),
        "far_latitude": (first + 8, first + 11, signed),
        "near_longitude": (first + 12, first + 15, signed),
        "far_longitude": (first + 20, first + 23, signed),
    }
    for kind, first in ((SIGNAL_LINE_TYPE, 193), (PROCESSED_LINE_TYPE, 133))
}
LINE_BYTES = 120

SUMMARY: Table = {
    "centre_time": (69, 100, optional_time),
    "latitude": (117, 132, optional_real),
    "longitude": (133, 148, optional_real),
    "mission": (397, 412, text),
    "clock_angle_deg": (477, 484, real),
    "wavelength_m": (501, 516, real),
    "sampling_rate_mhz": (711, 726, real),
    "prf_millihertz": (935, 950, real),
    "version": (1071, 1078, text),
    "level": (1095, 1110, text),
    "azimuth_bandwidth_hz": (1239, 1254, optional_real),
    "range_bandwidth_khz": (1255, 1270, real),
}
ALOS4_SUMMARY_BYTES = 4680
#: Only the first ALOS has these fields in its summary record.
POLARIMETRY: Table = {
    "faraday_angle": (1859, 1874, real),
    "faraday_method": (1875, 1876, integer),
    "faraday_corrected": (1877, 1878, integer),
    "symmetrised": (1883, 1884, integer),
}
POSITION: Table = {
    "vectors": (141, 144, integer),
    "year": (145, 148, integer),
    "month": (149, 152, integer),
    "day": (153, 156, integer),
    "second": (161, 182, real),
    "interval_s": (183, 204, real),
    "frame": (205, 268, text),
}


def summary_tail(length: int) -> Table:
    """The rest of a summary record. ALOS-4's has room for four scans' Doppler, which moves it."""
    doppler, spacing = (1623, 2283) if length == ALOS4_SUMMARY_BYTES else (1479, 1687)
    starts = {
        **{f"pixel_doppler_{power}": doppler + 16 * power for power in range(3)},
        "line_spacing_m": spacing,
        "pixel_spacing_m": spacing + 16,
        "doppler_hz": spacing + 48,
        "doppler_hz_km": spacing + 64,
    }
    return {name: (start, start + 15, optional_real) for name, start in starts.items()}


def state_vector(index: int) -> Table:
    """Part of the position record, in m and m/s."""
    starts = range(387 + 132 * index, 387 + 132 * (index + 1), 22)
    names = ("x", "y", "z", "vx", "vy", "vz")
    return {name: (start, start + 21, real) for name, start in zip(names, starts, strict=True)}


def parse(record: bytes, table: Table) -> dict[str, Any]:
    """The value of each field; a blank number is None."""
    values = {}
    for name, (first, last, kind) in table.items():
        if len(record) < last:
            raise ValueError(f"a record ends before its field {name}")
        try:
            values[name] = kind(record[first - 1 : last])
        except ValueError:
            raise ValueError(f"the field {name} holds {record[first - 1 : last]!r}") from None
    return values


def type_and_length(record: bytes) -> tuple[int, int]:
    if len(record) < HEADER_BYTES:
        raise ValueError("it ends where a record should begin")
    kind, length = struct.unpack_from(">5xB2xI", record)
    return kind, length


def is_descriptor(record: bytes) -> bool:
    """Whether these bytes begin a CEOS file."""
    return record[:4] == b"\0\0\0\1" and record[5:7] == bytes([DESCRIPTOR_TYPE, 18])
