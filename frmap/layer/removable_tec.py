"""The part of a result's slant TEC that is known well enough to be removed from the pixels.

The smoother's map is already a Wiener estimate, which leaves alone what it cannot see. Its trend is
not: a false gradient along the track would shift the whole image. So each term of the trend is
shrunk by what noise, calibration and the shell's height could have made of it.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from frmap.arrays import Flags, Floats, Plane
from frmap.layer.phase_screen import common_error, local_std
from frmap.mapping.coverage import measured_cells
from frmap.mapping.quadratic import POWERS
from frmap.pixels.interpolation import BilinearField
from frmap.scene.dataset import DIMS

_SAMPLE = 20_000
#: A term within this many errors of zero is left out, and a larger one is shrunk less and less.
_DOUBTFUL = 2.5
#: At the layer, neighbouring windows share this much more noise than their overlap explains.
_LAYER_COUPLING = 3.0


@dataclass(frozen=True)
class RemovableTec:
    """In slant TECU, on `rows` and the result's columns."""

    #: The whole map, and the trend where there is none.
    whole: Plane
    #: What is to be removed as a phase. Its mean over the scene is zero.
    removable: Plane
    #: Over the scene: the RMS of that, and of the error which removing it leaves.
    rms: float
    left: float

    @classmethod
    def of(cls, result: xr.Dataset, angle: BilinearField, structure: bool) -> Self | None:
        """None where most of the scene has no TEC.

        `angle` is the map of the whole rotation, and may have rows beyond the result's. Only its
        trend is supported unless its `structure` is the ionosphere's.
        """
        overlap = np.floor_divide(result.attrs["window"], result.attrs["step"])
        std = result["estimate_std"].values
        measured = measured_cells(std, tuple(overlap.tolist()), result.attrs["method"])
        known = measured & np.isfinite(result["stec"].values)
        if 2 * known.sum() <= measured.sum():
            return None
        rows, columns = (result[dim].values for dim in DIMS)
        per_tecu = result["deg_per_tecu"].values
        stec = angle.values / BilinearField(per_tecu, rows, columns)(angle.azimuth, columns)
        nearest = np.rint(np.interp(angle.azimuth, rows, np.arange(len(rows)))).astype(int)
        inside = np.searchsorted(angle.azimuth, rows)

        i, j = (each[:: max(1, known.sum() // _SAMPLE) | 1] for each in np.nonzero(known))
        trend = _Trend(rows[i], columns[j])
        own_std = local_std(result)
        shared = overlap.prod() * (_LAYER_COUPLING if result.attrs.get("focus") == "layer" else 1)
        weights = (per_tecu / std)[i, j].astype(float) ** 2 * known.sum() / len(i) / shared
        terms = trend.terms(stec[inside][i, j])
        variances = trend.variances(weights) + trend.terms(common_error(result, own_std)[i, j]) ** 2
        gains = np.maximum(1 - _DOUBTFUL**2 * variances / np.maximum(terms**2, 1e-300), 0)
        gains[0] = 0  # the mean phase is uncertain by more than a turn

        fitted = trend.surface(terms, angle.azimuth, columns)
        rest = (stec - fitted) * _faded(np.isfinite(result["stec"].values))[nearest]
        removable = trend.surface(gains * terms, angle.azimuth, columns) + structure * rest
        unknown = np.mean((own_std / per_tecu)[i, j] ** 2) + np.sum(variances[1:])
        unremoved = np.var((stec - removable)[inside][i, j])
        rms = float(np.std(removable[inside][i, j]))
        return cls(fitted + rest, removable, rms, math.sqrt(unknown + unremoved))


class _Trend:
    """Quadratics that are orthonormal over some cells, from the constant up."""

    def __init__(self, lines: Floats, samples: Floats) -> None:
        self.scales = [(float(at.mean()), float(at.std()) or 1.0) for at in (lines, samples)]
        spans = [len(np.unique(at)) for at in (lines, samples)]
        self.powers = [each for each in POWERS if all(np.less(each, spans))][: len(lines)]
        basis, triangle = np.linalg.qr(np.stack(self._monomials(lines, samples), axis=-1))
        self.basis = basis * math.sqrt(len(lines))
        self.to_monomials = np.linalg.pinv(triangle) * math.sqrt(len(lines))

    def terms(self, values: Plane) -> Floats:
        return np.asarray(values @ self.basis / len(values))

    def variances(self, weights: Plane) -> Floats:
        return np.diag(np.linalg.pinv(self.basis.T * weights @ self.basis))

    def surface(self, terms: Floats, lines: Floats, samples: Floats) -> Floats:
        monomials = self._monomials(lines[:, None], samples)
        return np.asarray(sum(map(np.multiply, self.to_monomials @ terms, monomials)))

    def _monomials(self, lines: Floats, samples: Floats) -> list[Any]:
        y, x = (
            (at - mean) / size
            for at, (mean, size) in zip((lines, samples), self.scales, strict=True)
        )
        return [y**i * x**j for i, j in self.powers]


def _faded(has_tec: Flags) -> Plane:
    """1 where there is TEC, falling smoothly to 0 where there is none: a step would defocus."""
    if has_tec.all():
        return np.ones(has_tec.shape, np.float32)
    from scipy.ndimage import gaussian_filter

    return np.asarray(gaussian_filter(has_tec.astype(np.float32), (8, 2)))
