"""How well thin layers at given heights explain the Doppler looks.

Along each column, a look at Doppler offset f sees the sum of A(line - f sweep) over the layers. The
ground is a layer whose sweep is zero. Each A is a spline whose spectrum falls as k⁻⁴ below an outer
scale. It is integrated out exactly, by one banded Cholesky factor, so the scene's ends and its
uneven noise need no approximation.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import Legendre
from scipy.linalg import cho_solve_banded, cholesky_banded

from frmap.arrays import Floats
from frmap.layer.looks import LOOK_LINES, Looks

#: The prior filters white noise twice by 1 / (1 - this z), which gives an outer scale of 60 rows.
_MEMORY = 0.9
#: The first two nodes have no past, so they are held this much more loosely.
_FIRST_NODES = 0.05
#: The likelihood takes the columns with the most structure, up to this many values.
_MOST_VALUES = 2**14
#: The weights of the three quadratic B-splines around a place, as polynomials in its fraction.
_SPLINES = np.array([[1, -2, 1], [1, 2, -2], [0, 0, 1]]) / 2


class Explanation(NamedTuple):
    #: Twice the logarithm of the likelihood, less that of noise alone.
    gain: float
    #: (layers, columns, rows): each layer's angle, from `reach` rows before the first on.
    angles: Floats


@dataclass(frozen=True)
class LookModel:
    """Arrays are over (columns, looks, rows)."""

    angle: Floats
    weights: Floats
    #: (columns, looks), in cycles a line.
    offsets: Floats
    #: (columns, 4): the sweep in rows, as a cubic in the height in km.
    sweep: Floats
    #: No look is moved by more rows than this.
    reach: int
    #: The index of the middle pixel of each column.
    samples: Floats
    #: Whether each column may have a bias of its own that changes with Doppler.
    biased: bool = True

    @classmethod
    def from_looks(cls, looks: Looks, heights_km: Floats, sweeps: Floats, together: int) -> Self:
        """`sweeps` are over (those heights, columns). So many columns are taken `together`."""
        starts = np.arange(0, len(looks.angle), together)
        weights, weighted = (
            np.add.reduceat(each, starts, dtype=float)
            for each in (looks.weights, looks.weights * looks.angle)
        )
        lasts = np.append(starts[1:], len(looks.angle)) - 1
        middles, samples = (starts + lasts) // 2, (looks.samples[starts] + looks.samples[lasts]) / 2
        offsets, sweeps = looks.offsets[middles], sweeps[:, middles] / LOOK_LINES
        reach = math.ceil(abs(offsets).max() * abs(sweeps).max()) + 1
        angle, cubic = weighted / np.maximum(weights, 1e-30), np.polyfit(heights_km, sweeps, 3).T
        return cls(angle, weights, offsets, cubic, reach, samples)

    def of_most_structure(self) -> Self:
        """A few of its columns, which is enough to find the heights."""
        excess = np.sum(self.weights * self.angle**2 - (self.weights > 0), axis=(1, 2))
        kept = np.argsort(-excess)[: max(_MOST_VALUES // self.angle[0].size, 1)]
        arrays = ("angle", "weights", "offsets", "sweep", "samples")
        return replace(self, **{name: getattr(self, name)[kept] for name in arrays})

    def explain(self, heights_km: Floats, levels: Floats, by_doppler: bool = False) -> Explanation:
        """`levels` are the logarithms of the variance that drives each layer, in degrees².

        `by_doppler` multiplies layer n by Legendre's n-th polynomial across the band.
        """
        (columns, _, rows), count = self.angle.shape, len(heights_km)
        nodes = rows + 2 * self.reach + 2
        # The layers' nodes alternate, which keeps the matrix banded.
        firsts = (np.arange(columns) * nodes + self.reach)[:, None, None] + np.arange(rows)
        places, shares = [], []
        for layer, height in enumerate(heights_km):
            moves = -self.offsets * np.polyval(self.sweep.T, height)[:, None] + 0.5
            whole = np.floor(moves).astype(int)[..., None]
            shape = Legendre.basis(layer * by_doppler)(self.offsets / abs(self.offsets).max())
            for node, spline in enumerate(_SPLINES):
                places.append(((firsts + whole + node) * count + layer).ravel())
                shares.append((shape * np.polyval(spline[::-1], moves % 1))[..., None])
        size = columns * nodes * count

        lags = (abs(one[::rows] - other[::rows]).max() for one in places for other in places)
        matrix = np.zeros((max(*lags, 2 * count) + 1) * size)
        for i, j in combinations_with_replacement(range(len(places)), 2):
            at = abs(places[i] - places[j]) * size + np.minimum(places[i], places[j])
            np.add.at(matrix, at, (self.weights * (shares[i] * shares[j])).ravel())
        banded = matrix.reshape(-1, size)
        for layer, level in enumerate(levels):
            prior = np.tile(_prior(nodes), columns) * math.exp(-level)
            banded[: 2 * count + 1 : count, layer::count] += prior
        factor = cholesky_banded(banded, lower=True, check_finite=False)

        sides = np.zeros((len(self._weighted), size))
        for side, weighted in zip(sides, self._weighted, strict=True):
            for at, share in zip(places, shares, strict=True):
                side += np.bincount(at, (weighted * share).ravel(), size)
        solved = cho_solve_banded((factor, True), sides.T, check_finite=False).T
        sides, solved = (each.reshape(len(each), columns, -1) for each in (sides, solved))
        cost, terms = self._cost(self._products - np.einsum("icn,jcn->cij", sides, solved))
        cost += 2 * np.log(factor[0]).sum()
        cost += columns * np.sum(nodes * np.asarray(levels) - 4 * math.log(_FIRST_NODES))

        fitted = solved[-1] - np.einsum("ci,icn->cn", terms, solved[:-1])
        fitted = fitted.reshape(columns, nodes, count).transpose(2, 0, 1)
        angles = (fitted[..., :-2] + 6 * fitted[..., 1:-1] + fitted[..., 2:]) / 8
        return Explanation(self._cost(self._products)[0] - cost, angles)

    @cached_property
    def _weighted(self) -> Floats:
        return np.asarray(self._terms * self.weights)

    @cached_property
    def _terms(self) -> Floats:
        """What the radar, squint and the trend may add to each column, and last the angle."""
        f, along = self.offsets[..., None], np.linspace(-1, 1, self.angle.shape[2])
        biases = (f, f**2) if self.biased else ()
        return np.array(np.broadcast_arrays(1.0, *biases, along, self.angle))

    @cached_property
    def _products(self) -> Floats:
        return np.asarray(np.einsum("iclr,jclr->cij", self._weighted, self._terms))

    def _cost(self, products: Floats) -> tuple[float, Floats]:
        """With those terms and the noise's scale fitted. Also their sizes."""
        normal = products[:, :-1, :-1] + 1e-6 * np.eye(products.shape[1] - 1)
        terms = np.linalg.solve(normal, products[:, :-1, -1:])[..., 0]
        left = float(np.sum(products[:, -1, -1]) - np.sum(terms * products[:, :-1, -1]))
        count = np.count_nonzero(self.weights)
        scatter = max(left / count, 1e-12)
        return count * math.log(scatter) + np.linalg.slogdet(normal)[1].sum(), np.asarray(terms)


def _prior(nodes: int) -> Floats:
    """The three diagonals of one column's precision matrix, for a level of 0."""
    taps = np.outer([1, -2 * _MEMORY, _MEMORY**2], np.ones(nodes + 2))
    taps[:, :2] *= _FIRST_NODES
    taps[:, nodes:] = 0
    # Row n of the filter has tap k on node n - k.
    on_node = np.array([taps[k, k : nodes + k] for k in range(3)])
    return np.array(
        [
            sum(on_node[k + lag] * taps[k, k + lag : nodes + k + lag] for k in range(3 - lag))
            for lag in range(3)
        ]
    )
