"""The radar that a sample shows, and how far it leaves the angle in doubt."""

import math
from dataclasses import replace

import numpy as np

from frmap.arrays import Floats
from frmap.calibration.distortion import (
    LEAK,
    PARAMETERS,
    PRODUCT,
    RATIO,
    TWIST,
    Distortion,
    noise_powers,
)
from frmap.calibration.likely_radar import OPPOSITE, TAIL, USUAL_LEAK, Radars, starts_for
from frmap.calibration.null_vectors import LEAKAGE_TERMS, E, close_to, turned
from frmap.calibration.reciprocity import Patches
from frmap.calibration.record import Calibration
from frmap.calibration.swath_fit import SwathFit, best_first, fit_swath
from frmap.settings import CalibrationModel
from frmap.significance import LEAST_CONFIDENCE, RADAR_SIGMAS, chi_square_sigmas

_NAMED_TERMS = {"imbalance": RATIO + PRODUCT, "reciprocal": PRODUCT + LEAK}
#: A named model need fit no better than -55 dB, since no radar is exactly what it describes.
_NAMED_MISFIT = 10 ** (-55 / 20)


def self_calibrate(patches: Patches, bin_width: int, wanted: CalibrationModel) -> Calibration:
    bins = patches.counts.shape[1]
    untouched = Calibration.uniform(np.zeros(PARAMETERS), bins, bin_width)
    untouched = replace(untouched, model="none" if wanted == "auto" else wanted)
    if not patches.counts.any():
        return untouched
    fit = fit_swath(patches)
    crosstalk_std = _crosstalk_as_rotation(fit)
    std = math.hypot(_degrees(fit.turn_std), _spread(fit.optima), crosstalk_std, _hinted(fit))
    found = Calibration(
        model=_kind(fit),
        typical=Distortion.from_parameters(fit.typical),
        by_bin=Distortion.from_parameters(fit.by_bin),
        noise=noise_powers(fit.noise),
        bin_width=bin_width,
        twists=np.degrees(fit.by_bin[:, TWIST[0]]),
        twist_std=_degrees(fit.twist_std),
        angle_std=std,
        crosstalk_std=crosstalk_std,
    )
    if wanted != "auto":
        found = _as_named(found, fit, wanted)
    if found.typical.believable:
        return found
    return replace(untouched, refused=True, angle_std=math.hypot(std, _untouched_off_by(fit)))


def _as_named(found: Calibration, fit: SwathFit, model: CalibrationModel) -> Calibration:
    """One radar of that model for the whole scene. What it misses goes into the error."""
    free = np.isin(np.arange(PARAMETERS), _NAMED_TERMS[model])
    values, off_by, outdone = fit.typical, 0.0, False
    if values.any():
        floor = _NAMED_MISFIT**2 * np.eye(LEAKAGE_TERMS)
        null = replace(fit.null, covariance=fit.null.covariance + floor)
        starts = np.vstack([starts_for(null.frames[0, E]), values]) * free
        optima = best_first(null.fit(starts, free))
        outdone = chi_square_sigmas(optima.misfits[0], 1) > RADAR_SIGMAS
        values, off_by = optima.values[0], float(_apart(optima.turns[0], fit.optima.turns[0]))
        if not outdone:
            # The user vouches for the model, so the priors' doubt between the models is gone.
            found = replace(found, angle_std=_degrees(fit.turn_std), crosstalk_std=0.0)
            off_by = 0.0
    named = Calibration.uniform(values, len(found.noise), found.bin_width)
    return replace(
        named,
        model=model,
        noise=found.noise,
        angle_std=math.hypot(found.angle_std, off_by),
        outdone_by=off_by if outdone else None,
    )


def _kind(fit: SwathFit) -> str:
    """The simplest of the models' names that describes the radar, to within -46 dB."""
    if not fit.by_bin.any():
        return "none"
    for name, terms in _NAMED_TERMS.items():
        if abs(np.delete(fit.typical, terms)).max() < 0.005:
            return name
    return "general"


def _crosstalk_as_rotation(fit: SwathFit) -> float:
    """Its likely size in degrees, from the three parts of the opposite leaks that can be seen.

    It is their fourth part. Its variance under Student's prior is this share, which rests on the
    scene, plus one that rests on the prior alone. The calibration floor stands for that one.
    """
    squares = np.average(np.sum(fit.by_bin[:, OPPOSITE] ** 2, axis=1), weights=fit.weights)
    variance = squares / (TAIL + len(OPPOSITE) - 2)
    # Equal leaks add to it, if they arise after the gains and the two paths' gains differ.
    equal = Distortion.from_parameters(fit.typical).rotation_by_leak * np.hypot(*fit.typical[LEAK])
    return math.degrees(math.sqrt(variance + equal**2 / 2))


def _hinted(fit: SwathFit) -> float:
    """The rotation in degrees of equal leaks of the usual size, if the ground hints at them."""
    radar = Distortion.from_parameters(fit.typical)
    leak = np.linalg.norm(fit.null.apparent_leak(turned(radar.rows, fit.optima.turns[0])))
    return math.degrees(radar.rotation_by_leak * min(float(leak), USUAL_LEAK) / math.sqrt(2))


def _spread(optima: Radars) -> float:
    """How far the other explanations would move the angle, each counted by its odds."""
    odds = np.exp((optima.costs[0] - optima.costs) / 2)
    # One that is less likely than this would lie outside any interval, however far off it is.
    if not (likely := odds > 1 - LEAST_CONFIDENCE)[1:].any():
        return 0.0
    odds, apart = odds[likely], _apart(optima.turns[likely], optima.turns[0])
    # Several starts may have reached one optimum, which counts once.
    _, distinct = np.unique(apart.round(2), return_index=True)
    return math.sqrt(np.average(apart[distinct] ** 2, weights=odds[distinct]))


def _untouched_off_by(fit: SwathFit) -> float:
    return float(_apart(fit.plain_turn, fit.optima.turns[0]))


def _apart(turns: Floats | float, other: float) -> Floats:
    """The difference between two angles in degrees, whichever sign each took."""
    nearer = np.minimum(*(abs(close_to(0, np.asarray(turns) - sign * other)) for sign in (1, -1)))
    return np.asarray(np.degrees(nearer) / 2)


def _degrees(turn: float) -> float:
    return math.degrees(turn) / 2
