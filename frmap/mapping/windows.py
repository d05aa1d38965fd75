"""What the mapping steps take and give: estimates on overlapping windows, and a surface."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frmap.arrays import Flags, Plane

#: With fewer independent windows than this, a map is never more than a quadratic.
FEWEST_WINDOWS_TO_SMOOTH = 16
#: A quantile of a large map is taken from about this many of its cells.
_SAMPLE = 20_000


@dataclass(frozen=True)
class Windows:
    """Estimates in degrees, NaN where there are none."""

    angle: Plane
    std: Plane
    intensity: Plane
    #: For each axis, the first (row 0) and last (row 1) pixel position of each window.
    extents: tuple[Plane, Plane]
    #: For each axis, how many grid steps apart two windows must be to share no pixel.
    overlap: tuple[int, int]
    #: The factor on a wide average's variance, as oversampled pixels tie even disjoint windows.
    coupling: float = 1.0
    #: The share of each window's pixels that is valid.
    filled: Plane | float = 1.0
    #: Where more than a boxcar acts along azimuth: its `response`. `extents` are then those of a
    #: boxcar that is as wide.
    along_azimuth: Callable[[Plane], tuple[Plane, Plane]] | None = None
    #: What a bias adds to `std` in a wide average: that of stray noise, or of rough ground.
    stray: Plane | None = None

    @property
    def redundancy(self) -> int:
        """Grid points for each independent window."""
        return self.overlap[0] * self.overlap[1]

    @property
    def inflation(self) -> float:
        """The variance of a wide average, over what independent grid points would give."""
        return self.redundancy * self.coupling

    def can_smooth(self, among: Flags) -> bool:
        """Whether these windows are enough for more than a quadratic."""
        return bool(np.count_nonzero(among) >= FEWEST_WINDOWS_TO_SMOOTH * self.redundancy)

    def response(self, axis: int, cycles: Plane) -> tuple[Plane, Plane]:
        """What is kept of a wave's amplitude and of the noise's power, at these cycles a step."""
        if axis == 0 and self.along_azimuth:
            return self.along_azimuth(cycles)
        kept = np.sinc(self.overlap[axis] * cycles)
        return kept, (kept / np.sinc(cycles)) ** 2

    def weights(self) -> Plane:
        """1 / variance, and 0 where there is no estimate."""
        std = self.std if self.stray is None else np.hypot(self.std, self.stray)
        return capped_weights(std, np.isfinite(self.angle + std))


@dataclass(frozen=True)
class Surface:
    """A fitted map."""

    kind: str
    #: At the windows' centres.
    values: Plane
    #: Averaged over each window, which is what the estimates are compared with.
    fitted: Plane
    #: The variance of `values`, if the weights were exact and the windows did not overlap.
    variance: Plane
    coefficients: int


def capped_weights(std: Plane, valid: Flags) -> Plane:
    """1 / variance, but capped, since a saturated or man-made target can be precise and wrong."""
    least_std = max(0.5 * quantile(std, valid, 0.1), 1e-5)
    return np.where(valid, 1 / np.square(np.maximum(std, np.float32(least_std))), 0)


def quantile(values: Plane, among: Flags, fraction: float) -> float:
    """The quantile of an even sample of `values[among]`, which must not be empty."""
    stride = max(1, values.size // _SAMPLE) | 1
    sample = values.ravel()[::stride][among.ravel()[::stride]]
    if len(sample) < _SAMPLE // 20:
        sample = values[among]
    rank = int(fraction * len(sample))
    return float(np.partition(sample, rank)[rank])


def pooled(values: NDArray[Any], block: tuple[int, int]) -> NDArray[Any]:
    """Sums over blocks of the last two axes; the last block along each may be short."""
    for axis, size in zip((-2, -1), block, strict=True):
        if size > 1:
            moved = np.moveaxis(values, axis, 0)
            total = moved[::size].copy(order="K")
            for offset in range(1, min(size, len(moved))):
                part = moved[offset::size]
                total[: len(part)] += part
            values = np.moveaxis(total, 0, axis)
    return values


def shifted(values: Plane, rows: int, columns: int) -> Plane:
    """`values[i + rows, j + columns]`, NaN off the grid."""
    padded = np.pad(values, ((abs(rows),) * 2, (abs(columns),) * 2), constant_values=np.nan)
    return padded[abs(rows) + rows :, abs(columns) + columns :][: len(values), : values.shape[1]]
