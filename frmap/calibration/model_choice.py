"""Which radar model to believe, and how far the angle depends on that choice."""

import math
from dataclasses import dataclass, replace

import numpy as np

from frmap.arrays import Floats
from frmap.calibration.distortion import (
    LEAK,
    NOISE,
    PARAMETERS,
    PRODUCT,
    RATIO,
    TWIST,
    UNEQUAL_LEAK,
    Distortion,
)
from frmap.calibration.reciprocity import PRIOR, Fit, Reciprocity, holds_signal, mean_angle
from frmap.calibration.record import Calibration
from frmap.polarimetry.terms import FROM_CHANNELS, Sums, change_basis
from frmap.settings import CalibrationModel


@dataclass(frozen=True)
class _Model:
    name: str
    free: tuple[int, ...]
    #: The chi-square that it must gain over a perfect radar.
    price: float


# Each price is about what chance gains over the next simpler model once in a thousand scenes.
# Crosstalk costs 8 more than imbalance, as products leak little: odds of 1 to 50 where both fit.
_PERFECT = (_Model("none", (), 0), _Model("none", NOISE[:1], 10), _Model("none", NOISE, 22))
_DISTORTED = (
    _Model("imbalance", RATIO, 18),
    _Model("reciprocal", LEAK, 26),
    _Model("imbalance", RATIO + PRODUCT, 30),
    _Model("reciprocal", PRODUCT + LEAK, 38),
    _Model("general", RATIO + PRODUCT + TWIST, 42),
    _Model("general", RATIO + PRODUCT + LEAK + UNEQUAL_LEAK + TWIST, 60),
)
#: A model within this chi-square of the best, at odds of 1 in 1000, still fits.
_STILL_FITS = 14.0
#: How much crosstalk natural ground feigns, by not being quite reflection-symmetric.
_GROUND_LEAK = 0.03
#: -20 dB, the most that a radar is taken to leak unnoticed.
_WORST_LEAK = 0.1


@dataclass(frozen=True)
class _Candidate:
    model: _Model
    fit: Fit
    distortion: Distortion
    #: Chi-square with all prices; the lowest is the most probable.
    score: float
    #: The crosstalk that the calibrated scene still seems to hold.
    leak: float = 0.0


def calibrate(
    patches: Sums, places: Floats, wanted: CalibrationModel, oversampling: float
) -> Calibration:
    """The radar that all terms of each patch, (terms, patches), show."""
    filled = holds_signal(patches, oversampling)
    named = "none" if wanted == "auto" else wanted
    perfect = Calibration(named, Distortion.from_parameters(np.zeros(PARAMETERS)))
    if not filled.any():
        return perfect
    scene = Reciprocity(patches[:, filled], places[:, filled], oversampling)
    if (error := _error_if_clean(scene)) is not None:
        return replace(perfect, angle_std=error)

    candidates = _fit_all(scene, wanted)
    best = candidates[0]
    allowed = [c for c in candidates if wanted == "auto" or c.model.name in ("none", wanted)]
    chosen = next(c for c in allowed if c.distortion.believable)
    refused = allowed[0].score < chosen.score - _STILL_FITS
    outdone = best.score < chosen.score - 2 * _STILL_FITS and best not in allowed
    untouched = next(c for c in allowed if not c.model.free)
    # A model that does not hold is still applied if it brings the angle nearer to the best one's.
    if refused or (outdone and _apart(untouched.fit, best.fit) <= _apart(chosen.fit, best.fit)):
        chosen, refused = untouched, True

    rivals = [
        c
        for c in candidates
        if c.score < chosen.score + _STILL_FITS and (c.distortion.believable or c is best)
    ]
    # Unequal noise that did not show may still be there, and so may a gentle trend.
    scene.learn_trend(chosen.fit.values, lowest_order=2)
    free = tuple(sorted({*chosen.model.free, *NOISE}))
    own = scene.at(chosen.fit.values, free).solve(free, length=0).angle_std
    # Wide enough that each rival lies within as many standard deviations as its odds allow.
    error = max(
        math.hypot(
            _apart(c.fit, chosen.fit), own if c is chosen else c.fit.angle_std, _unseen_rotation(c)
        )
        / math.sqrt(1 + max(c.score - chosen.score, 0))
        for c in rivals
    )
    distorted = chosen.model.name != "none"
    return Calibration(
        chosen.model.name if distorted else named,
        chosen.distortion,
        angle_std=error,
        spread=max(_apart(c.fit, chosen.fit) for c in rivals),
        worst_case=_shift_by_leak(chosen, _WORST_LEAK) if distorted else 0.0,
        refused=refused,
        outdone=outdone,
    )


