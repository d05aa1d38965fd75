"""Whether the Doppler looks hold structure, and at which heights it lies.

A quick scan for the sharpest image says whether there is any. One likelihood then places the first
layer, and adds others for as long as each explains clearly more.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from frmap.arrays import Floats
from frmap.layer.layer_field import LayerField
from frmap.layer.looks import LOOK_LINES, SHARED_NOISE, Looks, Moments
from frmap.layer.squint_slope import Sweep
from frmap.mapping.polynomial import Polynomial
from frmap.mapping.windows import pooled
from frmap.pixels.interpolation import BilinearField
from frmap.significance import (
    DISTINCT_HEIGHT_SIGMAS,
    FURTHER_LAYER_GAIN,
    FURTHER_LAYER_SHARE,
    LAYER_STRUCTURE_SIGMAS,
    OVER_RADAR_GAIN,
    BlockSums,
    Structure,
    structure_in,
)

if TYPE_CHECKING:
    from frmap.layer.likelihood import Explanation, LookModel

#: The E layer lies at twice this height, and looks no lower unless it drifts very fast.
LOWEST_IONOSPHERE_KM = 55.0
#: Two heights that are closer than the F layer is thick are one thick layer.
LEAST_APART_KM = 100.0

_SCAN_STEP_KM = 50.0
#: Structure must raise the variance of blocks by this factor to show a height.
_LEAST_STRUCTURE_RATIO = 1.7
#: Two layers can be mapped. A third only shows what they leave unexplained.
_MOST_FITTED = 3
#: A further layer is first tried with this much less level than the weakest so far.
_FAINTER = 2.0
_MOST_TRADE_OFF = 5.0
#: The terms that look alike at every height, as powers of the sample, the Doppler and the line.
_WITHOUT_HEIGHT: list[tuple[int, ...]] = [
    (0, 0, 0),
    (1, 0, 0),
    (2, 0, 0),
    (0, 1, 0),
    (1, 1, 0),
    (0, 0, 1),
]


@dataclass(frozen=True)
class Parallax:
    """Where some structure is sharpest; `std_km` is infinite if the looks cannot tell."""

    height_km: float
    std_km: float

    @property
    def moves(self) -> bool:
        """Whether it moves from look to look, as the ionosphere's does."""
        return self.height_km > max(LOWEST_IONOSPHERE_KM, DISTINCT_HEIGHT_SIGMAS * self.std_km)


@dataclass(frozen=True)
class Layers:
    #: The strongest that moves, or else the strongest.
    first: Parallax
    #: Another layer, or structure on the ground.
    second: Parallax | None = None
    #: What a second height gained in twice the log likelihood, and what it had to gain.
    gain: float = 0.0
    threshold_gain: float = 0.0
    #: The RMS in degrees of what those one or two heights leave unexplained.
    unexplained_deg: float = 0.0
    #: The factor on the error of each of two heights, since either can make up for the other.
    trade_off: float = 1.0
    #: A rough map of the lower of two heights.
    lower: LayerField | None = None


class _Fit(NamedTuple):
    #: Rows of heights in km and of levels.
    point: Floats
    explanation: "Explanation"


def scan_heights(looks: Looks, sweep: Sweep, highest_km: float) -> tuple[Structure, float]:
    """The clearest departure from a quadratic at any height, and where the image is sharpest."""
    rest = _less_polynomial(looks, 2)
    # An antenna may give each look of a column a bias of its own.
    totals = np.maximum(rest.weights.sum(axis=2, keepdims=True), 1e-30)
    rest = rest.less(np.sum(rest.weights * rest.angle, axis=2, keepdims=True) / totals)
    heights = np.arange(0, highest_km, _SCAN_STEP_KM).tolist()
    tests = [
        structure_in(_blocks(rest.at_layer(sweep(height))), LAYER_STRUCTURE_SIGMAS)
        for height in heights
    ]
    clearest = max(tests, key=lambda test: (test.is_real, test.sigmas))
    return clearest, heights[int(np.argmax([test.sharpness for test in tests]))]


