"""How well a radar model explains a scene, and the parameters that explain it best.

On reciprocal ground, e = v cos 2Ω - u sin 2Ω of the calibrated channels is noise alone, so it is
uncorrelated with the signal. With e = g·m, covariance C and noise N, that means g C ∝ g N in
every patch. The misfit is the tangent of the angle between g C^½ and g N C^-½. Each patch has
its own Ω, ground and noise level, which leaves it five degrees of freedom. A sixth is how far its
Ω departs from the scene's trend, since the ionosphere does not follow the ground cover.
"""

from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frmap.arrays import Floats
from frmap.calibration.distortion import (
    LEAK,
    NOISE,
    PARAMETERS,
    PRODUCT,
    RATIO,
    inverse_matrices,
    noise_level,
    noise_powers,
)
from frmap.calibration.trend import Trend
from frmap.polarimetry.terms import COUNT, FROM_CHANNELS, Sums, change_basis, to_matrices

#: The prior's spread of each parameter: 3.5 dB and any phase, -20 dB, -30 dB, and 2 dB of noise.
PRIOR = np.array([0.4, 3, 0.4, 3, 0.1, 0.1, 0.03, 0.03, 0.03, 0.46, 0.46, 0.46])

_FREEDOM = 6
#: Of chi-square with five degrees of freedom, and with six.
_MEDIAN_MISFITS = (4.3515, 5.3481)
#: Of Student's distribution, so that a saturated target or a steep angle spoils only its patch.
_TAIL = 8.0
#: Below this share of a patch's power, an eigenvalue is rounding.
_ROUNDING = 1e-6
_ENOUGH_PATCHES = 30
_FEWEST_PIXELS = 16
_STEP = 1e-6
_MAX_ROUNDS = 25
_HOPELESS = 3.0


@dataclass(frozen=True)
class Fit:
    """Parameters in the order of `distortion`, and what they make of each patch."""

    values: Floats
    free: tuple[int, ...]
    #: Chi-square, if each pixel were one look.
    misfits: Floats
    #: 2Ω in radians, and its variance in the same units as `misfits`.
    turns: Floats
    turn_variances: Floats
    #: Of the `free` parameters.
    covariance: Floats
    #: How the scene's mean angle, in degrees, moves with each of them.
    slopes: Floats
    #: How much information on each parameter speckle feigns, by making like ground look unlike.
    feigned: Floats

    @property
    def angle_std(self) -> float:
        return float(np.sqrt(self.slopes @ self.covariance @ self.slopes))

    def cost(self, scale: float) -> float:
        """Twice the negative log posterior, for `scale` pixels in a look."""
        data = (_TAIL + _FREEDOM) * np.log1p(self.misfits / (_TAIL * scale)).sum()
        return float(data + np.sum((self.values / PRIOR) ** 2))


def holds_signal(sums: Sums, oversampling: float) -> NDArray[np.bool_]:
    """For each patch: does its largest eigenvalue stand out further than white noise's would?"""
    filled = (sums[COUNT] >= _FEWEST_PIXELS) & np.isfinite(sums).all(axis=0)
    powers = np.linalg.eigvalsh(to_matrices(sums[:, filled]))
    chance = 12 * np.sqrt(oversampling / sums[COUNT, filled])
    filled[filled] = powers[:, -1] > (1 + chance) * abs(powers[:, 0])
    return np.asarray(filled)


