"""Estimates at the layer, on a grid of their own, and the way from it to the result's grid.

The layer is seen for half an aperture beyond each end of the scene, and sub-looks resolve no less
than about 160 lines of it. So its map is fitted on rows that reach further and lie further apart.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from frmap.arrays import Floats, Plane
from frmap.findings import Findings
from frmap.ionosphere.pierce_points import SHELL_HEIGHT_STD_M
from frmap.layer.layer_field import LayerField
from frmap.layer.layer_sums import NODE_LINES, OFFSET, LayerSums, ToLayer
from frmap.layer.look_comparison import LookComparison
from frmap.layer.response import LayerResponse
from frmap.layer.squint_slope import SquintSlope, squint_slope
from frmap.layer.sublooks import ROW_LINES, Sublooks
from frmap.mapping.ambiguity import wrap
from frmap.mapping.cut_windows import cubic_weights
from frmap.mapping.fitting import Map
from frmap.mapping.windows import Windows
from frmap.pixels.interpolation import BilinearField
from frmap.polarimetry import estimators
from frmap.polarimetry.noise import whitened
from frmap.polarimetry.terms import COUNT, UU, VV, Sums
from frmap.polarimetry.window_grid import WindowGrid

#: A strong screen bends the rays, so no height focuses all looks to better than this share of it.
SHARPEST_FOCUS_SHARE = 0.01
#: So many cells across have much the same aperture.
_ALIKE_CELLS = 16


@dataclass(frozen=True)
class LayerWindows:
    grid: WindowGrid
    comparison: LookComparison
    slope: SquintSlope
    height_km: float
    sums: LayerSums
    #: Pixels for each independent look, over a wide area.
    oversampling: float
    #: The aperture's sweep at each cell across.
    sweep: Floats
    #: The line of each row, counted from the scene's first.
    lines: Floats

    @property
    def step(self) -> float:
        return float(self.lines[1] - self.lines[0])

    @property
    def response(self) -> LayerResponse:
        """What the windows of the fit keep of a wave and of the noise."""
        return LayerResponse(float(self.sweep.mean()), 2 * self.step, self.step)

    @cached_property
    def _window_sums(self) -> Sums:
        return self.sums.in_windows(self.lines, 2 * self.step, self.grid.reach(1))

    def for_fit(self) -> Windows:
        """The windows on the layer's own grid."""
        extent = self.lines + self.response.width / 2 * np.array([[-1], [1]])
        windows = self._windows(self._window_sums, 2 * self.step, extent, 2)
        return replace(windows, along_azimuth=self.response)

    @property
    def noise(self) -> Plane:
        """The power off the axis, for one pixel of each of those windows."""
        sums = self._window_sums
        return estimators.noise(estimators.intensity(sums), estimators.coherence(sums))

    @property
    def resolution_km(self) -> float:
        aperture = self.comparison.aperture
        return self.response.width / aperture.line_rate_hz * aperture.ground_speed_m_s / 1e3

    def on_result_grid(self, values: Plane, sign: int) -> tuple[Windows, Plane]:
        """The windows that the user chose, unwrapped onto the map `values`, and their coherence."""
        lines = max(self.grid.window[0], ROW_LINES)
        sums = self.sums.in_windows(self._centres(), lines, self.grid.reach(1))
        windows = self._windows(sums, lines, self.grid.extent(0), self.grid.overlap[0])
        angle = values + wrap(sign * windows.angle - values)
        return replace(windows, angle=angle), estimators.coherence(sums)

    def with_refraction(self, fit: Map, radians_per_degree: float) -> Map:
        """A phase gradient bends the ray, so within the layer its Doppler is not yet the one that
        is received. Half the difference is allowed for, and the other half counts as an error.
        """
        bend = np.gradient(fit.values, self.step, axis=0) * (radians_per_degree / (2 * np.pi))
        half = bend * (self.slope.mean / 2)
        return replace(fit, values=fit.values + half, std=np.hypot(fit.std, half))

    def with_focus_error(self, fit: Map) -> Map:
        """Where only one side of the band sees the layer, as near the ends, an error in the
        squint's slope or in the height moves the angle.
        """
        sums = self._window_sums
        power = np.maximum(sums[UU] + sums[VV], np.finfo(np.float32).tiny)
        mean_doppler = np.clip(sums[OFFSET], -power / 2, power / 2) / power
        samples = np.interp(self.grid.centres(1), *_ascending(self.grid.pixels[1]))
        moved = np.gradient(fit.values, self.step, axis=0) * self.sweep / self.height_km
        of_height = self._height_miss_km**2 * (moved**2 + self.slope.per_km**2)
        variance = mean_doppler**2 * (self.slope.variance(self.lines, samples) + of_height)
        return replace(fit, std=np.sqrt(fit.std**2 + variance))

    @property
    def _height_miss_km(self) -> float:
        """How far the structure may lie from the height that is in focus."""
        miss = SHELL_HEIGHT_STD_M / 1e3
        if layers := self.comparison.layers:
            both = layers.first, layers.second or layers.first
            found = min(both, key=lambda each: abs(each.height_km - self.height_km))
            if math.isfinite(found.std_km):
                miss = math.hypot(min(found.std_km, miss), found.height_km - self.height_km)
        return math.hypot(miss, SHARPEST_FOCUS_SHARE * self.height_km)

    def resampled(self, fit: Map) -> Map:
        """On the result's grid, by a cubic through the four nearest rows."""
        place = (self._centres() - self.lines[0]) / self.step
        row, x = place.astype(int), (place % 1).astype(np.float32)[:, None]
        weights = cubic_weights(x)
        values = np.sum([weight * fit.values[row + i - 1] for i, weight in enumerate(weights)], 0)
        std = (1 - x) * fit.std[row] + x * fit.std[row + 1]
        return replace(fit, values=values, std=std, used=fit.used[np.rint(place).astype(int)])

    def over_aperture(self, fit: Map) -> Map:
        """The map as each focused pixel sees it, on the result's grid."""
        from scipy.ndimage import correlate1d

        from frmap.mapping.spectrum import error_left_in_mean

        offsets, shares = self.comparison.band_of_pixels.profile
        values, variance = np.empty_like(fit.values), np.empty_like(fit.values)
        for first in range(0, len(self.sweep), _ALIKE_CELLS):
            cells = np.s_[first : first + _ALIKE_CELLS]
            moves = -offsets * self.sweep[cells].mean() / self.step
            lags = np.arange(-(reach := int(abs(moves).max()) + 1), reach + 1)
            kernel = np.maximum(1 - abs(lags[:, None] - moves), 0) @ shares
            for out, plane in ((values, fit.values), (variance, fit.std**2)):
                out[:, cells] = correlate1d(plane[:, cells], kernel, axis=0, mode="nearest")
        if fit.periodogram and fit.spectrum:
            rows = np.ptp(offsets) * self.sweep.mean() / self.step
            variance *= error_left_in_mean(fit.periodogram, fit.spectrum, rows)
        return self.resampled(replace(fit, values=values, std=np.sqrt(variance)))

    def beyond_the_ends(self, fit: Map) -> BilinearField:
        """The rows of the map that the result's grid does not reach, over pixel positions."""
        centres = self._centres()
        outside = (self.lines < centres[0] - self.step / 2) | (
            self.lines > centres[-1] + self.step / 2
        )
        positions = self.lines[outside] + self.grid.pixels[0][0]
        return BilinearField.on(fit.values[outside], positions, self.grid.centres(1))

    def as_field(self, fit: Map) -> LayerField:
        samples = self.grid.ends(1).mean(axis=0)
        angle = BilinearField.on(fit.values, self.lines, samples)
        return LayerField(angle, np.interp(angle.range, samples, self.sweep))

    def _centres(self) -> Floats:
        return self.grid.centres(0) - float(self.grid.pixels[0][0])

    def _windows(self, sums: Sums, lines: float, extent: Floats, overlap: int) -> Windows:
        if radar := self.comparison.sublooks.radar:
            sums = whitened(sums, radar.noise_shape(self.grid.ends(1)))
        # The blur averages noise too, so a window is more precise than its own pixels would be.
        coupling = replace(self.response, window=lines).coupling
        return Windows(
            angle=estimators.angle(sums, "bickel-bates"),
            std=estimators.angle_std(sums, "bickel-bates", self.oversampling / coupling),
            intensity=estimators.intensity(sums),
            extents=(extent, self.grid.extent(1)),
            overlap=(overlap, self.grid.overlap[1]),
            coupling=coupling,
            filled=sums[COUNT] / (lines * self.grid.sizes(1)),
        )


