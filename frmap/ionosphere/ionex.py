"""Reading one IONEX file: its heading alone, or its maps."""

import gzip
import io
import re
import zlib
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from frmap.arrays import Floats
from frmap.errors import ModelError
from frmap.storage.text import MAX_TEXT_BYTES, decode
from frmap.wording import option

_GZIP, _COMPRESS = b"\x1f\x8b", b"\x1f\x9d"
# Enough for the description and the epochs, which come before the long list of code biases.
_HEADING_BYTES = 12_000
_MISSING = 9999
_ROW_LABEL = "LAT/LON1/LON2/DLON/H"
_EXPONENT = re.compile(r"EXPONENT *$", re.MULTILINE)
_DOWNLOAD_AGAIN = "Download the file again."


@dataclass(frozen=True)
class MapText:
    text: str
    #: In force where the map begins.
    exponent: int


@dataclass(frozen=True, eq=False)
class IonexFile:
    """The maps stay text until they are asked for: a prediction needs two of up to a hundred."""

    path: Path
    latitudes: Floats
    longitudes: Floats
    epochs: np.ndarray
    tec: list[MapText]
    #: Empty if the file has none.
    rms: list[MapText]

    def values(self, one: MapText) -> Floats:
        """One of `tec` or `rms` in TECU, by latitude and longitude; NaN where missing."""
        exponent, rows = one.exponent, []
        width = 5 * len(self.longitudes)
        try:
            for line in one.text.split("\n"):
                if _ROW_LABEL in line:
                    rows.append((float(line[2:8]), exponent, list[str]()))
                elif _EXPONENT.search(line):
                    exponent = _exponent(line)
                elif rows and line.strip():
                    rows[-1][2].append(line.rstrip())
            latitudes, exponents, lines = zip(*rows, strict=True)
            cells = ["".join(row) for row in lines]
            if any(len(row) != width for row in cells) or not np.allclose(
                latitudes, self.latitudes, atol=0.06
            ):
                raise ValueError("its rows do not match the header's grid")
            counts = np.frombuffer("".join(cells).encode("ascii"), "S5").astype(int)
        except ValueError as failure:
            raise ModelError(
                f"has a damaged map ({failure})", _DOWNLOAD_AGAIN, self.path
            ) from failure
        counts = counts.reshape(len(rows), -1)
        return np.where(counts == _MISSING, np.nan, counts * 10.0 ** np.array(exponents)[:, None])


def read_heading(path: Path) -> str | None:
    """The start of a file's header, or None if the file is not IONEX."""
    try:
        with path.open("rb") as file:
            raw = file.read(_HEADING_BYTES)
        if raw.startswith(_GZIP):
            raw = zlib.decompressobj(wbits=31).decompress(raw, _HEADING_BYTES)
        elif raw.startswith(_COMPRESS):
            raw = _uncompressed(raw)[:_HEADING_BYTES]
    except (OSError, ValueError, zlib.error):
        return None
    text = decode(raw)
    return text.partition("END OF HEADER")[0] if _is_ionex(text) else None


def stated_span(heading: str) -> tuple[np.datetime64, np.datetime64] | None:
    """The epochs of the first and last map, if the header gives them."""
    try:
        first, last = (_epoch(heading, f"EPOCH OF {end} MAP") for end in ("FIRST", "LAST"))
    except (ValueError, OverflowError):
        return None
    return (np.datetime64(first), np.datetime64(last)) if first <= last else None


def read_ionex(path: Path) -> IonexFile:
    """Plain, gzip or Unix compress, told by content. The last few files are kept in memory."""
    try:
        status = path.stat()
        return _read_cached(path, path.resolve(), status.st_mtime_ns, status.st_size)
    except OSError as failure:
        raise unreadable(path, failure) from failure


def unreadable(path: Path, failure: OSError) -> ModelError:
    return ModelError(
        f"cannot be read ({failure.strerror})", f"Check the {option('ionex')} path.", path
    )


def _is_ionex(text: str) -> bool:
    return "IONEX VERSION / TYPE" in text[:1000]


@lru_cache(maxsize=8)
def _read_cached(path: Path, *identity: object) -> IonexFile:
    text = decode(_unpacked(path))
    if not _is_ionex(text):
        raise ModelError(
            "is not an IONEX file",
            "Give a global ionosphere map, such as codg0080.20i.Z or a *_GIM.INX.gz file.",
            path,
        )
    header, ended, body = text.partition("END OF HEADER")
    if not ended:
        raise ModelError("is truncated: it ends inside its header", _DOWNLOAD_AGAIN, path)
    try:
        return _parsed(path, header, body)
    except (ValueError, OverflowError) as failure:
        raise ModelError(f"is not valid IONEX ({failure})", _DOWNLOAD_AGAIN, path) from failure


