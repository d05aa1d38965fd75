"""Which cells of a map were measured, and how little is known of the others."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from frmap.arrays import Flags, Plane
from frmap.mapping.windows import Windows

#: Degrees. Noise alone gives a window so small an error once in 100 000.
_SURELY_SIGNAL = 3.0
#: Under noise alone, (this / error)² is chi-square with two degrees of freedom.
_NOISE_STD = math.degrees(0.25)
#: Of that chi-square, so that bright ground does not vouch for its neighbours.
_CAP = 8.0
#: In windows: the side of the area that is asked for a signal, and the widest gap with TEC.
_NEIGHBOURHOOD, _REACH = 5, 2
#: The share by which the angle is taken to change, unseen, over the width of the measured area.
_UNSEEN_CHANGE = 0.05
_LOW_SHARE = 2 / 3


def measured_cells(std: Plane, overlap: tuple[int, int], method: str) -> Flags:
    """Those whose window has pixels, in a neighbourhood with more than noise."""
    if method != "bickel-bates":  # the others have no such test of their signal
        return np.isfinite(std)
    measured = std < _SURELY_SIGNAL
    if (doubtful := np.isfinite(std) & ~measured).any():
        from scipy.ndimage import uniform_filter

        size = [_NEIGHBOURHOOD * lag + (lag + 1) % 2 for lag in overlap]
        squares = np.nan_to_num(np.minimum((_NOISE_STD / np.maximum(std, 1)) ** 2, _CAP), nan=2)
        measured |= doubtful & (uniform_filter(squares, size) > 2 + 5 * 2 / _NEIGHBOURHOOD)
    # Where nothing stands out there is a warning, and the map is as good as its noise allows.
    return measured if measured.any() else np.isfinite(std)


def is_sparse(measured_share: float, geocoded: bool) -> bool:
    # A whole swath may fill only half of the north-up rectangle around it.
    return measured_share < _LOW_SHARE / (1 + geocoded)


@dataclass(frozen=True)
class Coverage:
    measured: Flags
    #: Cells so far from any measured one that the map there is a guess.
    far: Flags
    #: What that adds to the map's error, degrees.
    std: Plane

    @classmethod
    def of(cls, windows: Windows, measured: Flags, values: Plane) -> Self:
        """For the map `values`."""
        if measured.all():
            return cls(measured, ~measured, np.zeros((), np.float32))
        from scipy.ndimage import distance_transform_edt

        distance, nearest = distance_transform_edt(
            ~measured, 1 / np.array(windows.overlap), return_indices=True
        )
        width = math.sqrt(np.count_nonzero(measured) / windows.redundancy)
        known = values[measured]
        # A surface follows the truth for a while. A quarter of the measured width on, it is no
        # better than the nearest measured value, and that no better than any other.
        lost = np.minimum(4 * distance / width, 1)
        unseen = _UNSEEN_CHANGE * abs(known.mean()) * distance / width
        variance = (values - values[tuple(nearest)]) ** 2 + known.var() + unseen**2
        return cls(measured, distance > _REACH, (lost * np.sqrt(variance)).astype(np.float32))

    def warnings(self, geocoded: bool) -> list[str]:
        if not is_sparse(share := self.measured.mean(), geocoded):
            return []
        return [
            f"Only {share:.0%} of the scene was measured; the rest is empty or holds only noise. "
            "Far from data the map is a guess with a growing error, and has no TEC. Means are "
            "over the measured part."
        ]