def _error_if_clean(scene: Reciprocity) -> float | None:
    """What unequal noise may add to the angle's error, or None unless the radar looks perfect.

    One linearisation predicts the gain of every model, so a clean scene needs no iteration.
    """
    scene.learn_trend(np.zeros(PARAMETERS))
    near = scene.at(np.zeros(PARAMETERS), tuple(range(PARAMETERS)))
    fits = [(near.solve(model.free), model.price) for model in _PERFECT[1:] + _DISTORTED]
    fits.append((scene.at(scene.imbalance_start()).point, _DISTORTED[0].price))
    cost = near.point.cost(near.scale)
    behind = [fit.cost(near.scale) + price - cost for fit, price in fits]
    if min(behind) < 0:
        return None
    noisy = fits[0][0]
    if behind[0] < _STILL_FITS / 2:
        return math.hypot(_apart(noisy, near.point), noisy.angle_std) / math.sqrt(1 + behind[0])
    # Unequal noise that would have shown, and did not, is as unlikely as it is well bounded.
    unbounded = abs(float(noisy.slopes[0])) * PRIOR[NOISE[0]]
    return noisy.angle_std**2 / unbounded if unbounded else 0.0


def _fit_all(scene: Reciprocity, wanted: CalibrationModel) -> list[_Candidate]:
    """Every model, the most probable first."""
    scene.trend = None
    starts = [np.zeros(PARAMETERS), scene.imbalance_start(), scene.reciprocal_start()]
    # The trend and the kind of noise are settled first, under a radar that surely fits.
    first = [_fit_imbalance(scene, starts[1])]
    first.append(scene.fit(starts[::2], PRODUCT + LEAK + NOISE, first[0]))
    radar = min(first, key=lambda fit: fit.cost(scene.oversampling))
    scene.learn_trend(radar.values)
    scene = scene.levelled(radar.values)
    noises = {
        kind: scene.fit([radar.values], radar.free[: -len(NOISE)] + kind.free) for kind in _PERFECT
    }
    scale = scene.scale(noises[_PERFECT[-1]].misfits)
    noise = min(
        noises, key=lambda k: noises[k].cost(scale) + k.price + _chance_gain(noises[k], scale)
    )

    models = [
        *_PERFECT,
        *(_Model(m.name, m.free + noise.free, m.price + noise.price) for m in _DISTORTED),
    ]
    starts += [fit.values for fit in (*first, noises[noise])]
    fits: list[Fit] = []
    for model in models:
        rival = None if model.name == wanted else noises[noise]
        fits.append(scene.fit([*starts, *(fit.values for fit in fits[-1:])], model.free, rival))
    scale = min(scene.scale(fit.misfits) for fit in fits)
    candidates = []
    for model, fit in zip(models, fits, strict=True):
        distortion = Distortion.from_parameters(fit.values)
        leak = _apparent_leak(scene, distortion)
        # Heavy-tailed, so the ground settles ties between models and cannot overrule the data.
        ground = 6 * math.log1p((leak / _GROUND_LEAK) ** 2 / 4)
        score = fit.cost(scale) + model.price + ground + _chance_gain(fit, scale)
        candidates.append(_Candidate(model, fit, distortion, score, leak))
    return sorted(candidates, key=lambda candidate: candidate.score)


def _fit_imbalance(scene: Reciprocity, closed_form: Floats) -> Fit:
    """From three kinds of start, since the one with the least misfit may lead to a worse minimum.

    The closed form's f1 f2 is only speckle at a small angle, and unequal noise bends all of it.
    """
    free = RATIO + PRODUCT + TWIST + NOISE
    best = scene.fit([closed_form], free)
    ratio_alone = closed_form * np.isin(np.arange(PARAMETERS), RATIO)
    noisy = [scene.imbalance_start(spreads * PRIOR[NOISE[0]]) for spreads in (-1.5, 1.5)]
    for starts in ([np.zeros(PARAMETERS), ratio_alone], noisy):
        other = scene.fit(starts, free, best)
        best = min(best, other, key=lambda fit: fit.cost(scene.oversampling))
    return best


