"""From unwrapped estimates to the map: reject outliers, fit a surface, state its error."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from frmap.arrays import Flags, Plane
from frmap.mapping import cover_bias as ground
from frmap.mapping.quadratic import fit_quadratic
from frmap.mapping.residuals import (
    SUSPECT_SCALE,
    centroid_shift,
    has_structure,
    lack_of_fit,
    local_scale,
    lone_outliers,
    robust_scale,
    trusted,
    with_centroid_error,
)
from frmap.mapping.waves import find_waves, fit_waves
from frmap.mapping.windows import Surface, Windows, quantile
from frmap.settings import SurfaceKind

if TYPE_CHECKING:
    from frmap.mapping.periodogram import Periodogram
    from frmap.mapping.spectrum import Spectrum

_MAX_ROUNDS = 12
_MIN_WINDOWS_TO_SMOOTH = 16
# Intensity tells covers apart only roughly, so their bias can be this much more than is found.
_UNSEEN_BIAS = 2.5


@dataclass(frozen=True)
class Map:
    """Degrees, at the windows' centres."""

    kind: str
    values: Plane
    std: Plane
    used: Flags
    warnings: tuple[str, ...] = ()
    #: The estimates hold more than a quadratic, whether or not the map follows it.
    structured: bool = False
    #: Of what the smoother was given.
    periodogram: "Periodogram | None" = None
    spectrum: "Spectrum | None" = None


def fit_by_residuals(
    windows: Windows, surface: SurfaceKind, sigmas: float, calibrated: bool = False
) -> Map:
    """Weight by precision, and reject what lies more than `sigmas` from the surface.

    `calibrated` says that self-calibration has been applied.
    """
    weights = windows.weights()
    valid = weights > 0
    values = np.where(valid, windows.angle, 0)

    # Even weights to start with, so that a precise wrong patch cannot capture the fit.
    fit = fit_quadratic(windows, values, np.minimum(weights, quantile(weights, valid, 0.5)))
    fair, used = with_centroid_error(weights, fit.values, windows), valid
    for round_number in range(_MAX_ROUNDS):
        squares = fair * (values - fit.fitted) ** 2
        kept = valid & (squares <= sigmas**2 * robust_scale(squares, valid, windows))
        changed = np.count_nonzero(kept != used)
        if round_number and changed <= 1e-4 * np.count_nonzero(valid):
            break
        used = kept if kept.any() else valid
        fit = fit_quadratic(windows, values, fair * used)

    residuals = (values - fit.fitted) * valid
    sound = fair * ~lone_outliers(residuals, valid & ~used, windows)
    structured, bias = has_structure(residuals, sound, windows), 0.0
    flexible = surface != "quadratic" and _can_smooth(windows, valid)
    waves = None
    if flexible and fit.kind == "quadratic":
        waves = find_waves(windows, residuals, sound, structured)
    if waves is not None:
        fit, residuals, fair, used = _with_waves(windows, values, weights, waves, sigmas)
        structured = has_structure(residuals, fair * used, windows)
    if structured and (bias := ground.cover_bias(residuals, fair, windows)):
        # Only a radar that was left as it is may take the blame for all of the structure.
        excess = ground.excess(residuals, fair)
        if not calibrated and excess < _UNSEEN_BIAS * bias:
            structured, bias = False, max(bias, excess)
    if flexible and (structured or surface == "smooth"):
        result = _smooth_map(windows, fit, residuals, weights, sigmas)
    else:
        scale = _residual_scale(windows, fit, residuals, fair * used, _variance_within(sigmas) ** 2)
        result = _rigid_map(windows, fit, scale, used, surface)
        unseen = 0.0 if bias else lack_of_fit(residuals, fair * used, scale * windows.inflation)
        variance = result.std**2 + unseen**2
        if waves is None and (shift := centroid_shift(weights, fit.values, windows)).any():
            variance += fit_quadratic(windows, shift, fair * used).values ** 2
        result = replace(result, std=np.sqrt(variance))
    result = replace(result, structured=structured or waves is not None)
    return _with_cover_bias(result, bias, calibrated)


def fit_irregularities(windows: Windows, sigmas: float) -> Map:
    """For estimates that are known to hold the ionosphere's structure.

    A few plane waves would fit an ideal wave more closely, but their errors are shared by the
    whole map, so that one scene's intervals would hold everywhere or fail over much of it.
    """
    weights = windows.weights()
    valid = weights > 0
    if not _can_smooth(windows, valid):
        return fit_by_residuals(windows, "auto", sigmas)
    values = np.where(valid, windows.angle, 0)
    trend = fit_quadratic(windows, values, np.minimum(weights, quantile(weights, valid, 0.5)))
    result = _smooth_map(windows, trend, (values - trend.fitted) * valid, weights, sigmas)
    return replace(result, structured=True)


def fit_by_papers_rule(
    windows: Windows, surface: SurfaceKind, sigmas: float, expected_sign: Plane | float
) -> Map:
    """Section V-A: keep μ ± nξ about the scene mean and the expected sign, and weigh all alike.

    `expected_sign` is that of B·k, or 0 where it is unknown.
    """
    valid = np.isfinite(windows.angle)
    values = np.where(valid, windows.angle, 0)
    mean, spread = values[valid].mean(dtype=float), values[valid].std(dtype=float)
    near = valid & (abs(values - mean) <= sigmas * spread + 1e-6)
    near = near if near.any() else valid
    used = near & (values * expected_sign >= 0)
    warnings = ["The paper's rule flattens true gradients, which the map's error leaves out."]
    if np.count_nonzero(used) < np.count_nonzero(near) / 2:
        used = near
        warnings.append("Most estimates have the unexpected sign, so the sign rule was not used.")

    weights = (used / max(spread, 1e-5) ** 2).astype(np.float32)
    if np.count_nonzero(used) < 2 * windows.redundancy:
        weights = windows.weights() * used
    fit = fit_quadratic(windows, values, weights)
    residuals = (values - fit.fitted) * used
    if surface == "smooth" and _can_smooth(windows, used):
        result = _smooth_map(windows, fit, residuals, weights, math.inf)
    else:
        scale = _residual_scale(windows, fit, residuals, weights, 1.0)
        result = _rigid_map(windows, fit, scale, used, surface)
    return replace(result, warnings=(*result.warnings, *warnings))


