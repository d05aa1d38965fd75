"""Single values of a NISAR file. What is absent, mistyped or a placeholder reads as nothing."""

import re
from typing import Any

import numpy as np

from frmap.arrays import Floats
from frmap.formats.nisar.layout import Layout, dataset_at
from frmap.scene.dataset import MAX_LINES
from frmap.scene.metadata import Orbit

_TIME = r"((?:19|20|21)\d\d-\d\d-\d\d)[ T](\d\d:\d\d:\d\d(?:\.\d{1,9})?)"
_SPAN_OF_TIMES_S = 3e9


def numbers(file: Any, name: str, count: int | None = 1) -> Floats | None:
    """Exactly `count` finite numbers, or else as many as there are, flattened.

    An axis of another length fits another image.
    """
    dataset = dataset_at(file, name)
    if dataset is None or dataset.dtype.kind not in "fiu" or not dataset.size:
        return None
    if dataset.size > MAX_LINES or count not in (None, dataset.size):
        return None
    values = np.ravel(dataset[()])
    return values.astype(np.float64) if np.isfinite(values).all() else None


def positive(file: Any, *names: str) -> float | None:
    """The first of these scalars that is there and above zero."""
    found = (numbers(file, name) for name in names)
    return next((float(x[0]) for x in found if x is not None and x[0] > 0), None)


def text(file: Any, name: str) -> str:
    dataset = dataset_at(file, name)
    return _decode(dataset[()]) if dataset is not None and dataset.size == 1 else ""


def flag(file: Any, name: str) -> bool | None:
    """Flags are written as the words True and False, or in early files as booleans."""
    return {"true": True, "1": True, "false": False, "0": False}.get(text(file, name).lower())


def utc(words: str) -> np.datetime64 | None:
    match = re.search(_TIME, words)
    try:
        return np.datetime64("T".join(match.groups()), "ns") if match else None
    except ValueError:
        return None


def epoch_of(file: Any, name: str) -> np.datetime64 | None:
    """The time from which a dataset counts its seconds, as its `units` attribute says."""
    dataset = dataset_at(file, name)
    units = "" if dataset is None else _decode(dataset.attrs.get("units", ""))
    return utc(units) if "seconds since" in units else None


def after(epoch: np.datetime64 | None, seconds: float) -> np.datetime64 | None:
    if epoch is None or not abs(seconds) < _SPAN_OF_TIMES_S:
        return None
    return epoch + np.timedelta64(round(seconds * 1e9), "ns")


def read_orbit(file: Any, group: str) -> Orbit | None:
    time, epoch = numbers(file, f"{group}/time", None), epoch_of(file, f"{group}/time")
    if time is None or epoch is None or abs(time).max() > _SPAN_OF_TIMES_S:
        return None
    position = numbers(file, f"{group}/position", 3 * time.size)
    velocity = numbers(file, f"{group}/velocity", 3 * time.size)
    if position is None or velocity is None or not position.any():
        return None
    try:
        return Orbit(epoch, time, position.reshape(-1, 3), velocity.reshape(-1, 3))
    except ValueError:
        return None


def epsg_at(file: Any, name: str) -> int | None:
    """The code of a `projection` dataset: its attribute, or else its value."""
    dataset = dataset_at(file, name)
    if dataset is None:
        return None
    words = _decode(dataset.attrs["epsg_code"]) if "epsg_code" in dataset.attrs else ""
    match = re.fullmatch(r"(\d{4,5})(\.0)?", words or text(file, name))
    return int(match[1]) if match else None


def bounding_polygon(file: Any, layout: Layout) -> Floats | None:
    """Rows of longitude, latitude and perhaps height."""
    wkt = text(file, layout.identification("boundingPolygon"))
    try:
        points = re.findall(r"[(,]\s*([-+.\d][^(),]*)", wkt)
        vertices = np.array([point.split() for point in points], float)
    except ValueError:
        return None
    if vertices.ndim != 2 or len(vertices) < 4 or vertices.shape[1] not in (2, 3):
        return None
    sound = np.isfinite(vertices).all() and (abs(vertices[:, 1]) <= 90).all()
    return vertices if sound and np.ptp(vertices[:, :2], axis=0).all() else None


def _decode(value: Any) -> str:
    item = np.ravel(value)[0] if np.size(value) else ""
    return (item.decode("utf-8", "replace") if isinstance(item, bytes) else str(item)).strip()
