"""Telling two layers apart: each is mapped in turn, from the looks less the other one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from frmap.arrays import Plane
from frmap.findings import Findings
from frmap.layer.layer_field import LayerField
from frmap.layer.layer_windows import LayerWindows, add_at_layer
from frmap.layer.look_comparison import LookComparison
from frmap.layer.squint_slope import squint_slope
from frmap.mapping.ambiguity import unwrap
from frmap.mapping.coverage import with_signal
from frmap.mapping.fitting import Map, fit_irregularities
from frmap.mapping.polynomial import Polynomial, detrended
from frmap.pixels.interpolation import BilinearField
from frmap.polarimetry.window_grid import WindowGrid

#: Only long waves look alike at both heights, and the likelihood has told those apart already.
_ROUNDS = 2
#: Structure with a long outer scale rises over a scene by about this many times its RMS.
_RISE = 3.0
#: A gradient along the track that may change across it, as powers of the line and the sample.
_RAMP = ((0, 0), (1, 0), (0, 1), (1, 1))


@dataclass(frozen=True)
class SecondLayer:
    """The lower of two. Whatever is the same all along the track goes to the first."""

    windows: LayerWindows
    fit: Map
    #: That of the result, which may have more columns than the windows have.
    grid: WindowGrid
    #: The first layer's mean sweep.
    first_sweep: float

    @property
    def parallax(self) -> float:
        """How many lines it moves back against the first, as Doppler rises by one cycle a line."""
        return float(self.windows.sweep.mean() - self.first_sweep)

    @property
    def slope_std(self) -> float:
        """The slope against Doppler that a gradient feigns if it is put into the wrong layer."""
        structure = float(detrended(self.fit.values, self.fit.used)[self.fit.used].std())
        return abs(self.parallax) * _RISE * structure / len(self.grid.pixels[0])

    def plus(self, degrees: Plane) -> Self:
        return replace(self, fit=replace(self.fit, values=self.fit.values + degrees.astype("f4")))

    def level(self) -> Self:
        """Less each column's mean, which has no height, and a gradient, which is like squint."""
        values, used = self.fit.values, self.fit.used.astype(float)
        means = np.sum(values * used, axis=0) / np.maximum(used.sum(axis=0), 1)
        ramp = Polynomial.over([np.arange(size) for size in used.shape], _RAMP)
        return self.plus(-means - ramp.fitted(values - means, used))

    def gradient_from(self, excess: float, excess_std: float) -> float:
        """In degrees a line, from the `excess` of the first layer's slope over that of squint."""
        return -excess / self.parallax / (1 + (excess_std / max(self.slope_std, 1e-12)) ** 2)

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
    own = replace(grid, window=window, step=(grid.step[0], width))

    def mapped(height_km: float, other: LayerField | None) -> tuple[LayerWindows, Map]:
        layer = add_at_layer(comparison, height_km, own, oversampling, Findings(quiet=True), other)
        windows = with_signal(layer.for_fit(), "bickel-bates")
        windows = replace(windows, angle=unwrap(windows)[0])
        return layer, fit_irregularities(windows, sigmas, Findings(quiet=True))

    assert comparison.layers is not None
    lower = comparison.layers.lower
    for _ in range(_ROUNDS):
        first, fit = mapped(heights_km[0], lower)
        second = SecondLayer(*mapped(heights_km[1], first.as_field(fit)), grid, first.sweep.mean())
        # Squint's slope hardly changes along the track, so such a change is the second's bend.
        looks = second.field.taken_from_looks(comparison.looks)
        slope = squint_slope(looks, comparison.aperture.sweep, heights_km[0])
        along = second.windows.lines[:, None] - slope.middle[0]
        second = second.plus(-slope.coefficients[1] / second.parallax * along**2 / 2)
        second = second.level()
        lower = second.field
    return second
