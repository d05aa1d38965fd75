"""Telling two layers apart: each is mapped in turn, from the looks less the other one."""

from dataclasses import dataclass, replace

import numpy as np

from frmap.arrays import Plane
from frmap.findings import Findings
from frmap.layer.layer_field import LayerField
from frmap.layer.layer_windows import LayerWindows, add_at_layer
from frmap.layer.look_comparison import LookComparison
from frmap.mapping.ambiguity import unwrap
from frmap.mapping.coverage import with_signal
from frmap.mapping.fitting import Map, fit_irregularities
from frmap.pixels.interpolation import BilinearField
from frmap.polarimetry.window_grid import WindowGrid

#: Only structure that is longer than the aperture looks alike at both heights, so few are needed.
_ROUNDS = 3


@dataclass(frozen=True)
class SecondLayer:
    """Its map holds only structure, since the first layer takes the trend."""

    windows: LayerWindows
    fit: Map
    #: That of the result, which may have more columns than the windows have.
    grid: WindowGrid

    @property
    def field(self) -> LayerField:
        return self.windows.as_field(self.fit)

    def on_result_grid(self) -> tuple[Plane, Plane]:
        """The angle and its error."""
        return self._across(self.windows.resampled(self.fit))

    def over_aperture(self) -> tuple[Plane, Plane]:
        return self._across(self.windows.over_aperture(self.fit))

    def _across(self, fit: Map) -> tuple[Plane, Plane]:
        rows, own = np.arange(len(fit.values)), self.windows.grid.centres(1)
        values, std = (
            BilinearField.on(each, rows, own)(rows, self.grid.centres(1)).astype(np.float32)
            for each in (fit.values, fit.std)
        )
        return values, abs(std)


def map_second_layer(
    comparison: LookComparison,
    heights_km: tuple[float, float],
    grid: WindowGrid,
    oversampling: float,
    sigmas: float,
) -> SecondLayer:
    """From the sub-looks that are held, in their own cells, so that no pixel is read again."""
    width = comparison.sublooks.summing.cells.width
    comparison = replace(comparison, sublooks=replace(comparison.sublooks, cell_width=width))
    window = grid.window[0], grid.window[1] // grid.step[1] * width
    own, other = replace(grid, window=window, step=(grid.step[0], width)), None
    for height_km in heights_km * _ROUNDS:
        layer = add_at_layer(comparison, height_km, own, oversampling, Findings(quiet=True), other)
        windows = with_signal(layer.for_fit(), "bickel-bates")
        windows = replace(windows, angle=unwrap(windows)[0])
        fit = fit_irregularities(windows, sigmas, Findings(quiet=True))
        other = layer.as_field(fit)
    return SecondLayer(layer, fit, grid)
