"""Functions along one axis, from whose products surfaces are built.

`extent` is (2, windows): where each window begins and ends, in pixels. The functions take that
axis scaled to 0 ≤ x ≤ 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from frmap.arrays import Plane

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class AxisFunctions:
    """Values and window means, (windows, functions). Fitting the means undoes the boxcar's blur."""

    at_centres: Plane
    averaged: Plane

    def blurred(self, steps: int) -> Self:
        """With the means averaged once more, over so many windows."""
        padded = np.pad(self.averaged, ((steps // 2, (steps - 1) // 2), (0, 0)), mode="edge")
        runs = np.lib.stride_tricks.sliding_window_view(padded, steps, axis=0)
        return replace(self, averaged=runs.mean(axis=-1))


def polynomials(extent: Plane) -> AxisFunctions:
    """Legendre polynomials of degree 0, 1 and 2."""
    return harmonics(extent, np.empty(0))


def harmonics(extent: Plane, wavenumbers: Plane) -> AxisFunctions:
    """The polynomials, then cos kx, sin kx, x cos kx and x sin kx for each k, in radians."""

    def evaluate(x: Plane) -> Plane:
        functions, x = _legendre(x), x - 0.5
        for k in wavenumbers:
            functions += [np.cos(k * x), np.sin(k * x), x * np.cos(k * x), x * np.sin(k * x)]
        return np.stack(functions, axis=-1)

    return _sampled(extent, evaluate)


def modulated_cosines(extent: Plane, count: int, wavenumber: float | None) -> AxisFunctions:
    """The polynomials, then cos nπx for n below `count`, each times cos kx and sin kx if asked."""

    def evaluate(x: Plane) -> Plane:
        cosines = np.cos(np.pi * np.arange(count) * x[..., None])
        if wavenumber is not None:
            cosines = (cosines * np.exp(1j * wavenumber * x[..., None])).view(float)
        return np.concatenate([np.stack(_legendre(x), axis=-1), cosines], axis=-1)

    return _sampled(extent, evaluate)


def pairs(functions: Plane) -> Plane:
    """(windows, functions²): the product of every two functions."""
    return (functions[:, :, None] * functions[:, None, :]).reshape(len(functions), -1)


def _legendre(x: Plane) -> list[Plane]:
    return [x**0, 2 * x - 1, 6 * x * (x - 1) + 1]


def _sampled(extent: Plane, evaluate: Callable[[Plane], Plane]) -> AxisFunctions:
    scale, span = max(np.ptp(extent), 1), abs(extent[1] - extent[0])
    centres = (extent.mean(axis=0) - extent.min()) / scale
    # A mean over n pixels blurs like one over a length of √(n² - 1), not n - 1.
    nodes = centres + _NODES[:, None] * np.sqrt(span * (span + 2)) / scale / 2
    return AxisFunctions(evaluate(centres), np.tensordot(_NODE_WEIGHTS / 2, evaluate(nodes), 1))
