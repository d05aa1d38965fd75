"""Estimates at the layer, on a grid of their own, and the way from it to the result's grid.

The layer is seen for half an aperture beyond each end of the scene, and sub-looks resolve no less
than about 160 lines of it. So its map is fitted on rows that reach further and lie further apart.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from frmap.arrays import Floats, Plane
from frmap.layer.height import SquintSlope
from frmap.layer.layer_sums import NODE_LINES, OFFSET, LayerSums
from frmap.layer.response import LayerResponse
from frmap.layer.sublooks import ROW_LINES
from frmap.mapping.ambiguity import wrap
from frmap.mapping.cut_windows import cubic_weights
from frmap.mapping.fitting import Map
from frmap.mapping.windows import Windows
from frmap.pixels.interpolation import BilinearField
from frmap.polarimetry import estimators
from frmap.polarimetry.terms import COUNT, UU, VV, Sums
from frmap.polarimetry.window_grid import WindowGrid
from frmap.workflows.focus import Survey

#: So many cells across have much the same aperture.
_ALIKE_CELLS = 16


@dataclass(frozen=True)
class LayerWindows:
    grid: WindowGrid
    survey: Survey
    slope: SquintSlope
    sums: LayerSums
    #: Pixels for each independent look, over a wide area.
    oversampling: float
    #: Over the cells across.
    sweep: Floats
    #: The line of each row, counted from the scene's first.
    lines: Floats

    @classmethod
    def of(
        cls, grid: WindowGrid, survey: Survey, slope: SquintSlope, height_km: float, factor: float
    ) -> Self:
        sums, to_layer = survey.added_at(height_km, slope, grid.step[1])
        step = ROW_LINES * max(1, round(grid.window[0] / 2 / ROW_LINES))
        first, stop = (NODE_LINES * (sums.first + n) // step for n in (0, sums.values.shape[1]))
        lines = step * np.arange(min(first, -2), max(stop, len(grid.pixels[0]) // step + 3), 1.0)
        return cls(grid, survey, slope, sums, factor, to_layer.sweep, lines)

    @property
    def step(self) -> float:
        return float(self.lines[1] - self.lines[0])

    @property
    def response(self) -> LayerResponse:
        """Of the windows of the fit."""
        return LayerResponse(float(self.sweep.mean()), 2 * self.step, self.step)

    def for_fit(self) -> tuple[Windows, Plane]:
        """The windows, and the mean Doppler offset at which each was seen."""
        sums = self.sums.in_windows(self.lines, 2 * self.step, self.grid.reach(1))
        power = np.maximum(sums[UU] + sums[VV], np.finfo(np.float32).tiny)
        offset = np.clip(sums[OFFSET], -power / 2, power / 2) / power
        extent = self.lines + self.response.width / 2 * np.array([[-1], [1]])
        windows = self._windows(sums, 2 * self.step, extent, 2)
        return replace(windows, along_azimuth=self.response), offset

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

    def with_focus_error(self, fit: Map, offset: Plane, miss_km: float, height_km: float) -> Map:
        """Where only one side of the band sees the layer, as near the ends, an error in the
        squint's slope or one of `miss_km` in the height moves the angle.
        """
        samples = np.interp(self.grid.centres(1), *_ascending(self.grid.pixels[1]))
        moved = np.gradient(fit.values, self.step, axis=0) * self.sweep / height_km
        of_height = miss_km**2 * (moved**2 + self.slope.per_km**2)
        variance = offset**2 * (self.slope.variance(self.lines, samples) + of_height)
        return replace(fit, std=np.sqrt(fit.std**2 + variance))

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

        offsets, shares = self.survey.band.profile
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

    def _centres(self) -> Floats:
        return self.grid.centres(0) - float(self.grid.pixels[0][0])

    def _windows(self, sums: Sums, lines: float, extent: Floats, overlap: int) -> Windows:
        if distortion := self.survey.distortion:
            sums = distortion.whiten(sums)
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


def _ascending(positions: Any) -> tuple[Floats, Floats]:
    """Pixel positions in rising order, and their indices."""
    order = np.argsort(positions)
    return positions[order], order.astype(float)
