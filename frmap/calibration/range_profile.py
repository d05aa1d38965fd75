"""Taking the noise out of a term of the radar that was measured in each range bin.

The term may be constant, bend, ripple, or step between beams. Haar's wavelets describe all of
those, and each is kept only as far as the bins give evidence of it.
"""

import numpy as np

from frmap.arrays import Flags, Floats
from frmap.significance import RADAR_SIGMAS, chi_square_sigmas


def denoised(values: Floats, precisions: Floats) -> Floats:
    """Both arrays are (bins, terms). A term that shows no change becomes its weighted mean."""
    count = len(values)
    if count == 1:
        return values
    padding = ((0, count % 2), (0, 0))
    values, precisions = (np.pad(each, padding) for each in (values, precisions))
    first, second = precisions[::2], precisions[1::2]
    total = first + second
    share = np.divide(first, total, out=np.zeros_like(total), where=total > 0)
    means = denoised(share * values[::2] + (1 - share) * values[1::2], total)
    steps = values[::2] - values[1::2]
    steps = steps * _kept(steps**2 * share * second, share * second > 0)
    halves = np.stack([means + (1 - share) * steps, means - share * steps], axis=1)
    return halves.reshape(-1, values.shape[1])[:count]


def _kept(squares: Floats, known: Flags) -> Floats:
    """The share to keep of steps of one width, from their squares in units of their variance.

    One step may stand out alone, as between two beams. Or all may be a little too large together.
    """
    level = RADAR_SIGMAS**2
    alone = squares > level
    others = np.maximum(np.sum(known & ~alone, axis=0), 1)
    ratio = np.sum(squares, axis=0, where=~alone) / others
    together = np.where(chi_square_sigmas(ratio, others) > RADAR_SIGMAS, 1 - 1 / ratio.clip(1), 0)
    return np.where(alone, 1 - 1 / squares.clip(1), together * known)
