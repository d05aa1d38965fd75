"""Lists of corner reflectors, as the NISAR and UAVSAR projects publish them in CSV.

UAVSAR's has seven columns: ID, latitude, longitude, height, azimuth, tilt and side length. NISAR's
adds the survey's date, its validity and three velocities, and may hold several surveys of one
reflector, comments and no header.
"""

import csv
import io
import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from frmap.errors import SettingsError
from frmap.findings import Finding, finding
from frmap.geometry.times import as_utc
from frmap.storage.text import read_text_and_doubt

#: This bit of a survey's validity allows radiometric and polarimetric use.
POLARIMETRIC = 2
_EVERY_USE = 7
#: A column's heading, in lower-case words, must match its pattern. Another unit or datum does not.
_HEADINGS = {
    "ID": r"((corner|reflector|cr|target) ?)*(id|name)|corner|(corner )?reflector",
    "latitude": r"lat(itude)?( deg(rees?)?)?( n(orth)?)?",
    "longitude": r"lon(g|gitude)?( deg(rees?)?)?( e(ast)?)?",
    "height": r"(ellipsoid(al)? )?(height|hae)( above( the)?( wgs ?84)? ellipsoid)?"
    r"( m| meters| metres)?",
    "azimuth": r"azimuth.*",
    "tilt": r"tilt.*",
    "side": r"side.*",
    "date": r"(survey ?)?date( .*)?|survey time.*",
    "validity": r"valid|validity.*",
}
_NEEDED = ("ID", "latitude", "longitude", "height")
_LIMITS = {"latitude": (-90, 90), "longitude": (-180, 360), "height": (-500, 9000)}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_THOUSANDS = r"[+-]?[1-9]\d{0,2}%s\d{3}"
_LAYOUT = (
    "Give the NISAR or UAVSAR CSV, or one with the columns Corner reflector ID, Latitude (deg), "
    "Longitude (deg) and Height above ellipsoid (m)."
)

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class ReflectorSurvey:
    """One row. Degrees, and metres above the ellipsoid."""

    id: str
    latitude: float
    longitude: float
    height: float
    time: np.datetime64 | None = None
    #: Each bit allows one use of the reflector. With none set, it is out of service.
    validity: int = _EVERY_USE


def read_reflectors(path: Path) -> tuple[list[ReflectorSurvey], list[Finding]]:
    """Every survey in the file, in its order, and warnings."""
    text, guessed = read_text_and_doubt(path, SettingsError)
    columns, rows = _table(text.replace("\0", "").rstrip("\x1a"), path)
    if not rows:
        raise SettingsError("lists no reflector", _LAYOUT, path)
    surveys = []
    for line, cells in rows:
        try:
            surveys.append(_survey({name: cells[index] for name, index in columns.items()}))
        except SettingsError as failure:
            raise SettingsError(f"line {line}: {failure.cause}", failure.remedy, path) from None
    warnings = []
    if guessed and not all(survey.id.isascii() for survey in surveys):
        warnings.append(finding("list-encoding-guessed", file=path.name))
    return list(dict.fromkeys(surveys)), warnings


def surveys_at(
    surveys: list[ReflectorSurvey], time: np.datetime64 | None
) -> list[tuple[ReflectorSurvey, bool]]:
    """Each reflector's last survey up to `time` and True, or else its first one and False."""
    histories: dict[str, list[ReflectorSurvey]] = {}
    for survey in surveys:
        histories.setdefault(survey.id, []).append(survey)
    chosen = []
    for history in histories.values():
        made = [one.time for one in history if one.time is not None]
        past = [when for when in made if time is None or when <= time]
        if made and not past:
            chosen.append((next(one for one in history if one.time == min(made)), False))
        else:
            chosen += [(one, True) for one in history if not made or one.time == max(past)]
    return chosen


def _table(text: str, path: Path) -> tuple[dict[str, int], list[_Row]]:
    """The index of each known column, and the rows of data with their line numbers."""
    lines = text.split("\n")
    for number, line in enumerate(lines):
        for separator in ",;\t|":
            header = _cells(line.lstrip("# "), separator)
            if {"latitude", "longitude"} <= {_column(cell) for cell in header}:
                return _under_header(header, _rows(lines, number + 1, separator, path), path)
    for separator in ",;\t":
        first = next((line for line in lines if line.strip() and not _is_comment(line)), "")
        cells = _filled(_cells(first, separator))
        if len(cells) in (7, 12) and all(_NUMBER.fullmatch(cell) for cell in cells[1:3]):
            rows = _rows(lines, 0, separator, path)
            _check_widths(rows, min(len(cells), len(_HEADINGS)), len(cells), path)
            return dict(zip(_HEADINGS, range(len(cells)), strict=False)), rows
    raise SettingsError("is not a list of reflectors with latitudes and longitudes", _LAYOUT, path)