def _parsed(path: Path, header: str, body: str) -> IonexFile:
    if "MAP DIMENSION" in header and float(_entry(header, "MAP DIMENSION")) != 2:
        raise ModelError("holds three-dimensional maps", "Give a file of 2-D maps.", path)
    promised = int(float(_entry(header, "# OF MAPS IN FILE")))
    exponent = _exponent(header) if _EXPONENT.search(header) else -1
    tec, rms = _maps(body, "TEC", exponent), _maps(body, "RMS", exponent)
    # Some real files lack END OF FILE, so a file may also end with a whole map.
    closed = "END OF FILE" in body or re.search(r"END OF \w+ MAP\s*\Z", body[-400:])
    if len(tec) < max(promised, 1) or len(rms) not in (0, len(tec)) or not closed:
        raise ModelError(
            f"is truncated: it holds {len(tec)} whole TEC maps and {len(rms)} RMS maps, "
            f"of {promised} epochs",
            _DOWNLOAD_AGAIN,
            path,
        )
    epochs = np.array([_epoch(one.text) for one in tec], dtype="datetime64[us]")
    if (np.diff(epochs) <= np.timedelta64(0, "us")).any():
        raise ValueError("its maps are not in order of time")
    return IonexFile(
        path=path,
        latitudes=_axis(_entry(header, "LAT1 / LAT2 / DLAT")),
        longitudes=_axis(_entry(header, "LON1 / LON2 / DLON")),
        epochs=epochs,
        tec=tec,
        rms=rms,
    )


def _maps(body: str, kind: str, exponent: int) -> list[MapText]:
    """Each whole map, without the line that closes it.

    An EXPONENT record holds until the next one, through maps of every kind.
    """
    maps = []
    for index, part in enumerate(body.split(f"START OF {kind} MAP")):
        text, ended, _ = part.partition(f"END OF {kind} MAP")
        if index and ended:
            maps.append(MapText(text.rpartition("\n")[0], exponent))
        if records := list(_EXPONENT.finditer(part)):
            exponent = _exponent(part[part.rfind("\n", 0, records[-1].start()) + 1 :])
    return maps


def _entry(text: str, label: str) -> str:
    """What stands before a label on its line. Real files shift labels by a column."""
    found = re.search(re.escape(label) + r" *$", text, re.MULTILINE)
    if found is None:
        raise ValueError(f"it has no {label} line")
    return text[text.rfind("\n", 0, found.start()) + 1 : found.start()]


def _exponent(text: str) -> int:
    exponent = int(_entry(text, "EXPONENT"))
    if abs(exponent) > 9:
        raise ValueError(f"its exponent is {exponent}")
    return exponent


def _epoch(text: str, label: str = "EPOCH OF CURRENT MAP") -> datetime:
    year, month, day, hour, minute, second = map(float, _entry(text, label).split())
    # Added as a duration, since hour 24 and second 60 occur.
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
    return datetime(int(year), int(month), int(day)) + since_midnight


def _axis(entry: str) -> Floats:
    first, last, step = (float(entry[start : start + 6]) for start in (2, 8, 14))
    if not (step and 1 <= (last - first) / step <= 3600):
        raise ValueError(f"a grid from {first} to {last} in steps of {step} is impossible")
    return np.linspace(first, last, round((last - first) / step) + 1)


class _BoundedBuffer(io.BytesIO):
    def write(self, data: Any, /) -> int:
        # Too much is dropped, not raised: an exception cannot pass through ncompress.
        return super().write(data) if self.tell() <= MAX_TEXT_BYTES else len(data)


def _uncompressed(raw: bytes) -> bytes:
    import ncompress

    buffer = _BoundedBuffer()
    ncompress.decompress(raw, buffer)
    return buffer.getvalue()


def _unpacked(path: Path) -> bytes:
    with path.open("rb") as file:
        raw = file.read(min(path.stat().st_size, MAX_TEXT_BYTES) + 1)
    try:
        if raw.startswith(_GZIP):
            with gzip.open(io.BytesIO(raw)) as stream:
                raw = stream.read(MAX_TEXT_BYTES + 1)
        elif raw.startswith(_COMPRESS):
            raw = _uncompressed(raw)
    except (EOFError, OSError, ValueError, zlib.error) as failure:
        raise ModelError(f"is truncated or damaged ({failure})", _DOWNLOAD_AGAIN, path) from failure
    if len(raw) > MAX_TEXT_BYTES:
        raise ModelError(
            "is too large to be an IONEX file", f"Check the {option('ionex')} path.", path
        )
    return raw
