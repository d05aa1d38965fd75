"""Finding lines hit by radio interference, from each line's own covariance sums.

Ground return lies along one axis of the (u, v) plane, set by the rotation. Interference does
not, so it raises the power off that axis, which is otherwise just thermal noise.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from frmap.polarimetry import terms as t

_NEIGHBOURS = 32
# Fewer hit lines than this spoil only windows that the outlier test can spare.
_WORTH_A_SECOND_PASS = 0.002


def hit_lines(by_line: NDArray[np.float64]) -> NDArray[np.bool_]:
    """A flag for each line; none where too few are hit to matter."""
    hit = np.zeros(by_line.shape[1], bool)
    power = by_line[t.UU] + by_line[t.VV]
    lines = np.flatnonzero(power > 0)
    if len(lines) < _NEIGHBOURS:
        return hit
    count, uu, vv, uv = by_line[:, lines]
    total = power[lines] / count
    x, y = (uu - vv) / power[lines], 2 * uv / power[lines]
    chance = 1 + 10 / np.sqrt(count)

    def off_axis(size: int) -> tuple[Any, Any]:
        """The off-axis power and its share of the total, each relative to the usual."""
        axis_x, axis_y = _usual(x, size), _usual(y, size)
        share = 1 - (x * axis_x + y * axis_y) / np.maximum(np.hypot(axis_x, axis_y), 1e-30)
        # Below this floor there is no noise to compare with, only rounding and curvature.
        share = np.maximum(share, 1e-3)
        return share * total / _usual(share * total, size), share / _usual(share, size)

    level, _ = off_axis(_NEIGHBOURS)
    found = level > 1.5 * chance
    # A burst longer than the neighbourhood must also be brighter, or an arc would pass for one.
    long = max(_NEIGHBOURS, len(lines) // 4)
    level, share = off_axis(long)
    found |= (level > 3 * chance) & (share > 1.3) & (total > 3 * _usual(total, long))
    hit[lines] = found
    return hit if found.mean() > _WORTH_A_SECOND_PASS else np.zeros_like(hit)


def _usual(values: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """The medians of runs of `size` values, interpolated."""
    runs = len(values) // size
    starts = np.linspace(0, len(values) - size, runs + 1).astype(int)
    medians = np.median(values[starts[:, None] + np.arange(size)], axis=1)
    return np.interp(np.arange(len(values)), starts + (size - 1) / 2, medians)
