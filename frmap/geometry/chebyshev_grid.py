"""Smooth functions of pixel position, computed on a few nodes and interpolated."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import ArrayLike, DTypeLike, NDArray

from frmap.arrays import Floats
from frmap.geometry.ellipsoid import local_axes


@dataclass(frozen=True)
class ChebyshevAxis:
    """Chebyshev nodes, and the matrix that takes values there to values at the positions."""

    nodes: Floats
    matrix: Floats

    @classmethod
    def over(cls, positions: ArrayLike, count: int) -> Self:
        """The count is made odd, so that the middle is a node; so are both ends."""
        positions = np.asarray(positions, dtype=float)
        middle, half = (positions.min() + positions.max()) / 2, np.ptp(positions) / 2
        if half == 0:
            return cls(positions[:1], np.ones((len(positions), 1)))
        degree = count // 2 * 2
        nodes = -np.cos(np.linspace(0, np.pi, degree + 1))
        to_series = np.linalg.inv(chebvander(nodes, degree))
        matrix = _product(chebvander((positions - middle) / half, degree), to_series)
        return cls(middle + half * nodes, matrix)


@dataclass(frozen=True)
class ChebyshevGrid:
    """The product of an azimuth and a range axis."""

    azimuth: ChebyshevAxis
    range: ChebyshevAxis

    @property
    def centre(self) -> tuple[int, int]:
        """Index of the middle node."""
        return len(self.azimuth.nodes) // 2, len(self.range.nodes) // 2

    def fill(self, at_nodes: Floats, dtype: DTypeLike = np.float32) -> NDArray[Any]:
        """Interpolate (azimuth nodes, range nodes) values to (azimuth, range) positions."""
        rows = _product(at_nodes, self.range.matrix.T).astype(dtype)
        return _product(self.azimuth.matrix.astype(dtype, copy=False), rows)

    def mean(self, at_nodes: Floats) -> float:
        """The mean over the whole grid."""
        return float(self.azimuth.matrix.mean(0) @ at_nodes @ self.range.matrix.mean(0))

    def fill_positions(self, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
        """Latitude and longitude (-180° to 180°) on the whole grid."""
        if np.abs(latitude).max() < 80 and np.ptp(longitude) < 20:
            return self.fill(latitude, float), self.fill(longitude, float)
        # Slower, but the vertical stays smooth at the poles and across the antimeridian.
        up = local_axes(latitude, longitude)[2]
        x, y, z = (self.fill(up[..., axis], float) for axis in (0, 1, 2))
        return np.degrees(np.arctan2(z, np.sqrt(x * x + y * y))), np.degrees(np.arctan2(y, x))


def _product(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """`left @ right`, in pieces too small for BLAS to wake its threads: slow on busy cores."""
    product = np.empty((len(left), right.shape[1]), left.dtype)
    rows = max(2**17 // right.size, 2)
    for start in range(0, len(left), rows):
        np.matmul(left[start : start + rows], right, out=product[start : start + rows])
    return product
