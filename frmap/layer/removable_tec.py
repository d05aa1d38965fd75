"""The part of a result's slant TEC that is known well enough to be removed from the pixels.

The smoother's map is already a Wiener estimate, which leaves alone what it cannot see. Its trend is
not: a false gradient along the track would shift the whole image. So each term of the trend is
shrunk by what noise, calibration and the shell's height could have made of it.
"""

import math
from dataclasses import dataclass

import numpy as np

from frmap.arrays import Flags, Plane
from frmap.layer.focus import Focus
from frmap.mapping.polynomial import QUADRATIC, Polynomial
from frmap.pixels.interpolation import BilinearField
from frmap.result_reader import ResultReader
from frmap.scene.dataset import DIMS
from frmap.significance import PHASE_SHRINK_SIGMAS, PHASE_TREND_SIGMAS

#: The trend of a large map is fitted to about this many of its cells.
_SAMPLE = 20_000
#: At the layer, neighbouring windows share this much more noise than their overlap explains.
_LAYER_COUPLING = 3.0


@dataclass(frozen=True)
class RemovableTec:
    """In slant TECU, on the grid of the angle that it was made from."""

    #: The whole map, and the trend where there is none.
    whole: Plane
    #: What is to be removed as a phase. Its mean over the scene is zero.
    removable: Plane
    #: The same at a second layer, on the grid of its own angle.
    at_second_layer: Plane | None
    #: Over the scene: the RMS of that, and of the error which removing it leaves.
    rms: float
    left: float


def removable_tec(
    stored: ResultReader, angle: BilinearField, second: BilinearField | None, focus: Focus
) -> RemovableTec | None:
    """None where most of the scene has no TEC.

    `angle` and any `second` layer's add up to the whole rotation, and may have rows beyond the
    result's. Only the trend is removable unless the structure was seen to move.
    """
    result = stored.result
    has_tec = np.isfinite(result["stec"].values)
    known = stored.measured & has_tec
    if 2 * known.sum() <= stored.measured.sum():
        return None
    rows, columns = (result[dim].values for dim in DIMS)
    per_tecu = result["deg_per_tecu"].values
    sigma, faded = BilinearField(per_tecu, rows, columns), _faded(has_tec)

    def fading(at: Plane) -> Plane:
        return np.asarray(faded[np.rint(np.interp(at, rows, np.arange(len(rows)))).astype(int)])

    degrees = angle.values - stored.settings.get("angle_offset", 0.0)
    stec = degrees / sigma(angle.azimuth, columns)
    of_second, second_stec = np.zeros(per_tecu.shape), None
    if second:
        second_stec = second.values / (focus.second_field_ratio * sigma(second.azimuth, columns))
        second_stec *= fading(second.azimuth)
        of_second = second_stec[np.searchsorted(second.azimuth, rows)]
    i, j = (each[:: max(1, known.sum() // _SAMPLE) | 1] for each in np.nonzero(known))
    cells = np.searchsorted(angle.azimuth, rows)[i], j

    def on_grid(sampled: Plane | float) -> Plane:
        plane = np.zeros(stec.shape)
        plane[cells] = sampled
        return plane

    # The terms are orthonormal over the sample, so that each can be shrunk on its own.
    spans = [len(np.unique(at)) for at in cells]
    powers = [each for each in QUADRATIC if all(np.less(each, spans))][: len(i)]
    trend = Polynomial.over((angle.azimuth, columns), powers)
    basis = trend.orthonormal(on_grid(1.0))
    shift = np.hypot(
        stored.calibration_std_deg * stored.tecu_per_degree("stec"), stored.shell_std_tecu("stec")
    )
    # The result's trend may have been converted at another height than the structure.
    terms, own_terms, of_shift = (
        trend.projections(on_grid(sampled)) @ basis / len(i)
        for sampled in ((result["stec"].values - of_second)[i, j], stec[cells], shift[i, j])
    )
    shared = math.prod(stored.overlap) * (_LAYER_COUPLING if focus.at_layer else 1)
    weights = (per_tecu / result["estimate_std"].values)[i, j].astype(float) ** 2
    normal = trend.normal(on_grid(weights * known.sum() / len(i) / shared))
    variances = np.diag(np.linalg.pinv(basis.T @ normal @ basis)) + of_shift**2
    rest = (stec - trend.values(basis @ own_terms)) * fading(angle.azimuth)
    if not focus.moves:
        # Structure that may be the radar's would have bent the trend too.
        variances += np.array([down > 0 for down, _ in powers]) * rest[cells].var() / len(powers)
    doubts = variances / np.maximum(terms**2, 1e-300)
    gains = np.where(PHASE_TREND_SIGMAS**2 * doubts < 1, 1 - PHASE_SHRINK_SIGMAS**2 * doubts, 0)
    gains[0] = 0  # The mean phase is uncertain by more than a turn.

    fitted = trend.values(basis @ terms)
    removable = trend.values(basis @ (gains * terms)) + focus.moves * rest
    unknown = np.mean((stored.local_std_deg / per_tecu)[i, j] ** 2) + np.sum(variances[1:])
    left = math.sqrt(unknown + np.var((fitted + rest - removable)[cells]))
    rms = float(np.std(removable[cells] + of_second[i, j]))
    return RemovableTec(fitted + rest, removable, second_stec, rms, left)


def _faded(has_tec: Flags) -> Plane:
    """1 where there is TEC, falling smoothly to 0 where there is none: a step would defocus."""
    if has_tec.all():
        return np.ones(has_tec.shape, np.float32)
    from scipy.ndimage import gaussian_filter

    return np.asarray(gaussian_filter(has_tec.astype(np.float32), (8, 2)))
