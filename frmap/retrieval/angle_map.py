"""From the windows at the focus to the map of the angle, on the result's grid."""

from dataclasses import dataclass, replace

import numpy as np

from frmap.arrays import Flags, Plane
from frmap.findings import Findings, step
from frmap.ionosphere.expected_angle import ExpectedAngle
from frmap.layer.squint import slope_per_tecu, slope_std
from frmap.mapping.angle_error import AngleError
from frmap.mapping.coverage import Coverage, coverage_of, measured_cells, with_signal
from frmap.mapping.fitting import Map, fit_by_papers_rule, fit_by_residuals, fit_irregularities
from frmap.mapping.polynomial import detrended
from frmap.retrieval.focused_windows import FocusedWindows
from frmap.settings import Settings


@dataclass(frozen=True)
class AngleMap:
    """Planes are on the result's grid, and in degrees."""

    values: Plane
    error: AngleError
    used: Flags
    coverage: Coverage
    #: The result's variables for the windows, where they differ from those that were measured.
    estimates: dict[str, Plane]
    #: What was fitted, and the fit on the grid of those windows.
    source: FocusedWindows
    fit: Map
    #: The part of `values` that lies at a second layer.
    second: Plane | None = None

    def as_the_pixels_see_it(self) -> tuple[Plane, AngleError]:
        """The map and its error, averaged over each pixel's aperture.

        Structure that was not seen to move may be the radar's, and so is error and not map.
        """
        source, values, std = self.source, self.values, self.error.fit
        if source.layer:
            averaged = source.layer.over_aperture(self.fit)
            values, std = averaged.values, averaged.std
        if source.second:
            more, more_std = source.second.over_aperture()
            std = np.hypot(std, more_std)
            if self.second is not None:
                values = values + source.sign * more
        if self.fit.structured and not source.focus.moves:
            structure = detrended(values, self.coverage.measured)
            values, std = values - structure, np.hypot(std, structure[self.coverage.measured].std())
        return values, replace(self.error, fit=std)


@step("Fitting the map")
def fit_map(
    source: FocusedWindows, expected: ExpectedAngle, settings: Settings, findings: Findings
) -> AngleMap:
    source.residue.report(findings)
    fit = on_grid = _fit_surface(source, expected, settings, findings)
    windows, used = source.windows, fit.used
    estimates = {"estimate": windows.angle}
    if layer := source.layer:
        radians_per_degree = source.sign * source.convention * expected.radians_per_degree
        fit = layer.with_refraction(layer.with_focus_error(fit), radians_per_degree)
        on_grid = layer.resampled(fit)
        windows, coherence = layer.on_result_grid(on_grid.values, source.sign)
        used = on_grid.used & np.isfinite(windows.angle)
        estimates = {"estimate": windows.angle, "estimate_std": windows.std, "coherence": coherence}

    values, std, second = on_grid.values, on_grid.std, None
    if source.second:
        more, more_std = source.second.on_result_grid()
        std = np.hypot(std, more_std)
        if len(source.focus.heights_km) > 1:
            second = source.sign * more
            values, estimates["estimate"] = values + second, windows.angle + second

    measured = measured_cells(windows.std, windows.overlap, settings.method)
    coverage = coverage_of(windows, measured, values)
    of_radar = source.radar.angle_std if source.radar else 0.0
    error = AngleError(
        std, coverage.std, source.residue.std, of_radar, source.focus.unexplained_deg
    )
    total = np.isfinite(windows.angle).sum()
    findings.add("map-fitted", surface=fit.kind, used=used.sum(), windows=total)
    whole = AngleMap(values, error, used, coverage, estimates, source, fit, second)
    return whole if second is None else _with_gradient_shared(whole, expected)


def _with_gradient_shared(angle: AngleMap, expected: ExpectedAngle) -> AngleMap:
    """Give the second layer its part of the gradient along the track. The sum stays as it is.

    In the looks, that part passes for squint. But the true squint follows from the mean angle.
    """
    source, sign = angle.source, angle.source.sign
    first, second = source.layer, source.second
    if not (first and second and expected.deg_per_tecu):
        return angle
    stec = sign * float(angle.values.mean()) / expected.deg_per_tecu
    squint = stec * float(slope_per_tecu(first.comparison.aperture, first.height_km).mean())
    gradient = second.gradient_from(first.slope.mean - squint, slope_std(first.slope))
    second = second.plus(gradient * (second.windows.lines[:, None] - first.slope.middle[0]))
    taken = sign * gradient * (first.lines[:, None] - first.slope.middle[0])
    slope = first.slope.coefficients + np.array([gradient * second.parallax, 0, 0])
    first = replace(first, slope=replace(first.slope, coefficients=slope))
    return replace(
        angle,
        source=replace(source, layer=first, second=second),
        fit=replace(angle.fit, values=angle.fit.values - taken.astype(np.float32)),
        second=sign * second.on_result_grid()[0],
    )


def _fit_surface(
    source: FocusedWindows, expected: ExpectedAngle, settings: Settings, findings: Findings
) -> Map:
    wanted, sigmas, layer = settings.surface, settings.sigmas, source.layer
    if settings.outliers == "paper":
        # The signs of the result's cells do not fit the layer's own grid.
        signs = expected.field_sign if layer else expected.signs
        return fit_by_papers_rule(source.windows, wanted, sigmas, signs, findings)
    windows = with_signal(source.windows, settings.method)
    if layer and layer.comparison.parallax and wanted != "quadratic":
        return fit_irregularities(windows, sigmas, findings)
    calibrated = source.radar is not None
    return fit_by_residuals(
        windows, wanted, sigmas, findings, calibrated=calibrated, trend=source.trend
    )
