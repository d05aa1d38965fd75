"""Finding the IONEX files of a time in a tree of folders, and telling final from forecast.

A header decides whether a file counts. Names only say where to look first.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from enum import IntEnum
from pathlib import Path

import numpy as np

from frmap.geometry.times import day_of
from frmap.ionosphere.ionex import read_heading, stated_span, unreadable

#: How many files are opened although their names or folders give another day.
_MOST_UNLIKELY = 400
_GPS_START = date(1980, 1, 6)
# codgDDD0.YYi and IGS0OPSFIN_YYYYDDD0000_...; other GNSS products are named alike.
_SHORT_NAME = re.compile(r"(?P<centre>\w{3})\w(?P<day>\d{3})\w{1,3}\.(?P<year>\d\d)[a-z]", re.I)
_LONG_NAME = re.compile(r"\w{7}(?P<kind>\w{3})_\d\d(?P<year>\d\d)(?P<day>\d{3})\d{4}_")
_CALENDAR_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?([0-3]\d)")
_MONTHS = "janfebmaraprmayjunjulaugsepoctnovdec"


class Grade(IntEnum):
    """Better is lower."""

    FINAL = 0
    UNSTATED = 1
    RAPID = 2
    FORECAST = 3


_WORDS = {
    Grade.FORECAST: r"predicted|predictions?|forecasts?|prd",
    Grade.RAPID: r"rapid|real[- ]?time",
    Grade.FINAL: r"final",
}


@dataclass
class FolderSearch:
    #: The files with maps near the time, by name.
    grades: dict[Path, Grade] = field(default_factory=dict)
    #: Named for the day, but something else, such as a saved error page.
    impostors: list[Path] = field(default_factory=list)
    #: How many IONEX files were seen, and whether those are all that the folder holds.
    count: int = 0
    complete: bool = True


def search_folder(folder: Path, time: np.datetime64, reach: np.timedelta64) -> FolderSearch:
    """The IONEX files at or below `folder` that may have a map within `reach` of `time`."""
    day, found, unlikely = day_of(time), FolderSearch(), 0
    days = [day + timedelta(shift) for shift in (-2, -1, 0, 1)]
    for path, likely in _files(folder, days):
        if (unlikely := unlikely + (not likely)) > _MOST_UNLIKELY:
            found.complete = False
            break
        if (heading := read_heading(path)) is None:
            if _named_day(path.name) == f"{day:%y%j}":
                found.impostors.append(path)
            continue
        found.count += 1
        span = stated_span(heading)
        if span is None or span[0] - reach <= time <= span[1] + reach:
            found.grades[path] = grade_of(path.name, heading)
    found.grades = dict(sorted(found.grades.items(), key=lambda item: (item[0].name, item[0])))
    return found


def grade_of(name: str, heading: str) -> Grade:
    """The worse of what the name and the header say. IONEX has no record for it."""
    named = _grade_of_name(name)
    # Further down, a description may mention other products than its own.
    lines = [line[:60] for line in heading.split("\n")]
    about_maps = (line for line in lines[6:] if re.search(r"\b(maps?|gims?)\b", line, re.I))
    stated = _grade_of_words("\n".join(lines[:6]))
    if named is None:
        stated = _grade_of_words("\n".join(about_maps)) if stated is None else stated
        made, span = _day_made(heading), stated_span(heading)
        if made and span and made < day_of(span[0]):
            return Grade.FORECAST
    return max((grade for grade in (named, stated) if grade is not None), default=Grade.UNSTATED)


def _grade_of_name(name: str) -> Grade | None:
    if long := _LONG_NAME.match(name):
        kind = long["kind"].upper()
        if re.fullmatch(r"PRD|P\d[D\d]", kind):
            return Grade.FORECAST
        if kind in ("RAP", "ULT", "NRT", "RTS"):
            return Grade.RAPID
        return Grade.FINAL if kind == "FIN" else None
    if short := _SHORT_NAME.match(name):
        centre = short["centre"].lower()
        if re.fullmatch(r".\dp|cop|igp", centre):
            return Grade.FORECAST
        if centre in ("igs", "cod", "esa", "jpl", "upc", "cas", "whu", "emr"):
            return Grade.FINAL
        return Grade.RAPID if re.fullmatch(r"..r|.rt", centre) else None
    return _grade_of_words(name)


def _grade_of_words(text: str) -> Grade | None:
    for grade, words in _WORDS.items():
        if re.search(rf"(?<![a-z])({words})(?![a-z])", text, re.I):
            return grade
    return None


def _day_made(heading: str) -> date | None:
    """From a date such as 15-APR-11 or 18-nov-2015."""
    found = re.search(r"(\d\d?)-([a-z]{3})-(?:\d\d)?(\d\d)\b.*PGM / RUN BY", heading, re.I)
    if found is None:
        return None
    month = _MONTHS.find(found[2].lower()) // 3 + 1
    try:
        return datetime.strptime(f"{found[3]} {month} {found[1]}", "%y %m %d").date()
    except ValueError:
        return None


def _files(folder: Path, days: list[date]) -> Iterator[tuple[Path, bool]]:
    """Every file, and whether its path allows one of `days`. Those that do come first."""
    wanted = {f"{day:%y%j}" for day in days}
    seen: set[str] = set()
    likely, put_off = [(str(folder), True)], list[tuple[str, bool]]()
    while likely or put_off:
        in_turn = bool(likely)
        path, is_folder = (likely or put_off).pop()
        if not is_folder:
            yield Path(path), in_turn
            continue
        # Links may lead in a circle.
        if (real := os.path.realpath(path)) in seen:
            continue
        seen.add(real)
        try:
            with os.scandir(path) as listing:
                entries = sorted(listing, key=lambda entry: entry.name)
        except OSError as failure:
            if path == str(folder):
                raise unreadable(folder, failure) from failure
            continue
        for entry in entries:
            if entry.name.startswith("."):
                continue
            try:
                is_folder, is_file = entry.is_dir(), entry.is_file()
            except OSError:
                continue
            if is_folder:
                fits = _folder_fits(entry.name, Path(path).name, days)
            else:
                fits = _named_day(entry.name) in (None, *wanted)
            if is_folder or is_file:
                (likely if fits and in_turn else put_off).append((entry.path, is_folder))


def _folder_fits(name: str, parent: str, days: list[date]) -> bool:
    """False for the folder of another year, GPS week or day of the year."""
    if re.fullmatch(r"[0-2]\d{3}", name) and not re.fullmatch(r"\d{3,4}", parent):
        return any(int(name) in (day.year, (day - _GPS_START).days // 7) for day in days)
    if re.fullmatch(r"\d{3}", name) and re.fullmatch(r"\d{4}", parent):
        return any(name == f"{day:%j}" for day in days)
    return True


def _named_day(name: str) -> str | None:
    """As YYDDD."""
    if found := _SHORT_NAME.match(name) or _LONG_NAME.match(name):
        return found["year"] + found["day"]
    if found := _CALENDAR_NAME.search(name):
        try:
            return f"{date(*map(int, found.groups())):%y%j}"
        except ValueError:
            return None
    return None
