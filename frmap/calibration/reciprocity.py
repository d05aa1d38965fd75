"""How far the patches of each range bin are from reciprocal ground, under a given calibration.

Once the radar is right, e holds only noise, and so is uncorrelated with s, a and b. Each patch has
its own Ω, ground and noise level. This is one Newton step on those correlations, for each bin.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from frmap.arrays import Flags, Floats
from frmap.calibration.distortion import NOISE_PATTERNS, Matrix, noise_powers
from frmap.calibration.null_vectors import (
    LEAKAGE_TERMS,
    SIGNALS,
    B,
    E,
    S,
    close_to,
    mean_turn,
    principal_turn,
    turned,
)
from frmap.polarimetry.noise import noise_level

#: The unknowns of a bin are its leakage, and then the changes of the three noise ratios.
LEAKAGE, NOISE = slice(0, LEAKAGE_TERMS), slice(LEAKAGE_TERMS, LEAKAGE_TERMS + 3)

#: The floor for misfit: no patch follows the model to better than -30 dB of its own signal.
MISFIT_SHARE = 1e-3
#: The degrees of freedom of Student's distribution, so that a bad patch spoils only itself.
_TAIL = 8.0
#: The median of chi-square with five degrees of freedom.
_MEDIAN_MISFIT = 4.3515
#: With fewer patches, their scatter may raise the stated errors but not lower them.
_ENOUGH_PATCHES = 30
#: No patch weighs more than this many of those at the upper quartile.
_MOST_WEIGHT = 4.0
#: A shared misfit is sought in this many groups of bins, and is clear if it has this variance.
_GROUPS, _CLEAR_RATIO = 16, 1.5
#: A step stays within about this much, where the patches say nothing of a term.
_LONGEST_STEP = 0.5


class Patches(NamedTuple):
    """Arrays are over (rows along the track, range bins)."""

    #: The covariance of [hh, hv, vh, vv], with a trace of 1.
    matrices: Matrix
    #: Valid pixels. It is 0 for a patch that is not to be used.
    counts: Floats
    #: The trace for one valid pixel, before it was scaled.
    powers: Floats


@dataclass(frozen=True)
class Evidence:
    """What the patches say of the unknowns of each range bin."""

    #: Each patch's normal equations, whatever its own angle, with the gradient as a last column.
    equations: Floats
    #: Over the patches: 2Ω, its precision, and what it gains with each unknown.
    turns: Floats
    turn_precisions: Floats
    turn_slopes: Floats
    #: The independent looks of each patch, as far as it is trusted.
    looks: Floats
    #: The ground's covariance over [s, e, a, b], mostly from where it has little cross-pol.
    ground: Matrix

    @cached_property
    def normal(self) -> Floats:
        return np.asarray(self.equations[..., :-1, :-1].sum(axis=0))

    @cached_property
    def gradient(self) -> Floats:
        return np.asarray(self.equations[..., :-1, -1].sum(axis=0))

    @cached_property
    def doubt(self) -> float:
        """The factor on the variance of whatever is averaged over the whole swath.

        Ghosts, or an angle that changes within the patches, give neighbouring bins the same misfit.
        """
        # The misfit that each bin's own leakage leaves, and its slope with each noise ratio.
        changes = np.zeros((len(self.normal), self.equations.shape[-1], 4))
        changes[:, LEAKAGE_TERMS:] = np.eye(4)
        changes[:, LEAKAGE, :3] = self.leakage_by_noise
        changes[:, LEAKAGE, 3] = -_times(self.leakage_covariance, self.gradient[:, LEAKAGE])
        of_leakage = self.equations[..., LEAKAGE, :]
        left, normal = (in_groups(x) for x in (of_leakage @ changes, of_leakage[..., LEAKAGE]))
        squares = np.sum(left.mT @ np.linalg.solve(_damped(normal), left), axis=0)
        explained = squares[:, 3:, :3] @ np.linalg.solve(
            _damped(squares[:, :3, :3]), squares[:, :3, 3:]
        )
        rows = np.count_nonzero(in_groups(self.turn_precisions) > 1e-9, axis=0)
        freedom = np.maximum(LEAKAGE_TERMS * (rows - 1) - 3, 0).sum()
        return doubt_from(squares[:, 3, 3].sum() - explained.sum(), freedom, len(rows))

    @cached_property
    def leakage_covariance(self) -> Floats:
        return np.linalg.inv(_damped(self.normal[:, LEAKAGE, LEAKAGE])).astype(float)

    @cached_property
    def leakage_by_noise(self) -> Floats:
        """What the leakage gains with each noise ratio, as (bins, leakage, ratios)."""
        return np.asarray(-self.leakage_covariance @ self.normal[:, LEAKAGE, NOISE])

    def of_noise(self) -> tuple[Floats, Floats]:
        """The normal equations of the noise ratios, whatever each bin's leakage."""
        across = self.leakage_by_noise.mT
        normal = self.normal[:, NOISE, NOISE] + across @ self.normal[:, LEAKAGE, NOISE]
        gradient = self.gradient[:, NOISE] + _times(across, self.gradient[:, LEAKAGE])
        return normal / self.doubt, gradient / self.doubt

    def solved(self, noise_change: Floats) -> tuple[Floats, Floats]:
        """Each patch's 2Ω and each bin's leakage, if its noise ratios change by so much."""
        leakage = _times(self.leakage_covariance, self.gradient[:, LEAKAGE])
        leakage += _times(self.leakage_by_noise, noise_change)
        moved = np.sum(self.turn_slopes * np.hstack([leakage, noise_change]), axis=-1)
        return self.turns + moved, leakage

    def mean_of_bins(self, by_patch: NDArray[Any]) -> NDArray[Any]:
        shares = self.turn_precisions / (self.turn_precisions.sum(axis=0) + 1e-300)
        return np.asarray(np.einsum("tb,tb...->b...", shares, by_patch))


