"""Which cells of a map were measured, and how little is known of the others."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frmap.arrays import Flags, Plane
from frmap.mapping.windows import Windows

#: Noise alone gives a window so small an error once in 100 000.
_SURELY_SIGNAL_DEG = 3.0
#: Under noise alone, (this / error)² is chi-square with two degrees of freedom.
_NOISE_STD = math.degrees(0.25)
#: That chi-square is capped, so that bright ground does not vouch for its neighbours.
_MOST_CHI_SQUARE = 8.0
#: A doubtful window is judged by a square of this many windows along each side.
_NEIGHBOURHOOD = 5
#: A cell further than this many windows from a measured one gets no TEC.
_REACH = 2
#: The share by which the angle is taken to change, unseen, over the width of the measured area.
_UNSEEN_CHANGE = 0.05


def measured_cells(std: Plane, overlap: tuple[int, int], method: str) -> Flags:
    """Those whose window has pixels, in a neighbourhood with more than noise."""
    if method != "bickel-bates":  # the others have no such test of their signal
        return np.isfinite(std)
    measured = std < _SURELY_SIGNAL_DEG
    if (doubtful := np.isfinite(std) & ~measured).any():
        from scipy.ndimage import uniform_filter

        size = [_NEIGHBOURHOOD * lag + (lag + 1) % 2 for lag in overlap]
        squares = np.nan_to_num(
            np.minimum((_NOISE_STD / np.maximum(std, 1)) ** 2, _MOST_CHI_SQUARE), nan=2
        )
        measured |= doubtful & (uniform_filter(squares, size) > 2 + 5 * 2 / _NEIGHBOURHOOD)
    # Where nothing stands out there is a warning, and the map is as good as its noise allows.
    return measured if measured.any() else np.isfinite(std)


def with_signal(windows: Windows, method: str) -> Windows:
    """The same windows, with no weight for those that hold only noise."""
    measured = measured_cells(windows.std, windows.overlap, method)
    return replace(windows, std=np.where(measured, windows.std, np.nan))


def least_measured_share(geocoded: bool) -> float:
    """A scene of which less was measured is called sparse."""
    # A whole swath may fill only half of the north-up rectangle around it.
    return 1 / 3 if geocoded else 2 / 3


def settled(values: Plane, measured: Flags, windows: Windows) -> Plane:
    """A surface that, away from the `measured` cells, tends to its values at the nearest ones.

    It never leaves the range of its measured values, which a polynomial would soon do.
    """
    if measured.all():
        return values
    from scipy.ndimage import uniform_filter

    distance, nearest, width = _to_measured(measured, windows)
    # The nearest value jumps midway between two measured parts, and is a rim's, which is poor.
    size = [2 * round(width * lag / 8) + 1 for lag in windows.overlap]
    nearby = uniform_filter(values[nearest], size, mode="nearest")
    share = np.minimum(2 * distance / width, 1) ** 2
    within = np.clip(values, values[measured].min(), values[measured].max())
    return np.asarray(within + share * (nearby - within), values.dtype)


def _to_measured(measured: Flags, windows: Windows) -> tuple[Plane, Any, float]:
    """Each cell's distance from a measured one, that one's index, and the measured area's width.

    Lengths are in windows.
    """
    from scipy.ndimage import distance_transform_edt

    distance, nearest = distance_transform_edt(
        ~measured, 1 / np.array(windows.overlap), return_indices=True
    )
    return distance, tuple(nearest), math.sqrt(np.count_nonzero(measured) / windows.redundancy)


@dataclass(frozen=True)
class Coverage:
    measured: Flags
    #: Cells so far from any measured one that the map there is a guess.
    far: Flags
    #: What the distance from measured cells adds to the map's error, in degrees.
    std: Plane


def coverage_of(windows: Windows, measured: Flags, values: Plane) -> Coverage:
    """For the map `values`, which was fitted to the `measured` ones of the `windows`."""
    if measured.all():
        return Coverage(measured, ~measured, np.zeros((), np.float32))
    distance, nearest, width = _to_measured(measured, windows)
    known = values[measured]
    # A surface follows the truth for a while. A quarter of the measured width on, it is no
    # better than the nearest measured value, and that no better than any other.
    lost = np.minimum(4 * distance / width, 1)
    unseen = _UNSEEN_CHANGE * abs(known.mean()) * distance / width
    variance = (values - values[nearest]) ** 2 + known.var() + unseen**2
    return Coverage(measured, distance > _REACH, (lost * np.sqrt(variance)).astype(np.float32))
