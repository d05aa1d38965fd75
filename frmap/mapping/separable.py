"""Terms made of products of one function along each axis, for least squares on a regular grid."""

from dataclasses import dataclass

import numpy as np

from frmap.arrays import Plane
from frmap.mapping.axis_functions import AxisFunctions, pairs
from frmap.mapping.windows import Surface


@dataclass(frozen=True)
class SeparableTerms:
    down: AxisFunctions
    across: AxisFunctions
    #: (terms, functions down, functions across): how much of each product a term holds.
    table: Plane

    def normal(self, weights: Plane) -> Plane:
        """The normal matrix of the terms' window means."""
        _, rows, columns = self.table.shape
        moments = np.linalg.multi_dot(
            [pairs(self.down.averaged).T, weights, pairs(self.across.averaged)]
        )
        moments = moments.reshape(rows, rows, columns, columns).swapaxes(1, 2)
        return np.asarray(self._flat @ moments.reshape(rows * columns, -1) @ self._flat.T)

    def projections(self, weighted: Plane) -> Plane:
        """The sum of `weighted` times the window means of each term."""
        sums = self.down.averaged.T @ weighted @ self.across.averaged
        return np.asarray(self._flat @ sums.ravel())

    def surface(self, coefficients: Plane, covariance: Plane) -> Surface:
        (_, rows, columns), down, across = self.table.shape, self.down, self.across
        products = (coefficients @ self._flat).reshape(rows, columns)
        spread = (self._flat.T @ covariance @ self._flat).reshape(rows, columns, rows, columns)
        of_pairs = spread.swapaxes(1, 2).reshape(rows**2, columns**2)
        return Surface(
            kind="smooth",
            values=down.at_centres @ products @ across.at_centres.T,
            fitted=down.averaged @ products @ across.averaged.T,
            variance=pairs(down.at_centres) @ (of_pairs @ pairs(across.at_centres).T),
            coefficients=len(coefficients),
        )

    @property
    def _flat(self) -> Plane:
        return self.table.reshape(len(self.table), -1)