def fit_layers(looks: Looks, sweep: Sweep, start_km: float, highest_km: float) -> Layers:
    """For structure that a scan has found near `start_km`."""
    whole, start = _best_start(
        _less_polynomial(looks, _WITHOUT_HEIGHT), sweep, start_km, highest_km
    )
    model = whole.of_most_structure()
    fits, gains = [_climbed(model, start, highest_km)], []
    threshold = max(FURTHER_LAYER_GAIN, FURTHER_LAYER_SHARE * np.count_nonzero(model.weights))
    while len(fits) < _MOST_FITTED:
        so_far, before = fits[-1].point, fits[-1].explanation.gain
        tried = (
            np.column_stack([so_far, [height, so_far[1].min() - _FAINTER]])
            for height in np.arange(0, highest_km, 2 * _SCAN_STEP_KM)
        )
        more = max((_Fit(point, model.explain(*point)) for point in tried), key=_gain)
        if _gain(more) - before > threshold / 5:
            more = _climbed(model, more.point, highest_km)
        gains.append(_gain(more) - before)
        if gains[-1] < threshold:
            break
        fits.append(more)

    if _gain_of_radar(model, fits[0]) + OVER_RADAR_GAIN > _gain(fits[-1]):
        return Layers(Parallax(0.0, 0.0))
    apart = len(fits) > 1 and np.ptp(fits[1].point[0]) > LEAST_APART_KM
    taken = fits[1 if apart else 0]
    own, fullest = (
        fit.explanation.angles[..., model.reach : -model.reach] for fit in (taken, fits[-1])
    )
    found = zip(_parallaxes(model, taken), own.std(axis=2).mean(axis=1), strict=True)
    first, *second = (each for each, _ in sorted(found, key=lambda at: (not at[0].moves, -at[1])))
    # The fuller fit is itself smoothed, and shows about half the variance of what is missed.
    unexplained = math.sqrt(2 * (fullest.sum(axis=0) - own.sum(axis=0)).var(axis=1).mean())
    layers = Layers(first, None, gains[0], threshold, unexplained)
    if not second:
        return layers
    lower = _lower(whole, taken.point, looks, sweep)
    return replace(layers, second=second[0], trade_off=_trade_off(model, taken), lower=lower)


def _trade_off(model: "LookModel", fit: _Fit) -> float:
    """From the likelihood's curvature in all the heights and levels together."""
    steps = np.diag(np.repeat([_SCAN_STEP_KM / 5, 0.3], 2))

    def loss(step: Floats) -> float:
        moved = (fit.point + sign * step.reshape(2, 2) for sign in (1, -1))
        return _gain(fit) - sum(model.explain(*point).gain for point in moved) / 2

    curvature = np.diag([loss(step) for step in steps])
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        together = loss(steps[i] + steps[j]) - curvature[i, i] - curvature[j, j]
        curvature[i, j] = curvature[j, i] = together / 2
    factors = (np.diag(np.linalg.pinv(curvature)) * np.diag(curvature))[:2]
    # A curvature that is lost in the ripples leaves the heights as vague as they can be.
    return min(math.sqrt(factors.max()) if factors.min() > 0 else math.inf, _MOST_TRADE_OFF)


def _gain_of_radar(model: "LookModel", first: _Fit) -> float:
    """Ghosts and misregistration give a bias that stays on the ground but changes with Doppler.

    Its odd part is much like the parallax of a layer, so the layers must explain more than it does.
    """
    ground, levels, best = np.zeros(3), np.full(3, first.point[1, 0]), -math.inf
    for step in (2.0, 1.0):
        for move in (np.ones(3), *np.eye(3)):
            tried = [levels + sign * step * move for sign in (-1, 0, 1)]
            gains = [model.explain(ground, each, by_doppler=True).gain for each in tried]
            best, levels = max(gains), tried[int(np.argmax(gains))]
            if best < _gain(first) / 2:
                return best
    return best


def _lower(model: "LookModel", point: Floats, looks: Looks, sweep: Sweep) -> LayerField:
    """In all columns. Long waves would pass for a column's own bias, so that is left out here."""
    lower = point[0].argmin()
    angles = replace(model, biased=False).explain(*point).angles[lower]
    angles = angles - angles[:, model.reach : -model.reach].mean(axis=1, keepdims=True)
    lines = looks.lines[0] + LOOK_LINES * (np.arange(angles.shape[1]) - model.reach)
    sweeps = np.interp(model.samples, looks.samples, sweep(point[0, lower]))
    return LayerField(BilinearField(angles.T, lines, model.samples), sweeps)