def _chance_gain(fit: Fit, scale: float) -> float:
    """What parameters that have no effect can still gain, by bending the model to the speckle.

    That is so of noise ratios on uniform ground, and of imbalances near Ω = 0 or 45°.
    """
    gain = 4 * math.sqrt(fit.feigned[list(NOISE[1:])] @ fit.values[list(NOISE[1:])] ** 2)
    for group, lever in ((PRODUCT, np.sin), (RATIO, np.cos)):
        if group[0] in fit.free:
            signal = np.mean(lever(fit.turns) ** 2 / (fit.turn_variances * scale))
            gain += 4 * math.sqrt(len(fit.turns)) / max(signal, 1) ** 2
    return float(gain)


def _apparent_leak(scene: Reciprocity, distortion: Distortion) -> float:
    """Crosstalk δ adds 2δ u to b. Most ground does not, once a is allowed for."""
    rows = FROM_CHANNELS @ np.kron(distortion.left, distortion.right.T)
    c = change_basis(scene.matrices, rows)
    turn = np.arctan2(2 * c[:, 0, 1].real, (c[:, 0, 0] - c[:, 1, 1]).real) / 2
    axis = np.array([np.cos(turn), np.sin(turn)]).T
    ua, ub = (np.sum(axis * c[:, :2, k], axis=1) for k in (2, 3))
    uu = np.einsum("pi,pij,pj->p", axis, c[:, :2, :2].real, axis)
    aa, ab = c[:, 2, 2].real + 1e-9, c[:, 2, 3]
    power = np.maximum(uu - abs(ua) ** 2 / aa, 0) + 1e-9
    leaks = (ub - ua * ab / aa) / (2 * power)
    # Beyond 45° the axis turns over, so take the sign that agrees with the scene's mean.
    leaks *= np.sign(np.cos(turn - np.angle(np.sum(np.exp(2j * turn))) / 2))
    # Ground with little cross-pol power of its own, such as water, can feign the least.
    own = np.maximum(c[:, 3, 3].real - abs(ab) ** 2 / aa - 4 * power * abs(leaks) ** 2, 0)
    return float(abs(np.average(leaks, weights=power / (own + 1e-3 * power))))


def _apart(one: Fit, other: Fit) -> float:
    """The difference between two fits' mean angles in degrees, whichever sign each took."""
    differences = (np.angle(np.exp(2j * (one.turns - s * other.turns))) / 2 for s in (1, -1))
    nearer = min(differences, key=lambda turns: float(np.mean(abs(turns))))
    return abs(float(mean_angle(nearer, other.turn_variances)))


def _shift_by_leak(candidate: _Candidate, leak: float) -> float:
    """The most that crosstalk of this size can move the angle without showing, in degrees."""
    f1, f2 = candidate.distortion.imbalances
    # To first order it is a rotation where the paths differ; to second order it scales sin 2Ω.
    sine = abs(np.sin(np.angle(np.sum(np.exp(2j * candidate.fit.turns))) / 2))
    scaled = np.arcsin(sine) - np.arcsin(sine / (1 + 2 * leak**2))
    return math.degrees(leak * abs(1 / f1 - 1 / f2) / 4 + scaled / 2)


def _unseen_rotation(candidate: _Candidate) -> float:
    """The likely size, in degrees, of the rotation that goes with a fitted twist.

    They are the real and imaginary parts of one number of unknown phase. So the rotation has a
    Cauchy distribution as wide as the twist, which the ground's bound on crosstalk cuts off.
    """
    fit = candidate.fit
    if TWIST[0] not in fit.free:
        return 0.0
    at = fit.free.index(TWIST[0])
    twist = math.degrees(math.sqrt(fit.values[TWIST[0]] ** 2 + fit.covariance[at, at]))
    leak = math.hypot(candidate.leak, abs(candidate.distortion.crosstalk), _GROUND_LEAK)
    return math.sqrt(twist * max(twist, _shift_by_leak(candidate, leak)))