def in_groups(by_patch: Floats) -> Floats:
    """Summed over neighbouring bins, which are along the second axis."""
    bins = by_patch.shape[1]
    return np.add.reduceat(by_patch, np.arange(0, bins, -(-bins // _GROUPS)), axis=1)


def doubt_from(chi_square: float, freedom: int, groups: int) -> float:
    """From the misfit of groups of bins. What is clear of it may be shared by all the groups."""
    ratio = max(chi_square / freedom, 1) if freedom else 1
    return float(ratio + max(ratio - _CLEAR_RATIO, 0) * groups)


def weigh(patches: Patches, rows: Matrix, noise_ratios: Floats) -> Evidence:
    """`rows` and `noise_ratios` are each bin's calibration and noise so far."""
    powers = noise_powers(noise_ratios)
    patterns = np.vstack([np.ones(4), NOISE_PATTERNS])[:, None] * powers
    noises = rows * patterns[..., None, :] @ rows.conj().mT
    seen = rows @ patches.matrices @ rows.conj().mT
    turns, middle = _turns(seen, noises[0], patches.counts)
    seen, noise = (turned(turned(each, turns).mT, turns).mT for each in (seen, noises[0]))

    # The correlations of e, and what each unknown adds to them. The signals are first cleared of
    # the noise that they share with e, so that their own speckle is unrelated to the correlations.
    level = (seen[..., E, E] / noise[..., E, E]).real[..., None, None]
    shared = noise[..., SIGNALS, E, None] / noise[..., [E], E, None]
    correlations = (seen - level * noise)[..., None, E, SIGNALS]
    of_noise = level * (
        noise[..., SIGNALS, :][..., SIGNALS] - shared * noise[..., None, E, SIGNALS]
    )
    signal = (seen - level * noise)[..., SIGNALS, :][..., SIGNALS]
    signal -= shared * correlations + (shared * correlations).conj().mT
    # At the bin's mean angle, so that these slopes do not follow the error of a patch's own.
    shapes = turned(turned(noises, middle).mT, middle).mT[..., E, :]
    of_e = shapes[1:] - shapes[1:, :, [E]] / shapes[0, :, [E]].T * shapes[0]
    by_leakage = np.stack([signal, 1j * signal], axis=-2).reshape(*turns.shape, 6, 3)
    by_noise = level * np.moveaxis(of_e[..., SIGNALS], 0, -2)
    terms = np.concatenate([by_leakage, by_noise, correlations], axis=-2)

    floor = MISFIT_SHARE * seen[..., S, S].real
    weights = 2 * patches.counts / (seen[..., E, E].real + floor + np.finfo(float).tiny ** 0.25)
    floor += weights * _stray_noise(level[..., 0, 0], patches) ** 2 + 1e-9
    spread = signal + of_noise + floor[..., None, None] * np.eye(3)
    products = (terms @ np.linalg.inv(spread) @ terms.conj().mT).real * weights[..., None, None]

    # The first unknown is the patch's own angle, and the last column is its correlations.
    precisions = products[..., 0, 0] + 1e-30
    slopes = products[..., 0, 1:] / precisions[..., None]
    products = products[..., 1:, 1:] - slopes[..., None] * products[..., None, 0, 1:]
    # A bright target can be precise and wrong, so no patch may outweigh the good ones by much.
    used = patches.counts > 0
    trust = _trust(products, used)
    trust *= np.minimum(1, _MOST_WEIGHT * np.quantile(precisions[used], 0.75) / precisions)
    return Evidence(
        equations=trust[..., None, None] * products,
        turns=turns + slopes[..., -1],
        turn_precisions=trust * precisions,
        turn_slopes=-slopes[..., :-1],
        looks=trust * patches.counts,
        ground=np.tensordot(_symmetry_weights(seen, trust * patches.counts), seen, 2),
    )


def _turns(seen: Matrix, noise: Matrix, counts: Floats) -> tuple[Floats, Floats]:
    """Each patch's 2Ω, and the mean of each bin, to which they lie close."""
    terms, shape = (each[..., [0, 1, 0], [0, 1, 1]].real for each in (seen, noise))
    level = noise_level(*np.moveaxis(terms, -1, 0), *shape.T)
    uu, vv, uv = np.moveaxis(terms - level[..., None] * shape, -1, 0)
    turns = principal_turn(uu, vv, uv)
    middle = mean_turn(turns, counts * (uu + vv) / (level + MISFIT_SHARE), axis=0)
    return close_to(middle, turns), middle


def _symmetry_weights(seen: Matrix, looks: Floats) -> Floats:
    """Ground with little cross-pol of its own, such as water, can feign the least crosstalk."""
    signal, cross = seen[..., S, S].real + 1e-9, seen[..., B, B].real
    weights = looks / (cross - abs(seen[..., S, B]) ** 2 / signal + MISFIT_SHARE * signal)
    return np.asarray(weights / weights.sum())


def _stray_noise(levels: Floats, patches: Patches) -> Floats:
    """What a patch holds beyond the quiet ones of its bin, and beyond chance.

    Ambiguities add such noise. Its polarisation is unknown, and more looks do not lessen that.
    """
    used = patches.counts > 0
    ranked = np.sort(np.where(used, levels * patches.powers, np.inf), axis=0)
    quiet = ranked[used.sum(axis=0) // 4, np.arange(used.shape[1])]
    chance = 1 + 3 / np.sqrt(np.maximum(patches.counts, 1))
    return np.asarray(np.maximum(levels - chance * quiet / patches.powers, 0))


def _trust(products: Floats, used: Flags) -> Floats:
    """The factor on each patch's weight that the scatter within its bin calls for.

    It stands for the pixels per look, and for whatever else the model does not describe.
    """
    if (freedom := 1 - np.count_nonzero(used.any(axis=0)) / np.count_nonzero(used)) == 0:
        return np.ones(used.shape)
    trust = np.ones(used.shape)
    for _ in range(2):
        totals = np.einsum("tb,tbij->bij", trust, products)
        normal, gradient = _damped(totals[:, LEAKAGE, LEAKAGE]), totals[:, LEAKAGE, -1:]
        left = np.zeros(totals.shape[:2])
        left[:, LEAKAGE], left[:, -1] = -np.linalg.solve(normal, gradient)[..., 0], 1
        misfits = np.maximum(
            np.einsum("tbij,bij->tb", products, left[:, None] * left[..., None]), 0
        )
        scale = float(np.median(misfits[used]) / (_MEDIAN_MISFIT * freedom))
        scale = max(scale, 1 if np.count_nonzero(used) < _ENOUGH_PATCHES else MISFIT_SHARE)
        trust = (_TAIL + LEAKAGE_TERMS) / (_TAIL * scale + misfits)
    # Such weights would count a normal patch a little too high.
    return trust * _TAIL / (_TAIL + 2)


def _damped(normal: Floats) -> Floats:
    return normal + np.eye(normal.shape[-1]) / _LONGEST_STEP**2


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])
