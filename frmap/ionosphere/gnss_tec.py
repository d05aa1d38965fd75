"""Vertical TEC measured by GNSS: choosing among IONEX maps, and interpolating them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from frmap.arrays import Floats
from frmap.errors import ModelError
from frmap.findings import Finding, finding
from frmap.geometry.times import day_of, stamp
from frmap.ionosphere.ionex import IonexFile, read_heading, read_ionex
from frmap.ionosphere.ionex_folder import Grade, grade_of, search_folder

_HOUR = np.timedelta64(1, "h")
#: The widest gap between two files that is interpolated across.
_WIDEST_GAP = 6 * _HOUR

#: A lone map that is further than this from the scene's time gets a note.
_STALE_MINUTES = 15.0


@dataclass(frozen=True)
class MeasuredTec:
    """Vertical TEC up to GNSS height and its RMS error, TECU; NaN where the maps have none."""

    vtec: Floats
    rms: Floats
    #: One file, or the two that the time lies between.
    paths: list[Path]
    forecast: bool
    notes: list[Finding]


@dataclass(frozen=True)
class _Term:
    """One map's part in the value at a time."""

    file: IonexFile
    index: int
    hours_old: float
    weight: float = 1.0


def measured_tec(
    path: str | Path, latitude: ArrayLike, longitude: ArrayLike, time: np.datetime64
) -> MeasuredTec:
    """The TEC over places, in degrees, from an IONEX file or a folder's best maps for `time`.

    Bilinear in place and linear in time, with each map turned 15° an hour to follow the Sun.
    """
    path = Path(path).expanduser()
    latitude, longitude = np.broadcast_arrays(np.asarray(latitude), np.asarray(longitude))
    if path.is_dir():
        return _from_folder(path, latitude, longitude, time)
    file = read_ionex(path)
    if not (choices := _choices([file], time)):
        raise ModelError(
            f"its maps cover {stamp(file.epochs[0])} to {stamp(file.epochs[-1])}, "
            f"not {stamp(time)}",
            f"Give the IONEX file for {_day_name(time)}.",
            path,
        )
    grades = {path: grade_of(path.name, read_heading(path) or "")}
    return _blend(choices[0], latitude, longitude, grades)


def _from_folder(
    folder: Path, latitude: Floats, longitude: Floats, time: np.datetime64
) -> MeasuredTec:
    """From the best grade that has a value; within it, the maps that leave the fewest gaps."""
    found = search_folder(folder, time, _WIDEST_GAP)
    damaged: dict[Path, ModelError] = {}
    files: list[IonexFile] = []

    def readings(grade: Grade) -> Iterator[MeasuredTec]:
        for path in (path for path, its in found.grades.items() if its == grade):
            try:
                files.append(read_ionex(path))
            except ModelError as failure:
                damaged[path] = failure
        for terms in _choices(files, time):
            try:
                yield _blend(terms, latitude, longitude, found.grades)
            except ModelError as failure:
                damaged[Path(failure.path or folder)] = failure

    best = None
    for grade in sorted(set(found.grades.values())):
        for reading in readings(grade):
            if best is None or np.isnan(reading.vtec).sum() < np.isnan(best.vtec).sum():
                best = reading
            if not np.isnan(best.vtec).any():
                break
        if best is not None and not np.isnan(best.vtec).all():
            break
    if best is not None:
        skipped = [
            finding("ionex-file-damaged", file=path.name, cause=why.cause)
            for path, why in damaged.items()
        ]
        return replace(best, notes=best.notes + skipped)
    if damaged:
        raise next(iter(damaged.values()))
    cause = f"none of its {found.count} IONEX files covers {stamp(time)}"
    if not found.complete:
        cause = f"no IONEX file named for that day, or for no day, covers {stamp(time)}"
    if found.impostors:
        cause += f"; {found.impostors[0].name} is named for that day, but is not an IONEX file"
    raise ModelError(cause, f"Add the file for {_day_name(time)}.", folder)


