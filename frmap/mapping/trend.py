"""The rigid part of a map, a quadratic with any plane waves, and what it leaves unexplained."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from frmap.arrays import Flags, Plane
from frmap.mapping.cover_bias import cover_bias, excess
from frmap.mapping.quadratic import fit_quadratic
from frmap.mapping.residuals import (
    centroid_shift,
    lone_outliers,
    robust_scale,
    structure_left,
    with_centroid_error,
    with_texture_error,
)
from frmap.mapping.waves import Peaks, find_waves, fit_waves
from frmap.mapping.windows import Surface, Windows, quantile
from frmap.settings import SurfaceKind
from frmap.significance import Structure

_MOST_ROUNDS = 12
#: Rejection has settled once it changes no more than this share of the windows.
_SETTLED_SHARE = 1e-4
#: Intensity tells covers apart only roughly, so their bias can be this many times what is found.
_UNSEEN_BIAS_FACTOR = 2.5


@dataclass(frozen=True)
class Trend:
    surface: Surface
    #: The estimates less the surface, and 0 where there are none.
    residuals: Plane
    #: The windows' weights, lowered where the surface is steep across an edge in brightness.
    weights: Plane
    used: Flags
    #: The windows' `stray`, with what rough ground adds to it on a steep trend.
    stray: Plane | None
    #: Those of its plane waves, as (waves, 2).
    wavenumbers: Plane
    #: The test of the residuals against noise.
    structure: Structure
    #: Whether their spectrum has a peak that is too broad for a wave.
    broad_peak: bool = False
    #: The RMS in degrees of what follows the ground cover, and whether that is all the structure.
    cover_bias: float = 0.0
    only_cover_bias: bool = False

    @property
    def waves(self) -> int:
        return len(self.wavenumbers)

    @property
    def stands_out(self) -> bool:
        """Whether the residuals are plainly more than noise, whatever the cause."""
        return self.structure.is_real or self.broad_peak

    @property
    def leaves_structure(self) -> bool:
        return self.stands_out and not self.only_cover_bias

    @property
    def more_than_quadratic(self) -> bool:
        return self.leaves_structure or self.waves > 0

    def turned(self, sign: int, degrees: float) -> Self:
        """The trend of the same estimates, once they are multiplied by `sign` and then shifted."""
        values, fitted = (sign * at + degrees for at in (self.surface.values, self.surface.fitted))
        surface = replace(self.surface, values=values, fitted=fitted)
        return replace(self, surface=surface, residuals=sign * self.residuals)


def fit_trend(windows: Windows, wanted: SurfaceKind, sigmas: float, calibrated: bool) -> Trend:
    """Weight by precision, and reject what lies more than `sigmas` from the surface.

    `calibrated` says that self-calibration has been applied.
    """
    weights = windows.weights()
    valid = weights > 0
    values = np.where(valid, windows.angle, 0)
    first = fit_quadratic(windows, values, evened(weights))
    if (rough := with_texture_error(windows, first.values)) is not windows:
        windows, weights = rough, rough.weights()
    surface, fair, used = _robust_quadratic(windows, values, weights, first, sigmas)
    residuals = (values - surface.fitted) * valid
    sound = fair * ~lone_outliers(residuals, valid & ~used, windows)
    structure, peaks = structure_left(residuals, sound, windows), Peaks(np.empty((0, 2)))
    if wanted != "quadratic" and windows.can_smooth(valid) and surface.kind == "quadratic":
        peaks = find_waves(windows, residuals, sound, structure.is_real)
    if len(waves := peaks.wavenumbers):
        surface, residuals, fair, used = _with_waves(windows, values, weights, waves, sigmas)
        structure = structure_left(residuals, fair * used, windows)
    trend = Trend(surface, residuals, fair, used, windows.stray, waves, structure, peaks.broad)

    if not (trend.stands_out and (bias := cover_bias(residuals, fair, windows))):
        return trend
    # Only a radar that was left as it is may take the blame for all of the structure.
    if not calibrated and (whole := excess(residuals, fair)) < _UNSEEN_BIAS_FACTOR * bias:
        return replace(trend, cover_bias=max(bias, whole), only_cover_bias=True)
    return replace(trend, cover_bias=bias)


def evened(weights: Plane) -> Plane:
    """Weights for a first fit, so even that a precise but wrong patch cannot capture it."""
    return np.minimum(weights, quantile(weights, weights > 0, 0.5))


def _robust_quadratic(
    windows: Windows, values: Plane, weights: Plane, fit: Surface, sigmas: float
) -> tuple[Surface, Plane, Flags]:
    """The surface, the weights that allow for its slopes, and the windows kept.

    `fit` is a first one, to start from.
    """
    valid = weights > 0
    fair, used = with_centroid_error(weights, fit.values, windows), valid
    for round_number in range(_MOST_ROUNDS):
        squares = fair * (values - fit.fitted) ** 2
        kept = valid & (squares <= sigmas**2 * robust_scale(squares, valid, windows))
        changed = np.count_nonzero(kept != used)
        if round_number and changed <= _SETTLED_SHARE * np.count_nonzero(valid):
            break
        used = kept if kept.any() else valid
        fit = fit_quadratic(windows, values, fair * used)
    return fit, fair, used


def _with_waves(
    windows: Windows, values: Plane, weights: Plane, wavenumbers: Plane, sigmas: float
) -> tuple[Surface, Plane, Plane, Flags]:
    """The surface, its residuals, the weights that allow for its slopes, and the windows kept."""
    valid, centred = weights > 0, values
    fair, used = evened(weights), valid
    for _ in range(3):
        wavenumbers, fit = fit_waves(windows, centred, fair * used, wavenumbers)
        centred = values - centroid_shift(weights, fit.values, windows)
        fair = with_centroid_error(weights, fit.values, windows)
        left = (centred - fit.fitted) * valid
        squares = fair * left**2
        beyond = valid & (squares > sigmas**2 * robust_scale(squares, valid, windows))
        used = valid & ~lone_outliers(left, beyond, windows)
    return fit, left, fair, used
