"""The smooth part of the patches' angles, which is the ionosphere's and not the radar's."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial.legendre import legvander

from frmap.arrays import Floats

_HIGHEST_ORDER = 8
_PATCHES_PER_TERM = 6


@dataclass(frozen=True)
class Trend:
    """A polynomial in position, of as high an order as the angles call for."""

    #: (patches, terms) and (terms, patches): their product smooths.
    terms: Floats
    projection: Floats
    #: How many times the variance about the trend exceeds that of noise.
    excess: float
    #: The share of that variance which is clearly structure that the trend misses.
    missed: float

    @classmethod
    def through(
        cls, places: Floats, turns: Floats, variances: Floats, bias: Floats, lowest_order: int
    ) -> Self | None:
        """None if the patches are too few. `places` is (2, patches), from -1 to 1.

        `bias` is a pattern that the radar may have put into `turns`; it sets no order or excess.
        """
        roots, count = variances**-0.5, len(turns)
        highest = [min(len(np.unique(axis)) - 1, _HIGHEST_ORDER) for axis in places]
        powers = sorted(np.ndindex(highest[0] + 1, highest[1] + 1), key=sum)
        orders = np.sum(powers, axis=1)
        sizes = np.searchsorted(orders, np.arange(lowest_order, _HIGHEST_ORDER + 1), "right")
        if len(sizes := sizes[sizes * _PATCHES_PER_TERM <= count]) < 2:
            return None
        down, across = np.transpose(powers[: sizes[-1]])
        terms = (
            legvander(places[0], highest[0])[:, down] * legvander(places[1], highest[1])[:, across]
        )

        # The last column of R holds what each further term explains, so one QR serves all orders.
        design = np.column_stack([bias, terms, _about_mean(turns, roots**2)]) * roots[:, None]
        explained = np.asarray(np.linalg.qr(design, mode="r"))[:, -1] ** 2
        left = np.cumsum(explained[::-1])[::-1][sizes + 1] + 1e-30
        best = int(np.argmin(count * np.log(left) + np.log(count) * sizes))  # Schwarz's criterion
        terms = terms[:, : sizes[best]]
        projection = np.linalg.pinv(terms * roots[:, None]) * roots
        excess = max(float(left[best]) / (count - sizes[best] - 1), 1.0)
        # What the trend clearly misses may run along whole rows of patches, as a coast does.
        missed = max(excess - 1.5, 0)
        return cls(terms, projection, excess + missed * count**0.5, missed / excess)

    def left_of(self, turns: Floats, variances: Floats) -> Floats:
        """`turns` less their trend. The last axis is the patches, as it is of `variances`."""
        turns = _about_mean(turns, 1 / variances)
        return np.asarray(turns - turns @ self.projection.T @ self.terms.T)

    def departures(self, turns: Floats, variances: Floats) -> Floats:
        """(sets, patches) of the same, in standard deviations."""
        return self.left_of(turns, variances[0]) / np.sqrt(variances * self.excess)


def _about_mean(turns: Floats, weights: Floats) -> Any:
    """2Ω is known modulo π."""
    phasors = np.exp(2j * turns)
    mean = phasors @ np.minimum(weights, np.median(weights))
    return np.angle(phasors * mean.conj()[..., None]) / 2