def _gain(fit: _Fit) -> float:
    return fit.explanation.gain


def _best_start(
    looks: Looks, sweep: Sweep, start_km: float, highest_km: float
) -> tuple["LookModel", Floats]:
    """Faint structure shows best where neighbouring columns are taken together."""
    # SciPy's solvers take a while to import, and a quiet scene never needs them.
    from frmap.layer.likelihood import LookModel

    heights = np.linspace(-_SCAN_STEP_KM, highest_km, 4)
    sweeps, tried = np.array([sweep(height) for height in heights]), []
    for together in 4 ** np.arange(math.ceil(math.log(len(looks.samples), 4)) + 1):
        model = LookModel.from_looks(looks, heights, sweeps, int(together))
        usual = math.log(np.average(model.angle**2, weights=model.weights + 1e-30) + 1e-12)
        for level in usual - np.array([3, 6]):
            point = np.array([[start_km], [level]])
            tried.append((model.of_most_structure().explain(*point).gain, model, point))
    return max(tried, key=lambda each: each[0])[1:]


def _climbed(model: "LookModel", start: Floats, highest_km: float) -> _Fit:
    from scipy.optimize import minimize

    # In these units a step changes the likelihood about as much along either.
    units, count = np.array([[_SCAN_STEP_KM], [2.0]]), start.shape[1]
    bounds = [(-1, highest_km / _SCAN_STEP_KM)] * count + [(-15, 5)] * count
    scale = max(model.explain(*start).gain, 100) / 10
    found = minimize(
        lambda at: -model.explain(*(units * at.reshape(2, -1))).gain / scale,
        (start / units).ravel(),
        method="L-BFGS-B",
        bounds=bounds,
        options={"eps": 1e-3, "ftol": 0.02 / scale, "maxiter": 30},
    )
    point = units * found.x.reshape(2, -1)
    return _Fit(point, model.explain(*point))


def _parallaxes(model: "LookModel", fit: _Fit) -> Iterator[Parallax]:
    """Each height's error comes from what the likelihood loses on either side of it."""
    heights, levels = fit.point
    for height, moved in zip(heights, np.eye(len(heights)), strict=True):
        step = _SCAN_STEP_KM / 10
        while step < 8 * _SCAN_STEP_KM:
            sides = (model.explain(heights + sign * step * moved, levels).gain for sign in (1, -1))
            # A smaller loss could be a ripple, from where the splines' nodes happen to fall.
            if (loss := (_gain(fit) - sum(sides) / 2) / SHARED_NOISE) > 4:
                yield Parallax(float(height), step / math.sqrt(loss))
                break
            step *= 3
        else:
            yield Parallax(float(height), math.inf)


def _less_polynomial(looks: Looks, terms: int | list[tuple[int, ...]]) -> Looks:
    """Less that polynomial in the sample, the Doppler offset and the line."""
    axes = [looks.samples, looks.offsets.mean(axis=0), looks.lines]
    rest = looks.less(Polynomial.over(axes, terms).fitted(looks.angle, looks.weights))
    # What is the same all along the track cannot show a height, and may be the radar's.
    totals = np.maximum(rest.weights.sum(axis=(1, 2), keepdims=True), 1e-30)
    return rest.less(np.sum(rest.weights * rest.angle, axis=(1, 2), keepdims=True) / totals)


def _blocks(sums: Moments) -> Iterator[BlockSums]:
    """Blocks of every shape, since irregularities may be drawn out in either direction."""
    across = np.array([sums.wy, sums.w])
    while True:
        blocks = across
        while blocks.shape[2] >= 4:
            yield BlockSums(blocks[0], blocks[1], SHARED_NOISE, _LEAST_STRUCTURE_RATIO)
            blocks = pooled(blocks, (1, 3))
        if across.shape[1] == 1:
            return
        across = pooled(across, (4, 1))