class Reciprocity:
    """The likelihood of a radar, given all terms of each patch, (terms, patches), and its place."""

    def __init__(self, sums: Sums, places: Floats, oversampling: float) -> None:
        self.counts, self.places, self.oversampling = sums[COUNT], places, oversampling
        self.trend: Trend | None = None
        self._hold(change_basis(to_matrices(sums), np.linalg.inv(FROM_CHANNELS)))

    def _hold(self, matrices: Any) -> None:
        #: Over [hh, hv, vh, vv], each with a trace of 1.
        self.matrices = matrices / np.trace(matrices, axis1=1, axis2=2).real[:, None, None]
        powers, axes = np.linalg.eigh(self.matrices)
        self.powers = np.maximum(powers.T, 0) + _ROUNDING
        #: (channel, eigenvalue, patch), the smallest eigenvalue first.
        self.axes = np.ascontiguousarray(axes.transpose(1, 2, 0))
        self.roots = [(self.axes * self.powers**half).reshape(4, -1) for half in (0.5, -0.5)]

    def imbalance_start(self, cross_pol_noise: float = 0.0) -> Floats:
        """The imbalances that the patches' null vectors give, whatever their phases and Ω.

        Over dark ground those vectors depend on the noise, here the first of its parameters.
        """
        values = np.zeros(PARAMETERS)
        values[NOISE[0]] = cross_pol_noise
        null, powers = self.axes[:, 0].conj(), self.powers
        if cross_pol_noise:
            white = noise_powers(values[None])[0] ** -0.5
            found, axes = np.linalg.eigh(self.matrices * np.outer(white, white))
            null, powers = (axes[..., 0].conj() * white).T, np.maximum(found.T, 0) + _ROUNDING
        weights = self.counts * (1 - powers[0] / powers[1])
        for group, (i, j), sign in ((PRODUCT, (0, 3), 1), (RATIO, (1, 2), -1)):
            first, second = (weights @ abs(null[k]) ** 2 + _ROUNDING for k in (i, j))
            phase = np.angle(sign * weights @ (null[i] * null[j].conj()))
            values[list(group)] = np.clip(np.log(first / second) / 2, -2, 2), phase
        return values

    def reciprocal_start(self) -> Floats:
        """Likewise where T = Rᵀ: the symmetric part of each null vector is then (R Rᵀ)⁻¹."""
        null, weights = self.axes[:, 0].conj(), self.counts * (1 - self.powers[0] / self.powers[1])
        parts = np.array([null[0], (null[1] + null[2]) / 2, null[3]])
        first, leak, last = np.linalg.eigh(parts * weights @ parts.conj().T)[1][:, -1]
        root = np.sqrt(first * last - leak**2)
        root *= 1 if (root.conjugate() * (first + last)).real > 0 else -1
        values = np.zeros(PARAMETERS)
        with np.errstate(all="ignore"):
            found = np.array([2 * np.log((first + root) / (last + root)), -leak / (last + root)])
        values[[*PRODUCT, *LEAK]] = np.clip(np.nan_to_num(found.view(float)), -4, 4)
        return values

    def learn_trend(self, values: Floats, lowest_order: int = 0) -> None:
        """From the angles under `values`. Fits made before and after cannot be compared."""
        self.trend = None
        near = self.at(values, NOISE[:1])
        variances = near.point.turn_variances * (near.point.misfits + _TAIL * near.scale)
        variances /= _TAIL + _FREEDOM - 1
        self.trend = Trend.through(
            self.places, near.point.turns, variances, near.turn_slopes[0], lowest_order
        )

    def levelled(self, values: Floats) -> Self:
        """With each patch turned onto the trend, under the radar `values`, if they clearly miss it.

        Such structure also varies within a patch, where it meets different ground. That bends the
        null vector in step with the patch's angle, just as crosstalk would.
        """
        if not (self.trend and self.trend.missed):
            return self
        point = self.at(values).point
        back = self.trend.missed * self.trend.left_of(point.turns, point.turn_variances)
        turn = np.tile(np.eye(4), (len(back), 1, 1))
        turn[:, 0, 0] = turn[:, 1, 1] = np.cos(back)
        turn[:, 0, 1], turn[:, 1, 0] = np.sin(back), -np.sin(back)
        (left,), (right,) = inverse_matrices(values[None])
        calibrated = FROM_CHANNELS @ np.kron(left, right.T)
        change, level = np.linalg.inv(calibrated) @ turn @ calibrated, copy(self)
        level._hold(change @ self.matrices @ change.conj().mT)
        return level

    def scale(self, misfits: Floats) -> float:
        """Pixels per look, as the scatter shows it. That includes what no model describes."""
        # A few patches can show that the misfits are too large, but not too small.
        least = self.oversampling if len(misfits) < _ENOUGH_PATCHES else 1e-3
        return max(float(np.median(misfits)) / _MEDIAN_MISFITS[self.trend is not None], least)

    def at(self, values: Floats, free: tuple[int, ...] = ()) -> "Linearised":
        steps = np.vstack([np.zeros(PARAMETERS), _STEP * np.eye(PARAMETERS)[list(free)]])
        return Linearised(self, values, free, *self._residuals(values + steps))

    def fit(self, starts: list[Floats], free: tuple[int, ...], rival: Fit | None = None) -> Fit:
        """Gauss-Newton from the best of `starts`, with the parameters not `free` at zero.

        It gives up once its misfit stays many times that of `rival`.
        """
        trials = np.array(starts) * np.isin(np.arange(PARAMETERS), free)
        misfits = np.sum(self._residuals(trials)[0] ** 2, axis=1)
        here = self.at(trials[np.log1p(misfits / _TAIL).sum(axis=1).argmin()], free)
        for _ in range(_MAX_ROUNDS):
            cost, ahead = here.point.cost(here.scale), here.solve(free)
            # A model that is far off needs no precision to lose.
            if cost - ahead.cost(here.scale) < 0.5 * max(1, here.scale / self.oversampling - 2):
                return ahead
            if rival and np.median(ahead.misfits) > _HOPELESS * np.median(rival.misfits):
                break
            for length in (1, 0.3, 0.05):
                there = self.at(here.values + length * (ahead.values - here.values), free)
                if there.point.cost(here.scale) < cost:
                    break
            else:
                break
            here = there
        return here.solve(free, length=0)

    @np.errstate(all="ignore")
    def _residuals(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """(sets, residuals, patches) for sets of values; also each patch's 2Ω and its variance."""
        left, right = inverse_matrices(values)
        mixing = np.einsum("sij,skl->sikjl", left, right).reshape(-1, 4, 4)
        rows, noise = FROM_CHANNELS[:2] @ mixing, noise_powers(values)
        noisy = rows * noise[:, None]
        (xu, xv), (yu, yv) = (
            (part.swapaxes(0, 1).reshape(-1, 4) @ root).reshape(2, len(values), 4, -1)
            for part, root in zip((rows, noisy), self.roots, strict=True)
        )
        (nu, nuv), (_, nv) = (noisy @ rows.conj().mT).real.transpose(1, 2, 0)[..., None]
        shape = np.array([nu, nv, nuv])
        plain = np.array([_dot(xu, xu), _dot(xv, xv), _dot(xu, xv)])
        inverse = np.array([_dot(yu, yu), _dot(yv, yv), _dot(yu, yv)])

        # Bickel-Bates minimises |x|; from there, one more step minimises |x| |y|.
        level = noise_level(*plain, *shape)
        turns = _axis(plain - level * shape)
        balance = np.sqrt(_across(plain, turns) / _across(inverse, turns))
        both = plain / balance + inverse * balance
        both -= noise_level(*both, *shape) * shape
        turns = _axis(both)
        turns -= np.pi * np.rint((turns - turns[0]) / np.pi)
        cos, sin = np.cos(turns)[:, None], np.sin(turns)[:, None]

        x, y = xv * cos - xu * sin, yv * cos - yu * sin
        gain, size, root = _across(shape, turns), np.sqrt(_dot(y, y)), np.sqrt(2 * self.counts)
        across = x * (root * size / gain)[:, None] - y * (root / size)[:, None]
        # Every eigenvector leaves nothing across; only the weakest one is noise.
        weakest = self.powers[0] / (noise @ abs(self.axes[:, 0]) ** 2)
        excess = np.maximum(root / 2 * np.log(level / weakest) - 4, 0)
        variances = gain / ((both[0] + both[1]) * root**2)
        variances = np.clip(np.nan_to_num(variances, nan=1), _ROUNDING**3, 1)
        others = [excess, self.trend.departures(turns, variances)] if self.trend else [excess]
        residuals = np.concatenate([across.real, across.imag, np.stack(others, axis=1)], axis=1)
        return residuals, turns, variances[0]


class Linearised:
    """The misfit around `values`, to first order in the `free` parameters."""

    def __init__(
        self,
        scene: Reciprocity,
        values: Floats,
        free: tuple[int, ...],
        residuals: Floats,
        turns: Floats,
        turn_variances: Floats,
    ) -> None:
        self.values, self.free, self.residuals = values, free, residuals[0]
        self.jacobian = (residuals[1:] - residuals[0]).reshape(-1, residuals[0].size) / _STEP
        self.turn_slopes = (turns[1:] - turns[0]) / _STEP
        misfits = np.sum(self.residuals**2, axis=0)
        self.point = Fit(
            values,
            (),
            misfits,
            turns[0],
            turn_variances,
            np.eye(0),
            np.zeros(0),
            np.zeros(PARAMETERS),
        )
        self.scale = scene.scale(misfits)
        weights = (_TAIL + _FREEDOM) / (_TAIL * self.scale + misfits)
        weighted = self.jacobian * np.tile(weights, len(self.residuals))
        self.normal, self.gradient = weighted @ self.jacobian.T, weighted @ self.residuals.ravel()
        if_angles_known = np.diag(self.normal) + self.turn_slopes**2 @ (weights / turn_variances)
        self.feigned = np.zeros(PARAMETERS)
        self.feigned[list(free)] = if_angles_known * _FREEDOM * self.scale / np.median(scene.counts)

    def solve(self, free: tuple[int, ...], length: float = 1) -> Fit:
        """The fit that one step predicts, with only these of the parameters moving."""
        at, prior = [self.free.index(index) for index in free], PRIOR[list(free)] ** -2
        normal, values = self.normal[np.ix_(at, at)], self.values.copy()
        slope = self.gradient[at] + prior * values[list(free)]
        step = -length * np.linalg.solve(normal + np.diag(prior), slope)
        values[list(free)] += step
        residuals = self.residuals + (step @ self.jacobian[at]).reshape(self.residuals.shape)
        variances = self.point.turn_variances
        return Fit(
            values,
            free,
            np.sum(residuals**2, axis=0),
            self.point.turns + step @ self.turn_slopes[at],
            variances,
            np.linalg.inv(_less(normal, self.feigned[list(free)]) + np.diag(prior)),
            mean_angle(self.turn_slopes[at], variances),
            self.feigned,
        )


def mean_angle(turns: Floats, variances: Floats) -> Any:
    """Degrees of Ω, averaged along the last axis much as the map averages it."""
    weights = 1 / np.maximum(variances, np.median(variances))
    return np.degrees(turns @ weights / weights.sum()) / 2


def _less(normal: Floats, diagonal: Floats) -> Floats:
    """The normal matrix less a diagonal one, with no eigenvalue below zero."""
    sizes = np.sqrt(diagonal) + 1e-30
    eigenvalues, axes = np.linalg.eigh(normal / np.outer(sizes, sizes))
    axes = axes * sizes[:, None]
    return np.asarray(axes * np.maximum(eigenvalues - 1, 0) @ axes.T)


def _axis(matrix: Floats) -> Floats:
    """The direction of the larger eigenvector of [[m0, m2], [m2, m1]], in radians."""
    return np.asarray(np.arctan2(2 * matrix[2], matrix[0] - matrix[1]) / 2)


def _across(matrix: Floats, turns: Floats) -> Floats:
    """That matrix's power at right angles to the direction `turns`."""
    cos, sin = np.cos(turns), np.sin(turns)
    return np.asarray(matrix[1] * cos**2 + matrix[0] * sin**2 - 2 * matrix[2] * cos * sin)


def _dot(x: Any, y: Any) -> Floats:
    """Re(x·y*) along the middle of three axes."""
    pairs = np.einsum("skp,skp->sp", x.view(float), y.view(float))
    return np.asarray(pairs[:, ::2] + pairs[:, 1::2])