def _with_waves(
    windows: Windows, values: Plane, weights: Plane, wavenumbers: Plane, sigmas: float
) -> tuple[Surface, Plane, Plane, Flags]:
    """The surface, its residuals, the weights that allow for its slopes, and the windows kept."""
    valid, centred = weights > 0, values
    fair, used = np.minimum(weights, quantile(weights, valid, 0.5)), valid
    for _ in range(3):
        wavenumbers, fit = fit_waves(windows, centred, fair * used, wavenumbers)
        centred = values - centroid_shift(weights, fit.values, windows)
        fair = with_centroid_error(weights, fit.values, windows)
        left = (centred - fit.fitted) * valid
        squares = fair * left**2
        beyond = valid & (squares > sigmas**2 * robust_scale(squares, valid, windows))
        used = valid & ~lone_outliers(left, beyond, windows)
    return fit, left, fair, used


def _can_smooth(windows: Windows, valid: Flags) -> bool:
    return bool(np.count_nonzero(valid) >= _MIN_WINDOWS_TO_SMOOTH * windows.redundancy)


def _smooth_map(
    windows: Windows, trend: Surface, residuals: Plane, weights: Plane, sigmas: float
) -> Map:
    # SciPy's solvers take a while to import, and most scenes never need them.
    from frmap.mapping.smooth import Smoother

    smoother, valid = Smoother(windows), weights > 0
    left, values = residuals, trend.values
    # Until a first fit has taken it out, a short steep wave would pass for noise. So only errors
    # that are stated too large are put right here; the smoother finds those that are too small.
    rough = local_scale(left, weights, windows)
    overstated = min(rough * windows.coupling, 1)
    for final in (False, True):
        fair = with_centroid_error(weights / overstated, values, windows)
        scale = smoother.spectrum.noise if smoother.spectrum else np.clip(rough, 1, SUSPECT_SCALE)
        used = valid & ~lone_outliers(left, fair * left**2 > sigmas**2 * scale, windows)
        fit = smoother.fit(residuals, fair * used / windows.inflation, final=final)
        left, values = residuals - fit.fitted, trend.values + fit.values
    warnings: tuple[str, ...] = ()
    if has_structure(left, fair * used, windows):
        warnings = (
            "The estimates hold structure finer than the map can follow, which its error leaves "
            "out. Look at `estimate`, or map a subset with a smaller window.",
        )
    # The smoother takes the trend as known, which matters where it finds little else.
    noise = overstated * (smoother.spectrum.noise if smoother.spectrum else 1)
    # One spectrum does not describe a lone sharp arc, so undoing the windows' blur is trusted
    # only by half.
    sharpened = abs(fit.values - fit.fitted) / 2
    std = np.hypot(np.maximum(np.sqrt(fit.variance), sharpened), _std(windows, trend, noise))
    result = Map(fit.kind, values, std, used, warnings)
    return replace(result, periodogram=smoother.periodogram, spectrum=smoother.spectrum)


def _with_cover_bias(result: Map, bias: float, calibrated: bool) -> Map:
    if not bias:
        return result
    warning = (
        f"The estimates change with the ground cover by about {bias:.2g}°, a sign of channel "
        "imbalance or crosstalk. That was added to the map's error, but the whole map may be off "
        "by more. "
    )
    if calibrated:
        warning += "Self-calibration did not remove it; the radar's errors may vary over the scene."
    else:
        warning += 'With bickel-bates, `self_calibrate="auto"` can remove it.'
    return replace(result, std=np.hypot(result.std, bias), warnings=(*result.warnings, warning))


def _rigid_map(
    windows: Windows, fit: Surface, scale: float, used: Flags, wanted: SurfaceKind
) -> Map:
    warnings: tuple[str, ...] = ()
    if fit.kind not in ("quadratic", "smooth") or wanted == "smooth":
        form = "a smooth surface" if wanted == "smooth" else "the six coefficients of a quadratic"
        warnings = (
            f"The scene is too small or too empty for {form}, so the map is a {fit.kind}. "
            "A smaller window gives more estimates.",
        )
    return Map(fit.kind, fit.values, _std(windows, fit, scale), used, warnings)


def _std(windows: Windows, fit: Surface, scale: float) -> Plane:
    return np.sqrt(np.maximum(fit.variance, 0) * (scale * windows.inflation))


def _residual_scale(
    windows: Windows, fit: Surface, residuals: Plane, weights: Plane, trimming: float
) -> float:
    """The factor on the fit's variance that the scatter of the residuals calls for."""
    independent = np.count_nonzero(weights) / windows.redundancy
    freedom = max(independent - fit.coefficients, 1)
    scatter = float(np.sum((weights * residuals) ** 2, dtype=float) / weights.sum(dtype=float))
    return trusted(scatter * max(independent / freedom, 1) / trimming, freedom)


def _variance_within(sigmas: float) -> float:
    """Of a unit normal cut at ±sigmas. The cut shrinks the scatter and the fit's efficiency."""
    sigmas = min(sigmas, 10)
    density = math.exp(-(sigmas**2) / 2) / math.sqrt(2 * math.pi)
    return 1 - 2 * sigmas * density / math.erf(sigmas / math.sqrt(2))
