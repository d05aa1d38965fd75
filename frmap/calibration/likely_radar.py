"""The most probable radar that has a given null vector.

A null vector fixes five of a radar's nine parameters. Imbalance gives a β in proportion to the
angle, so at a small angle a leak of -40 dB looks like several dB of it. Only priors tell them
apart. These are Student's, so that a group whose members are plainly large may be large.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from frmap.arrays import Flags, Floats
from frmap.calibration.distortion import (
    LEAK,
    OPPOSITE_LEAK,
    PARAMETERS,
    PRODUCT,
    RATIO,
    TWIST,
    Distortion,
    Matrix,
)
from frmap.calibration.null_vectors import (
    A,
    B,
    E,
    S,
    coordinates,
    shares_of_signals,
    turned,
)

#: A calibrated product's ln f is within this of zero, which is 0.4 dB or 3°.
_GAIN_STD = 0.05
#: Many radars have the same on both paths, so ln(f1 / f2) has a narrow prior.
_RATIO_STD = 0.01
#: A leak is usually about -40 dB. Four such give each real parameter this standard deviation.
USUAL_LEAK = 0.01
_LEAK_STD = USUAL_LEAK / 8**0.5
#: How much crosstalk natural ground feigns, by not being quite reflection-symmetric.
_GROUND_LEAK_STD = 0.02
#: The priors' degrees of freedom. Uncalibrated, that ratio and the equal leaks may be huge.
TAIL, _RATIO_TAIL, _LEAK_TAIL = 3.0, 1.0, 2.0
#: A radar whose ln(f1 / f2) is x is not calibrated. So the size and the phase of its ln(f1 f2) may
#: be these multiples of |x|: the size stays within a few dB, but the phase is soon anything.
_PRODUCT_BY_RATIO = np.array([0.5, 2.0])
#: The largest change of a parameter in one round, the number of rounds, and the change that ends
#: them. The last is also the step of the numerical derivatives.
_LONGEST_STEP, _MOST_ROUNDS, _SETTLED = 0.4, 40, 1e-5
#: A model that cannot fit runs off to where its terms act alike, and its equations are singular.
_DAMPING = 1e-13

OPPOSITE = OPPOSITE_LEAK + TWIST
_GROUPS = (RATIO, PRODUCT, LEAK, OPPOSITE)
_MEMBERS = np.array([np.isin(np.arange(PARAMETERS), group) for group in _GROUPS], float)
_TAILS = np.array([_RATIO_TAIL, TAIL, _LEAK_TAIL, TAIL])
_STEPS = _SETTLED * np.vstack([np.zeros(PARAMETERS + 1), np.eye(PARAMETERS + 1)])


class Radars(NamedTuple):
    """Several solutions, along the first axis."""

    values: Floats
    #: 2Ω under each.
    turns: Floats
    #: Twice the negative logarithm of its posterior density, and the null vector's part of that.
    costs: Floats
    misfits: Floats


@dataclass(frozen=True)
class NullVectors:
    """One for all the starts of a fit, or one for each."""

    #: Rows [s, e, a, b] over the channels, where e is the null vector.
    frames: Matrix
    #: The covariance of its leakage.
    covariance: Floats
    #: The ground's covariance over the channels, if its symmetry is to witness crosstalk.
    ground: Matrix | None = None

    def fit(self, starts: Floats, free: Flags, centre: Floats | float = 0.0) -> Radars:
        """Gauss-Newton from each of `starts`, with priors about `centre`."""
        rows = Distortion.from_parameters(starts).rows
        turns = coordinates(self.frames[:, E], rows, 0.0)[0]
        point, moving = np.column_stack([starts, turns]), np.flatnonzero([*free, True])
        whitening = np.zeros((6, 6))
        whitening[0, 0] = 1 / _SETTLED
        whitening[1:, 1:] = np.linalg.inv(np.linalg.cholesky(self.covariance))
        inverse = np.linalg.inv(self.frames)[:, None]
        for _ in range(_MOST_ROUNDS):
            trials = point[:, None] + _STEPS[[0, *(moving + 1)]]
            frames = turned(Distortion.from_parameters(trials[..., :-1]).rows, trials[..., -1])
            misfits = shares_of_signals((frames[..., [E], :] @ inverse)[..., 0, :]) @ whitening.T
            feigned = self.apparent_leak(frames) / _GROUND_LEAK_STD
            departures, stds = trials[..., :-1] - centre, _stds(point, centre)
            scaled = departures / stds[:, None]
            squares = scaled[:, 0] ** 2 @ _MEMBERS.T, np.sum(feigned[:, 0] ** 2, axis=1)
            prior, ground = (
                _student(squares[0], _MEMBERS.sum(axis=1), _TAILS),
                _student(squares[1], 2, TAIL),
            )
            scaled *= (prior.roots @ _MEMBERS)[:, None]
            residuals = np.dstack([misfits, scaled, feigned * ground.roots[:, None, None]])
            slopes = (residuals[:, 1:] - residuals[:, :1]) / _SETTLED
            normal = slopes @ slopes.mT
            normal += _DAMPING * normal * np.eye(len(moving))
            step = -np.linalg.solve(normal, slopes @ residuals[:, :1].mT)[..., 0]
            longest = abs(step).max(axis=1, keepdims=True)
            if longest.max() < 10 * _SETTLED:
                point[:, moving] += step
                break
            point[:, moving] += step / np.maximum(longest / _LONGEST_STEP, 1)
        misfit = np.sum(misfits[:, 0] ** 2, axis=1)
        costs = misfit + prior.costs.sum(axis=1) + ground.costs + 2 * np.log(stds).sum(axis=1)
        return Radars(point[:, :-1], point[:, -1], costs, misfit)

    def apparent_leak(self, frames: Matrix) -> Floats:
        """Crosstalk δ adds 2δ s to b. Most ground does not, once a is allowed for."""
        if self.ground is None:
            return np.zeros((*frames.shape[:-2], 0))
        seen = frames @ self.ground @ frames.conj().mT
        seen = seen - seen[..., [A]] * seen[..., [A], :] / (seen[..., [A], [A]][..., None] + 1e-9)
        return np.asarray(seen[..., [B], S] / (2 * seen[..., [S], S] + 1e-9)).view(float)


class _Student(NamedTuple):
    costs: Floats
    #: The factor on each member's residual that makes a Gaussian step a step of this cost.
    roots: Floats


def _student(squares: Floats, members: Floats | int, tail: Floats | float) -> _Student:
    power = tail + members
    return _Student(power * np.log1p(squares / tail), np.sqrt(power / (tail + squares)))


def _stds(point: Floats, centre: Floats | float) -> Floats:
    ratio = np.hypot(*(point[:, :PARAMETERS] - centre)[:, RATIO].T)
    stds = np.full((len(point), PARAMETERS), _LEAK_STD)
    stds[:, RATIO] = _RATIO_STD
    stds[:, PRODUCT] = np.hypot(_GAIN_STD, np.outer(ratio, _PRODUCT_BY_RATIO))
    return stds


def imbalance_of(nulls: Matrix, weights: Floats) -> Floats:
    """The radar without crosstalk that has these null vectors, pooled along the first axis.

    f1 f2 = n₀ / n₃ and f1 / f2 = -n₁ / n₂, whatever the phases and Ω.
    """
    values = np.zeros((*nulls.shape[1:-1], PARAMETERS))
    for group, (i, j), sign in ((PRODUCT, (0, 3), 1), (RATIO, (1, 2), -1)):
        first, second = (np.sum(weights * abs(nulls[..., k]) ** 2, axis=0) + 1e-12 for k in (i, j))
        phase = np.angle(sign * np.sum(weights * nulls[..., i] * nulls[..., j].conj(), axis=0))
        values[..., group] = np.stack([np.clip(np.log(first / second) / 2, -3, 3), phase], axis=-1)
    return values


def starts_for(null: Matrix) -> Floats:
    """Radars of each kind that have about this null vector, since each may be a local optimum."""
    starts = np.zeros((6, PARAMETERS))
    starts[1:5] = imbalance_of(null[None], np.ones(1))
    # At a small angle f1 f2 hardly shows. So also try none, and an error on one path alone.
    starts[2:5, PRODUCT] = np.outer([0, 1, -1], starts[1, RATIO])
    starts[5] = reciprocal_of(null)
    return starts


def reciprocal_of(null: Matrix) -> Floats:
    """The radar with T = Rᵀ that has this null vector, whose symmetric part is then (R Rᵀ)⁻¹."""
    values = np.zeros(PARAMETERS)
    first, leak, last = null[0], (null[1] + null[2]) / 2, null[3]
    root = np.sqrt(first * last - leak**2)
    root *= 1 if (root.conjugate() * (first + last)).real > 0 else -1
    with np.errstate(all="ignore"):
        found = np.array([2 * np.log((first + root) / (last + root)), -leak / (last + root)])
    values[PRODUCT + LEAK] = np.clip(np.nan_to_num(found.view(float)), -3, 3)
    return values
