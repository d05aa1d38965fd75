"""The height of the layer, from the parallax between looks, and the angle's change with squint.

Moved to the right height, the looks that cross one cell of the layer agree, but for a slope
against Doppler that squint causes. At a wrong height that slope gains a part which is the error
times the angle's gradient along the track. So both come from one regression of the cells' slopes.
A coarse scan for the sharpest image gives it a start, and says whether there is structure at all.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frmap.arrays import Floats, Plane
from frmap.layer.looks import LOOK_LINES, Looks, Moments
from frmap.mapping.windows import pooled

#: From a height in km to the sweep of each column.
Sweep = Callable[[float], Floats]

_SCAN_KM = 50.0
#: Of the scan's many tests on noise, the best reaches about 4 standard deviations.
_STRUCTURE_SIGMAS, _STRUCTURE_RATIO = 5.5, 1.7
#: Neighbouring looks share noise, which raises the variance of their sum by this factor.
_SHARED = 1.15
_MOST_STEPS = 10
_BLOCK = (2, 8)


@dataclass(frozen=True)
class SquintSlope:
    """Degrees for one cycle a line of Doppler, as a plane about the looks' middle."""

    #: At the middle, and its growth with each line and each sample.
    coefficients: Floats
    covariance: Floats
    middle: tuple[float, float]
    #: What `mean` gains if the layer is taken 1 km higher.
    per_km: float = 0.0

    @property
    def mean(self) -> float:
        return float(self.coefficients[0])

    @property
    def std(self) -> float:
        return math.sqrt(self.covariance[0, 0])

    def across(self, samples: Floats) -> tuple[Floats, float]:
        """At line 0 of each of these samples, and the growth with each line."""
        level, down, across = self.coefficients
        return level - down * self.middle[0] + across * (samples - self.middle[1]), float(down)

    def variance(self, lines: Floats, samples: Floats) -> Floats:
        """Over (lines, samples)."""
        terms = (1, (lines - self.middle[0])[:, None], samples - self.middle[1])
        pairs = ((i, j) for i in range(3) for j in range(3))
        return np.asarray(sum(self.covariance[i, j] * terms[i] * terms[j] for i, j in pairs))


@dataclass(frozen=True)
class Parallax:
    """Where the structure is sharpest; `std_km` is infinite if the looks cannot tell."""

    height_km: float
    std_km: float


def find_structure(looks: Looks, sweep: Sweep, highest_km: float) -> Parallax | None:
    """None if the looks hold no more than a quadratic, at any height."""
    rest = looks.less(_trend(looks))
    level = np.zeros(len(looks.samples))
    heights = np.arange(0, highest_km, _SCAN_KM)
    scores = np.array([_sharpness(rest.at_layer(sweep(height), level, 0.0)) for height in heights])
    if scores[:, 1].max() < _STRUCTURE_SIGMAS:
        return None
    height = float(heights[scores[:, 0].argmax()])
    slope, scale = squint_slope(looks, sweep, height), None
    for _ in range(_MOST_STEPS):
        cells = _Cells(looks, sweep(height), slope)
        if (scale := scale or cells.best_scale()) is None:
            break
        change, covariance = cells.regress(scale, sweep(height + 1) - sweep(height))
        std, step = math.sqrt(covariance[-1, -1]), float(change[-1])
        if not (std < highest_km and -highest_km < height + step < 2 * highest_km):
            break
        slope = replace(slope, coefficients=slope.coefficients + change[:3])
        if abs(step) < max(0.2 * std, 0.2):
            return Parallax(height + step, std)
        height = min(height + float(np.clip(step, -2 * _SCAN_KM, 2 * _SCAN_KM)), highest_km)
    return Parallax(height, math.inf)


def squint_slope(looks: Looks, sweep: Sweep, height_km: float) -> SquintSlope:
    """The slope that is left once the looks are moved to a layer at this height."""
    weights = looks.weights.sum(axis=1, dtype=float)
    line, sample = (
        float(np.average(at, weights=weights.sum(axis)))
        for axis, at in enumerate((looks.lines, looks.samples))
    )
    flat = SquintSlope(np.zeros(3), np.zeros((3, 3)), (line, sample))
    (coefficients, covariance), (higher, _) = (
        _Cells(looks, sweep(height), flat).regress() for height in (height_km, height_km - 10)
    )
    return SquintSlope(coefficients, covariance, flat.middle, (coefficients - higher)[0] / 10)


