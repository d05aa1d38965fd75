"""Fitting one radar to the scene, and its change across the swath."""

from dataclasses import dataclass

import numpy as np

from frmap.arrays import Flags, Floats
from frmap.calibration.distortion import PARAMETERS, PRODUCT, RATIO, Distortion, Matrix
from frmap.calibration.likely_radar import (
    NullVectors,
    Radars,
    imbalance_of,
    reciprocal_of,
    starts_for,
)
from frmap.calibration.null_vectors import (
    LEAKAGE_TERMS,
    E,
    coordinates,
    mean_turn,
    null_vector,
    principal_turn,
    turned,
)
from frmap.calibration.range_profile import denoised
from frmap.calibration.reciprocity import LEAKAGE, MISFIT_SHARE, NOISE, Evidence, Patches, weigh
from frmap.calibration.unequal_noise import noise_ratios
from frmap.polarimetry.terms import FROM_CHANNELS, change_basis
from frmap.significance import RADAR_SIGMAS, chi_square_sigmas

EVERY_TERM = np.ones(PARAMETERS, bool)

#: The rounds end once the next would move no bin's 2Ω or leakage by more than this.
_SETTLED, _MOST_ROUNDS = 3e-3, 8
#: A null vector is fitted to within this, however many looks it has.
_LEAST_STD = 1e-4
#: A start is given up if it leaves this many times the noise in e that another leaves: for the
#: whole scene, and for one bin, which has far fewer looks.
_NOISIER, _NOISIER_IN_BIN = 1.25, 2.0


@dataclass(frozen=True)
class SwathFit:
    #: The parameters of the typical radar, and of each range bin's.
    typical: Floats
    by_bin: Floats
    #: The logarithms of each bin's noise ratios.
    noise: Floats
    #: The typical null vector, and by how many standard deviations it is not a perfect radar's.
    null: NullVectors
    sigmas: float
    #: Every optimum for the typical radar, the best first.
    optima: Radars
    #: The error that speckle and the noise ratios leave in 2Ω.
    turn_std: float
    #: The usual error of one bin's τ.
    twist_std: float
    #: Each bin's precision of 2Ω.
    weights: Floats

    @property
    def plain_turn(self) -> float:
        """2Ω as it would be measured with no calibration."""
        assert self.null.ground is not None
        seen = change_basis(self.null.ground, FROM_CHANNELS).real
        return float(principal_turn(seen[0, 0], seen[1, 1], seen[0, 1]))


def fit_swath(patches: Patches) -> SwathFit:
    """Each round measures every bin's null vector under the radar so far, and explains it."""
    typical, by_bin = _first_guess(patches)
    noise = np.zeros((len(by_bin), 3))
    for _ in range(_MOST_ROUNDS):
        rows = Distortion.from_parameters(by_bin).rows
        fit = _next_round(weigh(patches, rows, noise), rows, typical, by_bin, noise)
        changes = np.hstack([fit.by_bin - by_bin, (fit.noise - noise) / 3])
        typical, by_bin, noise = fit.typical, fit.by_bin, fit.noise
        if np.average(np.sum(changes**2, axis=1), weights=fit.weights) < _SETTLED**2:
            break
    return fit


def _next_round(
    evidence: Evidence, rows: Matrix, typical: Floats, by_bin: Floats, noise: Floats
) -> SwathFit:
    ratios = noise_ratios(noise, evidence)
    by_patch, leakage = evidence.solved(ratios.values - noise)
    nulls = null_vector(rows, evidence.mean_of_bins(by_patch), leakage)
    weights, covariances = evidence.turn_precisions.sum(axis=0) + 1e-30, evidence.leakage_covariance
    precisions = 1 / np.diagonal(covariances, axis1=1, axis2=2) * (weights > 1e-9)[:, None]

    def across_the_swath(values: Floats) -> tuple[Matrix, Floats, Floats, Floats]:
        """Under this radar: its rows, each bin's 2Ω, the typical leakage, and the rest of it."""
        rows = Distortion.from_parameters(values).rows
        near = mean_turn(coordinates(nulls, rows, 0.0)[0], weights)
        turns, leakage = coordinates(nulls, rows, near)
        profile = denoised(leakage, precisions)
        usual = np.median(profile[weights > 1e-9], axis=0)
        return rows, turns, usual, profile - usual

    # The error of a mean over the bins, and what the noise ratios add to it.
    shares = precisions / precisions.sum(axis=0)
    by_noise = np.einsum("bi,bij->ij", shares, evidence.leakage_by_noise)
    of_speckle = evidence.doubt * np.einsum("bi,bij,bj->ij", shares, covariances, shares)
    of_speckle += _LEAST_STD**2 * np.eye(LEAKAGE_TERMS)
    # Only the cross-pol noise is so often unequal that it may excuse a leakage without being shown.
    excuses, of_ratios = by_noise * (ratios.shown | [True, False, False]), ratios.covariance()
    covariance = of_speckle + excuses @ of_ratios @ excuses.T
    slopes = np.average(evidence.mean_of_bins(evidence.turn_slopes), axis=0, weights=weights)
    noise_slopes = slopes[NOISE] + slopes[LEAKAGE] @ by_noise

    rows, turns, leakage, _ = across_the_swath(typical)
    turn = mean_turn(turns, weights)
    frame = turned(rows, turn)
    back = np.linalg.inv(frame)
    ground = back @ evidence.ground @ back.conj().T
    frame[E] = null_vector(rows, turn, leakage)
    null = NullVectors(frame[None], covariance, ground)
    sigmas = _sigmas_from_perfect(null, turn) if not typical.any() else np.inf
    if sigmas > RADAR_SIGMAS:
        optima = best_first(null.fit(np.vstack([starts_for(frame[E]), typical]), EVERY_TERM))
        variance = slopes[LEAKAGE] @ of_speckle @ slopes[LEAKAGE]
        variance += noise_slopes @ of_ratios @ noise_slopes
    else:
        optima = Radars(np.zeros((1, PARAMETERS)), np.array([turn]), np.zeros(1), np.zeros(1))
        unseen = ratios.if_perfect(leakage, by_noise, of_speckle).covariance()
        variance = slopes[NOISE] @ unseen @ slopes[NOISE]
    turn_std = float(np.sqrt(variance))

    best = optima.values[0]
    rows, turns, _, changes = across_the_swath(best)
    starts = by_bin - typical + best
    by_bin = _bin_radars(rows, turns, changes, starts, best) if changes.any() else 0 * starts + best
    twist_std = float(np.median(precisions[weights > 1e-9, 0]) ** -0.5)
    return SwathFit(best, by_bin, ratios.values, null, sigmas, optima, turn_std, twist_std, weights)