def _under_header(
    header: list[str], rows: list[_Row], path: Path
) -> tuple[dict[str, int], list[_Row]]:
    names = [_column(cell) for cell in header]
    for name in (*_NEEDED, "date", "validity"):
        if names.count(name) > 1:
            raise SettingsError(f"has two columns for the {name}", "Remove one.", path)
        if name in _NEEDED and name not in names:
            raise SettingsError(f"has no column for the {name}", _LAYOUT, path)
    columns = {name: index for index, name in enumerate(names) if name}
    # Joined files repeat their header.
    rows = [row for row in rows if [_column(cell) for cell in row[1]] != names]
    # A last heading such as "Epoch: 2023-01-01" is a remark, with no column below it.
    width = len(_filled([cell for cell in header if not re.match(r"epoch ?:", cell, re.I)]))
    _check_widths(rows, max(columns.values()) + 1, width, path)
    return columns, rows


def _check_widths(rows: list[_Row], least: int, most: int, path: Path) -> None:
    for line, cells in rows:
        if len(cells) < least or len(_filled(cells)) > most:
            raise SettingsError(
                f"line {line} has {len(_filled(cells))} values, not {most}",
                "Give one for each column, with decimal points and no thousands separator.",
                path,
            )


def _rows(lines: list[str], start: int, separator: str, path: Path) -> list[_Row]:
    kept = "\n".join("" if _is_comment(line) else line.rstrip(" ") for line in lines[start:])
    reader = csv.reader(io.StringIO(kept), delimiter=separator, skipinitialspace=True)
    rows, line = [], start + 1
    try:
        for cells in reader:
            # An open quote would swallow the reflectors below it.
            if any(cell.partition("\n")[2].count(separator) >= 3 for cell in cells):
                raise csv.Error("a quote is not closed")
            if len(cells) > 1:
                cells[-1] = re.sub(r"(?<=\d)\s+#.*", "", cells[-1])
            if _filled(cells := [cell.strip() for cell in cells]):
                rows.append((line, cells))
            line = start + reader.line_num + 1
    except csv.Error as failure:
        raise SettingsError(f"line {line} is not CSV ({failure})", _LAYOUT, path) from failure
    return rows


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _filled(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _column(heading: str) -> str | None:
    words = " ".join(re.findall(r"[a-z0-9]+", heading.lower()))
    return next((name for name, form in _HEADINGS.items() if re.fullmatch(form, words)), None)


def _survey(cells: dict[str, str]) -> ReflectorSurvey:
    if not cells["ID"]:
        raise SettingsError("the ID is empty", "Name the reflector.")
    # The coordinates show the decimal mark, so the other mark may set off a height's thousands.
    other_mark = r"\." if "," in cells["latitude"] + cells["longitude"] else ","
    if re.fullmatch(_THOUSANDS % other_mark, cells["height"]):
        raise SettingsError(
            f"the height {cells['height']!r} is ambiguous",
            "Write it with the latitude's decimal mark and no thousands separator.",
        )
    latitude, longitude, height = (_number(name, cells[name]) for name in _LIMITS)
    validity = cells.get("validity", str(_EVERY_USE))
    if not re.fullmatch(r"0*[0-7]([.,]0*)?", validity):
        raise SettingsError(f"the validity cannot be {validity!r}", "Give a number from 0 to 7.")
    time = _time(cells["date"]) if "date" in cells else None
    bits = int(float(validity.replace(",", ".")))
    return ReflectorSurvey(cells["ID"], latitude, longitude, height, time, bits)


def _number(name: str, text: str) -> float:
    plain, (low, high) = text.replace("\N{MINUS SIGN}", "-"), _LIMITS[name]
    if _NUMBER.fullmatch(plain) and low <= (value := float(plain.replace(",", "."))) <= high:
        return value
    unit = "metres" if name == "height" else "decimal degrees, south and west negative"
    raise SettingsError(
        f"the {name} cannot be {text!r}", f"Give a number from {low} to {high}, in {unit}."
    )


def _time(text: str) -> np.datetime64:
    iso = re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", text)
    try:
        return np.datetime64(date.fromisoformat(iso), "us")
    except ValueError:
        pass
    try:
        return as_utc(iso)
    except SettingsError:
        raise SettingsError(
            f"the survey date cannot be {text!r}", "Write the year first, as 2023-04-30."
        ) from None