def add_at_layer(
    comparison: LookComparison,
    height_km: float,
    grid: WindowGrid,
    oversampling: float,
    findings: Findings,
    other: LayerField | None = None,
) -> LayerWindows:
    """Move the sub-looks of all columns to the layer and add them, less any `other` layer."""
    looks = other.taken_from_looks(comparison.looks) if other else comparison.looks
    slope = squint_slope(looks, comparison.aperture.sweep, height_km)
    middles = comparison.sublooks.result_cells.ends.mean(axis=0)
    aperture = comparison.sublooks.aperture(middles)
    band = comparison.band.about(aperture.centroid() + comparison.centroid_shift)
    sweep = aperture.sweep(height_km)
    to_layer = ToLayer(band, sweep, *slope.across(middles))
    add = partial(_added_without, other, to_layer, middles) if other else to_layer
    sums = comparison.sublooks.added_at_layer(add, findings)

    step = ROW_LINES * max(1, round(grid.window[0] / 2 / ROW_LINES))
    first, stop = (NODE_LINES * (sums.first + n) // step for n in (0, sums.values.shape[1]))
    lines = step * np.arange(min(first, -2), max(stop, len(grid.pixels[0]) // step + 3), 1.0)
    return LayerWindows(grid, comparison, slope, height_km, sums, oversampling, sweep, lines)


def _added_without(
    other: LayerField, to_layer: ToLayer, samples: Floats, sums: Sublooks
) -> LayerSums:
    return to_layer(other.taken_from_sums(sums, to_layer.band, samples))


def _ascending(positions: Any) -> tuple[Floats, Floats]:
    """Pixel positions in rising order, and their indices."""
    order = np.argsort(positions)
    return positions[order], order.astype(float)