class _Cells:
    """The slope against Doppler in each cell of a layer, beyond `slope`, as (columns, rows)."""

    def __init__(self, looks: Looks, sweep: Floats, slope: SquintSlope) -> None:
        self.sums = sums = looks.at_layer(sweep, *slope.across(looks.samples))
        total = np.maximum(sums.w, 1e-30)
        #: A cell's slope is `covariation / leverage`, with a variance of 1 / `leverage`.
        self.leverage = np.maximum(sums.wff - sums.wf**2 / total, 0)
        self.covariation = sums.wfy - sums.wf * sums.wy / total
        across = (looks.samples - slope.middle[1])[:, None]
        self.plane = list(np.broadcast_arrays(1.0, sums.lines - slope.middle[0], across))

    def best_scale(self) -> tuple[float, float] | None:
        """The smoothing, in columns and rows, under which the gradient says most of the height."""
        best, scale = 0.0, None
        for across in (0.0, 2.0)[: 1 + (len(self.leverage) > 4)]:
            for down in (0.7, 2.0, 5.0):
                even, odd = (np.gradient(half, axis=1) for half in self._halves((across, down)))
                even, odd = (self._beyond_plane(half) for half in (even, odd))
                signal = float(np.sum(self.leverage * even * odd))
                noise = float(np.sum(self.leverage * (even - odd) ** 2)) / 4
                if signal > noise and signal**2 / (signal + noise) > best:
                    best, scale = signal**2 / (signal + noise), (across, down)
        return scale

    def regress(
        self, scale: tuple[float, float] | None = None, sweep_per_km: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The plane of the slopes and, given a `scale`, last of all the height's error in km.

        The gradient is noisy, which would flatten an ordinary regression. So that of every other
        look is the instrument for that of the rest.
        """
        regressors, instruments = [self.plane] * 2, [self.plane] * 2
        if scale is not None and sweep_per_km is not None:
            per_km = -sweep_per_km[:, None] / LOOK_LINES
            # Squint turns the structure too, so the angle itself is among the terms.
            smooth, sharp = (
                [[*self.plane, half, per_km * np.gradient(half, axis=1)] for half in halves]
                for halves in (self._halves(scale), self._halves((0.0, 0.5)))
            )
            regressors, instruments = sharp[::-1], smooth
        z, x = (np.reshape(terms, (2, len(terms[0]), -1)) for terms in (instruments, regressors))
        normal = np.mean((z * self.leverage.ravel()) @ x.swapaxes(1, 2), axis=0)
        z = z.mean(axis=0)
        information = (z * self.leverage.ravel()) @ z.T
        unit = np.maximum(np.diag(information), 1e-300) ** -0.5
        inverse = unit[:, None] * np.linalg.pinv(unit[:, None] * normal * unit, 1e-10) * unit
        change = inverse @ (z @ self.covariation.ravel())

        left = self.covariation.ravel() - self.leverage.ravel() * (change @ x.mean(axis=0))
        blocks = pooled((z * left).reshape(len(z), *self.leverage.shape), _BLOCK)
        scattered = inverse @ blocks.reshape(len(z), -1)
        measured, stated = scattered @ scattered.T, _SHARED * inverse @ information @ inverse.T
        # Ground that biases the angle shows in the scatter; a few cells cannot vouch for less.
        excess = np.diag(measured) / np.maximum(np.diag(stated), 1e-300)
        factor = np.sqrt(np.maximum(excess, 1))
        return change, stated * np.outer(factor, factor)

    def _halves(self, scale: tuple[float, float]) -> Iterator[Plane]:
        """The layer's angle, smoothed, from the even looks and from the odd ones."""
        from scipy.ndimage import gaussian_filter

        sums = self.sums
        mean = sums.wy.sum() / sums.w.sum()
        for sign in (1, -1):
            weights = np.maximum(sums.w + sign * sums.signed_w, 0)
            values = np.where(weights > 0, sums.wy + sign * sums.signed_wy - mean * weights, 0)
            top, bottom = gaussian_filter([values, weights], (0, *scale), mode="constant")
            yield _filled(top, bottom)

    def _beyond_plane(self, values: Plane) -> Plane:
        plane = np.reshape(self.plane, (3, -1))
        weighted = plane * self.leverage.ravel()
        fit = np.linalg.lstsq(weighted @ plane.T, weighted @ values.ravel(), rcond=None)[0]
        return np.asarray(values - (fit @ plane).reshape(values.shape))


def _filled(sums: Plane, weights: Plane) -> Plane:
    """Their ratio, interpolated along each row where there is no weight."""
    known = weights > 1e-9 * weights.max()
    ratio, rows = sums / np.where(known, weights, 1), np.arange(sums.shape[1])
    for column in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1)):
        ratio[column] = np.interp(rows, rows[known[column]], ratio[column, known[column]])
    return ratio


def _trend(looks: Looks) -> Plane:
    """What a quadratic at any height, and squint, could make of the looks."""
    axes = [looks.samples, looks.offsets.mean(axis=0), looks.lines]
    x, f, t = (np.vander((at - at.mean()) / max(np.ptp(at), 1e-9), 3, True) for at in axes)
    i, j, k = np.transpose([powers for powers in np.ndindex(3, 3, 3) if sum(powers) <= 2])

    def summed(values: Plane, *terms: Any) -> Any:
        down = values.reshape(-1, len(t)).astype(float) @ terms[2]
        return np.einsum("cfk,ci,fj->ijk", down.reshape(len(x), len(f), -1), *terms[:2])

    moments = summed(looks.weights, *(np.vander(axis[:, 1], 5, True) for axis in (x, f, t)))
    normal = moments[i[:, None] + i, j[:, None] + j, k[:, None] + k]
    projections = summed(looks.weights * looks.angle.astype(float), x, f, t)[i, j, k]
    coefficients = np.zeros((3, 3, 3))
    coefficients[i, j, k] = np.linalg.lstsq(normal, projections, rcond=1e-12)[0]
    return np.asarray(np.einsum("ijk,ci,fj->cfk", coefficients, x, f) @ t.T)


def _sharpness(sums: Moments) -> tuple[float, float]:
    """Over blocks of all sizes: the most that their means explain, less twice what noise would,
    and how many standard deviations that is from noise.
    """
    best, sigmas = -math.inf, 0.0
    across = np.array([sums.wy, sums.w])
    while True:
        blocks = across
        while blocks.shape[2] >= 4:
            weighted, weights = blocks.reshape(2, -1)
            count = int(np.count_nonzero(weights)) or 1
            explained = float(weighted @ (weighted / np.maximum(weights, 1e-30))) / _SHARED
            best = max(best, explained - 2 * count)
            if explained > _STRUCTURE_RATIO * count:
                spread = math.sqrt(2 / (9 * count))  # Wilson and Hilferty's chi-square tail
                sigmas = max(sigmas, ((explained / count) ** (1 / 3) - 1 + spread**2) / spread)
            blocks = pooled(blocks, (1, 3))
        if across.shape[1] == 1:
            return best, sigmas
        across = pooled(across, (4, 1))
