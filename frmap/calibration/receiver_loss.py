"""Finding the lines on which one receiver was lost or faded.

Reciprocal ground gives HV and VH the same power, and they have different receivers. Focusing
spreads a loss over an aperture, so it begins and ends gradually.
"""

from typing import NamedTuple

import numpy as np

from frmap.arrays import Flags, Floats
from frmap.polarimetry.terms import COUNT, HV_POWER, UU, UV, VH_POWER, VV

#: A run of lines is suspect if HV / VH is this far from its usual value. Under a large rotation
#: a city can do that too, so the noise must also have changed, by this factor.
LEAST_DB, _NOISE_FACTOR = 2.0, 1.5
#: No ground, and no working radar, gives a whole line a ratio beyond this.
_CERTAIN_DB = 8.0
#: A run goes on while the ratio is this far off, and by more than the lines scatter.
_FADING_DB = 0.25
#: Lines are pooled until they hold about this many pixels.
_POOLED_PIXELS = 2048


class ReceiverLoss(NamedTuple):
    lines: Flags
    #: The ratio of HV to VH where it is furthest from its usual value, relative to that.
    ratio_db: float


def receiver_loss(by_line: Floats) -> ReceiverLoss:
    lost = np.zeros(by_line.shape[1], bool)
    lines = np.flatnonzero(by_line[HV_POWER] + by_line[VH_POWER] > 0)
    width = int(np.ceil(_POOLED_PIXELS / max(by_line[COUNT].max(), 1))) | 1
    if len(lines) < 4 * width:
        return ReceiverLoss(lost, 0.0)
    # Each line counts the same, so that a bright target decides nothing.
    sums = by_line[:, lines] / (by_line[HV_POWER] + by_line[VH_POWER])[lines]
    hv, vh = (_pooled(sums[term], width) + 1e-6 for term in (HV_POWER, VH_POWER))
    ratios = 10 * np.log10(hv / vh)
    if not (working := abs(ratios) < _CERTAIN_DB).any():
        return ReceiverLoss(lost, 0.0)
    count, uu, vv, uv = by_line[[COUNT, UU, VV, UV]][:, lines]
    off_axis = (uu + vv - np.hypot(uu - vv, 2 * uv) + 1e-3 * (uu + vv)) / np.maximum(count, 1)
    noise = _pooled(np.log(off_axis + np.finfo(float).tiny), width)
    ratios, noise = (each - np.median(each[working]) for each in (ratios, noise))

    sizes = abs(ratios)
    suspect = (sizes > _CERTAIN_DB) | ((sizes > LEAST_DB) & (noise > np.log(_NOISE_FACTOR)))
    fading = sizes > np.clip(2 * np.median(sizes[working]), _FADING_DB, LEAST_DB)
    for start, stop in np.flatnonzero(np.diff(fading, prepend=False, append=False)).reshape(-1, 2):
        if np.count_nonzero(suspect[start:stop]) >= width:
            lost[lines[max(start - width, 0) : stop + width]] = True
    return ReceiverLoss(lost, float(ratios[np.argmax(sizes)]))


def _pooled(values: Floats, width: int) -> Floats:
    return np.convolve(np.pad(values, width // 2, "reflect"), np.ones(width) / width, "valid")
