"""From unwrapped estimates to the map: reject outliers, fit a surface, state its error."""

import math
from dataclasses import dataclass, replace

import numpy as np

from frmap.mapping import ground
from frmap.mapping import residuals as r
from frmap.mapping.quadratic import fit_quadratic
from frmap.mapping.windows import Mask, Plane, Surface, Windows, quantile
from frmap.settings import SurfaceKind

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
    used: Mask
    warnings: tuple[str, ...] = ()


def fit_by_residuals(windows: Windows, surface: SurfaceKind, sigmas: float) -> Map:
    """Weight by precision, and reject what lies more than `sigmas` from the surface."""
    weights = windows.weights()
    valid = weights > 0
    values = np.where(valid, windows.angle, 0)

    # Even weights to start with, so that a precise wrong patch cannot capture the fit.
    fit = fit_quadratic(windows, values, np.minimum(weights, quantile(weights, valid, 0.5)))
    fair, used = r.with_centroid_error(weights, fit.values, windows), valid
    for round_number in range(_MAX_ROUNDS):
        squares = fair * (values - fit.fitted) ** 2
        kept = valid & (squares <= sigmas**2 * r.robust_scale(squares, valid, windows))
        changed = np.count_nonzero(kept != used)
        if round_number and changed <= 1e-4 * np.count_nonzero(valid):
            break
        used = kept if kept.any() else valid
        fit = fit_quadratic(windows, values, fair * used)

    residuals = (values - fit.fitted) * valid
    sound = fair * ~r.lone_outliers(residuals, valid & ~used, windows)
    structured, bias = r.has_structure(residuals, sound, windows), 0.0
    if structured and (bias := ground.cover_bias(residuals, fair, windows)):
        excess = ground.excess(residuals, fair)
        if excess < _UNSEEN_BIAS * bias:
            structured, bias = False, max(bias, excess)
    if _can_smooth(windows, valid) and (surface == "smooth" or (surface == "auto" and structured)):
        result = _smooth_map(windows, fit, residuals, weights, sigmas)
    else:
        trimming = _variance_within(sigmas) ** 2
        scale = _residual_scale(windows, fit, residuals, fair * used, trimming)
        result = _polynomial_map(windows, fit, scale, used, surface)
    return _with_cover_bias(result, bias)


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
        result = _polynomial_map(windows, fit, scale, used, surface)
    return replace(result, warnings=(*result.warnings, *warnings))


def _can_smooth(windows: Windows, valid: Mask) -> bool:
    return bool(np.count_nonzero(valid) >= _MIN_WINDOWS_TO_SMOOTH * windows.redundancy)


def _smooth_map(
    windows: Windows, trend: Surface, residuals: Plane, weights: Plane, sigmas: float
) -> Map:
    # SciPy's solvers take a while to import, and most scenes never need them.
    from frmap.mapping.smooth import Smoother

    smoother, valid = Smoother(windows), weights > 0
    left, values = residuals, trend.values
    for final in (False, True):
        fair = r.with_centroid_error(weights, values, windows)
        # Until a first fit has taken it out, a short steep wave would pass for noise.
        scale = r.local_scale(left, fair, windows)
        fair = fair / (scale if final else min(scale, r.SUSPECT_SCALE))
        used = valid & ~r.lone_outliers(left, fair * left**2 > sigmas**2, windows)
        fit = smoother.fit(residuals, fair * used / windows.inflation, final=final)
        left, values = residuals - fit.fitted, trend.values + fit.values
    warnings: tuple[str, ...] = ()
    if r.has_structure(left, fair * used, windows):
        warnings = (
            "The estimates hold structure finer than the map can follow, which its error leaves "
            "out. Look at `estimate`, or map a subset with a smaller window.",
        )
    return Map(fit.kind, values, np.sqrt(fit.variance), used, warnings)


def _with_cover_bias(result: Map, bias: float) -> Map:
    if not bias:
        return result
    warning = (
        f"The estimates change with the ground cover by about {bias:.2g}°, a sign of channel "
        "imbalance or crosstalk. That was added to the map's error, but the whole map may be off "
        "by more. --self-calibrate reciprocal, or imbalance, can remove it."
    )
    return replace(result, std=np.hypot(result.std, bias), warnings=(*result.warnings, warning))


def _polynomial_map(
    windows: Windows, fit: Surface, scale: float, used: Mask, wanted: SurfaceKind
) -> Map:
    warnings: tuple[str, ...] = ()
    if fit.kind != "quadratic" or wanted == "smooth":
        form = "a smooth surface" if wanted == "smooth" else "the six coefficients of a quadratic"
        warnings = (
            f"The scene is too small or too empty for {form}, so the map is a {fit.kind}. "
            "A smaller window gives more estimates.",
        )
    std = np.sqrt(np.maximum(fit.variance, 0) * (scale * windows.inflation))
    return Map(fit.kind, fit.values, std, used, warnings)


def _residual_scale(
    windows: Windows, fit: Surface, residuals: Plane, weights: Plane, trimming: float
) -> float:
    """The factor on the fit's variance that the scatter of the residuals calls for."""
    independent = np.count_nonzero(weights) / windows.redundancy
    freedom = max(independent - fit.coefficients, 1)
    scatter = float(np.sum((weights * residuals) ** 2, dtype=float) / weights.sum(dtype=float))
    return r.trusted(scatter * max(independent / freedom, 1) / trimming, freedom)


def _variance_within(sigmas: float) -> float:
    """Of a unit normal cut at ±sigmas. The cut shrinks the scatter and the fit's efficiency."""
    sigmas = min(sigmas, 10)
    density = math.exp(-(sigmas**2) / 2) / math.sqrt(2 * math.pi)
    return 1 - 2 * sigmas * density / math.erf(sigmas / math.sqrt(2))