def _choices(files: list[IonexFile], time: np.datetime64) -> list[list[_Term]]:
    """The ways to reach `time`, nearest maps first. Interpolating comes before holding a map."""

    def term(file: IonexFile, index: int) -> _Term:
        return _Term(file, index, float((time - file.epochs[index]) / _HOUR))

    def remoteness(terms: list[_Term]) -> tuple[float, bool]:
        # At midnight a day's own first map is preferred to the last map of the day before.
        closing = 0 < terms[0].index == len(terms[0].file.epochs) - 1
        return round(sum(one.weight * abs(one.hours_old) for one in terms), 6), closing

    spanning, before, after = [], [], []
    for file in files:
        index = int(np.searchsorted(file.epochs, time, side="right")) - 1
        if index < 0:
            after.append(term(file, 0))
        elif file.epochs[index] == time:
            spanning.append([term(file, index)])
        elif index == len(file.epochs) - 1:
            before.append(term(file, index))
        else:
            spanning.append(_between(term(file, index), term(file, index + 1)))
    spanning += [
        _between(earlier, later)
        for earlier in before
        for later in after
        if earlier.hours_old - later.hours_old <= _WIDEST_GAP / _HOUR
    ]
    held = [[one] for one in before + after if _may_hold(one, time)]
    return sorted(spanning, key=remoteness) + sorted(held, key=remoteness)


def _between(earlier: _Term, later: _Term) -> list[_Term]:
    share = earlier.hours_old / (earlier.hours_old - later.hours_old)
    return [replace(earlier, weight=1 - share), replace(later, weight=share)]


def _may_hold(term: _Term, time: np.datetime64) -> bool:
    # Some centres' maps run from 01:00 to 23:00, or stop seconds short of midnight.
    first, last = term.file.epochs[[0, -1]]
    same_day = day_of(time) == day_of(first + (last - first) // 2)
    return abs(term.hours_old) <= 1 and bool(same_day or first == last)


def _blend(
    terms: list[_Term], latitude: Floats, longitude: Floats, grades: dict[Path, Grade]
) -> MeasuredTec:
    vtec, rms = np.zeros(latitude.shape), np.zeros(latitude.shape)
    for term in terms:
        file = term.file
        turned = longitude + 15 * term.hours_old * _is_global(file)
        for total, maps in ((vtec, file.tec), (rms, file.rms)):
            if maps:
                values = file.values(maps[term.index])
                total += term.weight * _bilinear(file, values, latitude, turned)
            else:
                total += np.nan
    paths = list(dict.fromkeys(term.file.path for term in terms))
    notes = [
        finding("ionex-forecast", file=path.name)
        for path in paths
        if grades[path] == Grade.FORECAST
    ]
    forecast = bool(notes)
    if len(terms) == 1 and (minutes := 60 * abs(terms[0].hours_old)) > _STALE_MINUTES:
        age = {"minutes": minutes, "threshold_minutes": _STALE_MINUTES}
        notes.append(finding("ionex-single-map", file=paths[0].name, **age))
    return MeasuredTec(vtec, rms, paths, forecast, notes)


def _bilinear(file: IonexFile, values: Floats, latitude: Floats, longitude: Floats) -> Floats:
    from scipy.interpolate import RegularGridInterpolator  # slow to import

    west, step = file.longitudes.min(), abs(file.longitudes[1] - file.longitudes[0])
    if file.longitudes[0] != west:
        values = values[:, ::-1]
    column = (longitude - west) % 360 / step
    row = (latitude - file.latitudes[0]) / (file.latitudes[1] - file.latitudes[0])
    if _is_global(file):
        values = np.column_stack([values, values[:, 0]])
    # Global maps stop a row short of the poles, so the edge rows are held for that far.
    inside = (row > -1.001) & (row < len(values) + 0.001)
    # Gaps are interpolated apart, so that one with no weight does not spoil its neighbour.
    layers = np.dstack([np.nan_to_num(values), np.isnan(values)])
    table = RegularGridInterpolator([*map(np.arange, values.shape)], layers, bounds_error=False)
    found = table((np.clip(row, 0, len(values) - 1), column)).reshape(*np.shape(row), 2)
    return np.where(inside & (found[..., 1] <= 1e-9), found[..., 0], np.nan)


def _is_global(file: IonexFile) -> bool:
    return bool(len(file.longitudes) * abs(file.longitudes[1] - file.longitudes[0]) > 359.99)


def _day_name(time: np.datetime64) -> str:
    return f"{day_of(time):%Y-%m-%d (day %j)}"