def best_first(radars: Radars) -> Radars:
    """The priors' tails reach radars that cannot work, so those count only if no other fits."""
    believable = Distortion.from_parameters(radars.values).believable
    costs = np.nan_to_num(radars.costs, nan=np.inf) + 2 * RADAR_SIGMAS**2 * ~believable
    return Radars(*(each[np.argsort(costs)] for each in radars._replace(costs=costs)))


def _sigmas_from_perfect(null: NullVectors, turn: float) -> float:
    perfect = Distortion.from_parameters(np.zeros(PARAMETERS)).rows
    leakage = coordinates(null.frames[0, E], perfect, turn)[1]
    square = leakage @ np.linalg.solve(null.covariance, leakage)
    return float(chi_square_sigmas(square / LEAKAGE_TERMS, LEAKAGE_TERMS))


def _bin_radars(
    rows: Matrix, turns: Floats, changes: Floats, starts: Floats, typical: Floats
) -> Floats:
    """The radar nearest to the typical one that has each bin's null vector."""
    frames = turned(rows, turns)
    frames[:, E] = null_vector(rows, turns, changes)
    nulls = NullVectors(frames, _LEAST_STD**2 * np.eye(LEAKAGE_TERMS))
    return nulls.fit(starts, EVERY_TERM, typical).values


def _first_guess(patches: Patches) -> tuple[Floats, Floats]:
    """A perfect radar, except where another leaves far less noise in e.

    Newton's steps find the nearest combination of channels that is uncorrelated with the others.
    After a phase error of over 90° that is the cross-pol, and not the noise.
    """
    powers, axes = np.linalg.eigh(patches.matrices)
    nulls = axes[..., 0].conj()
    weights = patches.counts * (1 - (powers[..., 0] + 1e-9) / (powers[..., 1] + 1e-9))

    def noise_in_e(values: Floats) -> Floats:
        """The logarithm of its ratio to the least that any combination holds, in each patch."""
        rows = Distortion.from_parameters(values).rows[..., :2, :]
        seen = (rows @ patches.matrices @ rows.conj().mT).real
        turns = principal_turn(seen[..., 0, 0], seen[..., 1, 1], seen[..., 0, 1])
        cos, sin = np.cos(turns), np.sin(turns)
        e = cos[..., None] * rows[..., 1, :] - sin[..., None] * rows[..., 0, :]
        shares = abs(np.einsum("tbi,tbik->tbk", e, axes)) ** 2
        power = np.sum(shares * powers, axis=-1) / shares.sum(axis=-1)
        floor = MISFIT_SHARE * powers[..., -1] + 1e-9
        return np.asarray(np.log((power + floor) / (powers[..., 0] + floor)))

    def better(other: Floats, excess: Floats, axis: int | None) -> tuple[Flags, Floats]:
        left = noise_in_e(other)
        gain = np.sum(weights * (excess - left), axis) / (np.sum(weights, axis) + 1e-30)
        return gain > np.log(_NOISIER if axis is None else _NOISIER_IN_BIN), left

    typical = np.zeros(PARAMETERS)
    excess = noise_in_e(typical)
    pooled = np.linalg.eigh(np.tensordot(weights, patches.matrices, 2))[1][:, 0].conj()
    kinds = imbalance_of(nulls.reshape(-1, 4), weights.ravel()), reciprocal_of(pooled)
    whole = min(kinds, key=lambda values: np.sum(weights * noise_in_e(values)))
    wins, left = better(whole, excess, None)
    if wins:
        typical, excess = whole, left
    own = imbalance_of(nulls, weights)
    phases = [RATIO[1], PRODUCT[1]]
    own[:, phases] -= 2 * np.pi * np.rint((own - typical)[:, phases] / (2 * np.pi))
    return typical, np.where(better(own, excess, 0)[0][:, None], own, typical)
