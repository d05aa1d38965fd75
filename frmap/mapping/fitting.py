"""From unwrapped estimates to the map: reject outliers, fit a surface, state its error."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from frmap.arrays import Flags, Plane
from frmap.findings import Findings
from frmap.mapping.coarse_smoother import fit_coarse
from frmap.mapping.coverage import settled
from frmap.mapping.quadratic import WINDOWS_PER_COEFFICIENT, fit_quadratic
from frmap.mapping.residuals import (
    MOST_LIKELY_NOISE_SCALE,
    centroid_shift,
    local_scale,
    lone_outliers,
    structure_left,
    trusted,
    with_centroid_error,
)
from frmap.mapping.trend import Trend, evened, fit_trend
from frmap.mapping.waves import with_envelopes
from frmap.mapping.windows import FEWEST_WINDOWS_TO_SMOOTH, Surface, Windows, quantile
from frmap.settings import SurfaceKind
from frmap.significance import COVER_BIAS_CHI_SQUARE, WAVE_FALSE_ALARM_RATE

if TYPE_CHECKING:
    from frmap.mapping.periodogram import Periodogram
    from frmap.mapping.spectrum import Spectrum

#: The paper's sign rule is not used if it would keep less than this share of the windows.
_LEAST_SHARE_WITH_SIGN = 0.5


@dataclass(frozen=True)
class Map:
    """The angle and its error in degrees, at the windows' centres."""

    kind: str
    values: Plane
    std: Plane
    used: Flags
    #: Whether the estimates hold more than a quadratic, even if the map does not follow it.
    structured: bool = False
    #: If the smoother was used: the periodogram of its input, and the spectrum fitted to that.
    periodogram: "Periodogram | None" = None
    spectrum: "Spectrum | None" = None


def fit_by_residuals(
    windows: Windows,
    wanted: SurfaceKind,
    sigmas: float,
    findings: Findings,
    *,
    calibrated: bool = False,
    trend: Trend | None = None,
) -> Map:
    """The trend, with the fine smoother where it leaves structure, and always the coarse one.

    `trend` is that of `fit_trend` with the same arguments, if it has been fitted already.
    """
    trend = trend or fit_trend(windows, wanted, sigmas, calibrated)
    windows = replace(windows, stray=trend.stray)
    weights, evidence = windows.weights(), trend.structure.evidence
    if trend.broad_peak and not trend.structure.is_real:
        findings.add("map-broad-peak", threshold_false_alarms=WAVE_FALSE_ALARM_RATE)
    if trend.waves:
        findings.add("map-waves", waves=trend.waves, threshold_false_alarms=WAVE_FALSE_ALARM_RATE)
    flexible = wanted != "quadratic" and windows.can_smooth(weights > 0)
    if flexible and (trend.leaves_structure or wanted == "smooth"):
        findings.add("map-smoothed" if wanted == "auto" else "map-as-asked", **evidence)
        result = _smooth_map(windows, trend.surface, trend.residuals, weights, sigmas, findings)
    else:
        kept = "map-structure-left-out" if trend.stands_out else "map-trend-only"
        findings.add(kept, **evidence)
        result = _trend_as_map(windows, trend, wanted, sigmas, findings)
    if trend.cover_bias:
        code = "ground-cover-bias-remains" if calibrated else "ground-cover-bias"
        findings.add(code, bias_deg=trend.cover_bias, threshold_chi_square=COVER_BIAS_CHI_SQUARE)
        result = replace(result, std=np.hypot(result.std, trend.cover_bias))
    return _settled(replace(result, structured=trend.more_than_quadratic), windows)


def fit_irregularities(windows: Windows, sigmas: float, findings: Findings) -> Map:
    """For estimates that are known to hold the ionosphere's structure.

    A few plane waves would fit an ideal wave more closely, but their errors are shared by the
    whole map, so that one scene's intervals would hold everywhere or fail over much of it.
    """
    weights = windows.weights()
    valid = weights > 0
    if not windows.can_smooth(valid):
        return fit_by_residuals(windows, "auto", sigmas, findings)
    findings.add("map-smoothed-at-layer")
    values = np.where(valid, windows.angle, 0)
    trend = fit_quadratic(windows, values, evened(weights))
    residuals = (values - trend.fitted) * valid
    result = _smooth_map(windows, trend, residuals, weights, sigmas, findings)
    return _settled(replace(result, structured=True), windows)


