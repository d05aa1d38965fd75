"""The height of the layer, from the parallax between looks, and the angle's change with squint.

Moved to the right height, the looks that cross one cell of the layer agree, but for a slope
against Doppler that squint causes. At a wrong height that slope gains a part which is the error
times the angle's gradient along the track. So both come from one regression of the cells' slopes.
A coarse scan for the sharpest image gives it a start, and says whether there is structure at all.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from frmap.arrays import Floats, Plane
from frmap.layer.looks import LOOK_LINES, Looks, Moments
from frmap.mapping.polynomial import Polynomial
from frmap.mapping.windows import pooled
from frmap.significance import LAYER_STRUCTURE_SIGMAS, BlockSums, Structure, structure_in

#: From a height in km to the sweep of each column.
Sweep = Callable[[float], Floats]

_SCAN_STEP_KM = 50.0
#: Structure must raise the variance of blocks by this factor to show a height.
_LEAST_STRUCTURE_RATIO = 1.7
#: Neighbouring looks share noise, which raises the variance of their sum by this factor.
_SHARED = 1.15
_MOST_STEPS = 10
#: The regression's scatter is judged in blocks of this many columns and rows.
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


def scan_heights(looks: Looks, sweep: Sweep, highest_km: float) -> tuple[Structure, float]:
    """The clearest departure from a quadratic at any height, and where the image is sharpest."""
    rest = looks.less(_trend(looks))
    # What is the same all along the track cannot show a height, and may be the radar's.
    totals = np.maximum(rest.weights.sum(axis=2, keepdims=True), 1e-30)
    rest = rest.less(np.sum(rest.weights * rest.angle, axis=2, keepdims=True) / totals)
    level = np.zeros(len(looks.samples))
    heights = np.arange(0, highest_km, _SCAN_STEP_KM).tolist()
    tests = [
        structure_in(_blocks(rest.at_layer(sweep(height), level, 0.0)), LAYER_STRUCTURE_SIGMAS)
        for height in heights
    ]
    clearest = max(tests, key=lambda test: (test.is_real, test.sigmas))
    return clearest, heights[int(np.argmax([test.sharpness for test in tests]))]


def measure_parallax(looks: Looks, sweep: Sweep, start_km: float, highest_km: float) -> Parallax:
    """Refine the height of structure that a scan has found near `start_km`."""
    height = start_km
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
        height = min(
            height + float(np.clip(step, -2 * _SCAN_STEP_KM, 2 * _SCAN_STEP_KM)), highest_km
        )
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
        self.axes = looks.samples, sums.lines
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
        return values - Polynomial.over(self.axes, 1).fitted(values, self.leverage)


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
    return Polynomial.over(axes, 2).fitted(looks.angle, looks.weights)


def _blocks(sums: Moments) -> Iterator[BlockSums]:
    """Blocks of every shape, since irregularities may be drawn out in either direction."""
    across = np.array([sums.wy, sums.w])
    while True:
        blocks = across
        while blocks.shape[2] >= 4:
            yield BlockSums(blocks[0], blocks[1], _SHARED, _LEAST_STRUCTURE_RATIO)
            blocks = pooled(blocks, (1, 3))
        if across.shape[1] == 1:
            return
        across = pooled(across, (4, 1))