def fit_by_papers_rule(
    windows: Windows,
    wanted: SurfaceKind,
    sigmas: float,
    expected_sign: Plane | float,
    findings: Findings,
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
    findings.add("paper-rule", mean_deg=mean, spread_deg=spread, threshold_sigmas=sigmas)
    if (share := np.count_nonzero(used) / np.count_nonzero(near)) < _LEAST_SHARE_WITH_SIGN:
        used = near
        findings.add("paper-sign-rule-unused", share=share, threshold_share=_LEAST_SHARE_WITH_SIGN)

    weights = (used / max(spread, 1e-5) ** 2).astype(np.float32)
    if np.count_nonzero(used) < 2 * windows.redundancy:
        weights = windows.weights() * used
    fit = fit_quadratic(windows, values, weights)
    residuals = (values - fit.fitted) * used
    if wanted == "smooth" and windows.can_smooth(used):
        return _smooth_map(windows, fit, residuals, weights, math.inf, findings)
    _check_order(windows, fit, wanted, used, findings)
    scale = _residual_scale(windows, fit, residuals, weights, 1.0)
    return Map(fit.kind, fit.values, _std(windows, fit, scale), used)


def _trend_as_map(
    windows: Windows, trend: Trend, wanted: SurfaceKind, sigmas: float, findings: Findings
) -> Map:
    """The trend with its waves' envelopes. A bend is only counted, so that a quadratic stays one.

    The error also allows for windows that are brighter on one side.
    """
    fit, kept = trend.surface, trend.weights * trend.used
    _check_order(windows, fit, wanted, trend.used, findings)
    scale = _residual_scale(windows, fit, trend.residuals, kept, _variance_within(sigmas) ** 2)
    centred = trend.residuals + fit.fitted
    fit = with_envelopes(windows, centred, kept, trend.wavenumbers, fit)
    variance, noise = _std(windows, fit, scale) ** 2, scale * windows.inflation
    if not trend.cover_bias and (bend := fit_coarse(windows, centred - fit.fitted, kept, noise)):
        variance += bend.values**2 + _std(windows, bend, scale) ** 2
    if not trend.waves and (shift := centroid_shift(windows.weights(), fit.values, windows)).any():
        variance += fit_quadratic(windows, shift, kept).values ** 2
    return Map(fit.kind, fit.values, np.sqrt(variance), trend.used)


def _smooth_map(
    windows: Windows,
    trend: Surface,
    residuals: Plane,
    weights: Plane,
    sigmas: float,
    findings: Findings,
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
        scale = (
            smoother.spectrum.noise
            if smoother.spectrum
            else np.clip(rough, 1, MOST_LIKELY_NOISE_SCALE)
        )
        used = valid & ~lone_outliers(left, fair * left**2 > sigmas**2 * scale, windows)
        # What brightness does to a window's centre is blurred along one axis only.
        of_noise = quantile(np.fmin(fair * overstated * windows.std**2, 1), valid, 0.5)
        unfiltered = (1 - of_noise) / max(*windows.overlap, 2)
        fit = smoother.fit(
            residuals, fair * used / windows.inflation, final=final, least_floor=unfiltered
        )
        left, values = residuals - fit.fitted, trend.values + fit.values
    # One power law can miss a lone broad feature, which then stays in the residuals.
    noise = smoother.spectrum.noise if smoother.spectrum else 1
    variance = fit.variance
    if missed := fit_coarse(windows, left, fair * used, noise * windows.inflation):
        left, values = left - missed.fitted, values + missed.values
        variance = variance + _std(windows, missed, noise) ** 2
    if (unfollowed := structure_left(left, fair * used, windows)).is_real:
        findings.add("structure-too-fine", **unfollowed.evidence)
    # The smoother takes the trend as known, which matters where it finds little else.
    of_trend = _std(windows, trend, overstated * noise)
    # One spectrum does not describe a lone sharp arc, so undoing the windows' blur is trusted
    # only by half.
    sharpened = abs(fit.values - fit.fitted) / 2
    std = np.hypot(np.maximum(np.sqrt(variance), sharpened), of_trend)
    return Map(
        fit.kind, values, std, used, periodogram=smoother.periodogram, spectrum=smoother.spectrum
    )


def _settled(fit: Map, windows: Windows) -> Map:
    """The map held to the measured values where there are none, and that change in its error."""
    values = settled(fit.values, np.isfinite(windows.angle + windows.std), windows)
    if values is fit.values:
        return fit
    return replace(fit, values=values, std=np.hypot(fit.std, values - fit.values))


def _check_order(
    windows: Windows, fit: Surface, wanted: SurfaceKind, used: Flags, findings: Findings
) -> None:
    """Warn if the windows were too few for the surface that was wanted."""
    if fit.kind not in ("quadratic", "smooth") or wanted == "smooth":
        needed = FEWEST_WINDOWS_TO_SMOOTH if wanted == "smooth" else 6 * WINDOWS_PER_COEFFICIENT
        findings.add(
            "map-simplified",
            wanted=wanted,
            surface=fit.kind,
            independent_windows=np.count_nonzero(used) / windows.redundancy,
            threshold_windows=needed,
        )


def _std(windows: Windows, fit: Surface, scale: float) -> Plane:
    return np.sqrt(np.maximum(fit.variance, 0) * (scale * windows.inflation))


def _residual_scale(
    windows: Windows, fit: Surface, residuals: Plane, weights: Plane, trimming: float
) -> float:
    """The factor on the fit's variance that the scatter of the residuals calls for."""
    independent = np.count_nonzero(weights) / windows.redundancy
    freedom = max(independent - fit.coefficients, 1)
    scatter = float(np.sum((weights * residuals) ** 2, dtype=float) / weights.sum(dtype=float))
    return trusted(scatter * max(independent / freedom, 1) / trimming, freedom, windows)


def _variance_within(sigmas: float) -> float:
    """Of a unit normal cut at ±sigmas. The cut shrinks the scatter and the fit's efficiency."""
    sigmas = min(sigmas, 10)
    density = math.exp(-(sigmas**2) / 2) / math.sqrt(2 * math.pi)
    return 1 - 2 * sigmas * density / math.erf(sigmas / math.sqrt(2))
