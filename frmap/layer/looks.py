"""The angle in a few broad Doppler looks, and how it differs between them at a given height."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from frmap.arrays import Floats, Plane
from frmap.calibration.record import Calibration
from frmap.layer.doppler_band import DopplerBand
from frmap.layer.layer_sums import broad_looks
from frmap.layer.sublook_kernel import BINS
from frmap.layer.sublooks import FIRST_CENTRE, ROW_LINES, SublookCells, Sublooks
from frmap.mapping.ambiguity import unwrap, wrap
from frmap.mapping.windows import Windows, capped_weights, quantile
from frmap.pixels.jit import summing_kernel
from frmap.polarimetry import estimators
from frmap.polarimetry.noise import whitened
from frmap.polarimetry.terms import COUNT
from frmap.significance import MEDIAN_CHI_SQUARE, WILD_LOOK_SIGMAS

#: Lines from one row of a look to the next.
LOOK_LINES = 2 * ROW_LINES
#: Neighbouring looks share noise, which raises the variance of their sum by this factor.
SHARED_NOISE = 1.15

#: The Doppler bins are pooled into about this many looks, and columns into this many pixels.
_LOOKS, _COLUMN_PIXELS = 14, 48
#: In a large scene, columns are skipped to keep to about this many values.
_MOST_VALUES = 2**18
#: A cell with a larger error may have wrapped.
_MOST_STD_DEG = 8.0
_LEAST_PIXELS = 16


class Moments(NamedTuple):
    """Weighted sums over the looks that cross each cell of a layer, as (columns, rows).

    f is a look's Doppler offset and y its angle.
    """

    #: The line of each row.
    lines: Floats
    w: Plane
    wf: Plane
    wff: Plane
    wy: Plane
    wfy: Plane


@dataclass(frozen=True)
class Looks:
    """Arrays are over (columns, looks, rows)."""

    #: Degrees, unwrapped, and 1 / variance.
    angle: Plane
    weights: Plane
    #: (columns, looks): from the centroid, in cycles a line.
    offsets: Floats
    #: The index of the middle pixel of each row and each column.
    lines: Floats
    samples: Floats

    @classmethod
    def pooled_from(
        cls, sums: Sublooks, cells: SublookCells, band: DopplerBand, radar: Calibration | None
    ) -> Self | None:
        """None if there are too few to compare."""
        used = band.shares.any(axis=0)
        size = max(1, round(np.count_nonzero(used) / _LOOKS))
        groups = np.maximum(np.cumsum(used) - 1, 0) // size
        members = band.shares[:, None, :] * (groups == np.arange(groups.max() + 1)[:, None])
        offsets = (members * band.offsets[:, None]).sum(-1) / np.maximum(members.sum(-1), 1e-30)

        rows, across = sums.powers.shape[:2]
        wide = math.ceil(_COLUMN_PIXELS / cells.width)
        apart = max(wide, math.ceil(rows / 2 * _LOOKS * across / _MOST_VALUES))
        terms = broad_looks(sums, band, groups, (LOOK_LINES // ROW_LINES, wide, apart))
        firsts = np.arange(0, across, apart)
        lasts = np.minimum(firsts + wide, across) - 1
        ends = np.array([cells.ends[0, firsts], cells.ends[1, lasts]])
        terms = whitened(terms, radar.noise_shape(ends)[..., None, None]) if radar else terms
        angle = estimators.angle(terms, "bickel-bates")
        std = estimators.angle_std(terms, "bickel-bates", 1.0)
        valid = np.isfinite(angle) & (std < _MOST_STD_DEG) & (terms[COUNT] > _LEAST_PIXELS)
        paired = valid[:, 1:-1] & valid[:, 2:] & valid[:, :-2]
        if np.count_nonzero(paired) < BINS:
            return None

        lines: Floats = (
            FIRST_CENTRE + ROW_LINES / 2 + LOOK_LINES * np.arange(angle.shape[2], dtype=float)
        )
        samples = ends.mean(axis=0)
        weights = capped_weights(std, valid)
        angle = _unwrapped(np.where(valid, angle, 0), weights, lines, samples)
        weights = _screened(angle, weights, paired)
        return cls(angle, weights, offsets[(firsts + lasts) // 2], lines, samples)

    def less(self, surface: Plane) -> Self:
        angle = (self.angle - surface).astype(np.float32)
        return type(self)(angle, self.weights, self.offsets, self.lines, self.samples)

    def at_layer(self, sweep: Floats) -> Moments:
        """`sweep` is for each column."""
        moves = -self.offsets * sweep[:, None] / LOOK_LINES
        first = math.floor(moves.min())
        count = len(self.lines) + math.floor(moves.max()) + 1 - first
        lines = self.lines[0] + LOOK_LINES * (first + np.arange(count))
        sums = np.zeros((len(sweep), 5, count))
        _add_moments(self.angle, self.weights, self.offsets, moves - first, sums)
        return Moments(lines, *sums.swapaxes(0, 1))


def _unwrapped(angle: Plane, weights: Plane, lines: Floats, samples: Floats) -> Plane:
    """Each look joins the mean of all looks at its place, and those means are unwrapped."""
    turn = angle * np.float32(np.pi / 45)
    mean = np.arctan2(*((weights * part(turn)).sum(axis=1).T for part in (np.sin, np.cos)))
    with np.errstate(divide="ignore"):
        std = weights.sum(axis=1).T ** -0.5
    extents = np.array([lines, lines]), np.array([samples, samples])
    ground, _ = unwrap(Windows(mean * np.float32(45 / np.pi), std, std, extents, (1, 1)))
    ground = ground.T[:, None]
    return np.asarray(ground + wrap(angle - ground) * (weights > 0), np.float32)


def _screened(angle: Plane, weights: Plane, paired: Any) -> Plane:
    """The weights scaled to the scatter between neighbouring looks, and zero for wild values."""
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = 1 / weights
        bends = angle[:, 1:-1] - (angle[:, 2:] + angle[:, :-2]) / 2
        squares = bends**2 / (variance[:, 1:-1] + (variance[:, 2:] + variance[:, :-2]) / 4)
    scale = max(quantile(squares, paired, 0.5) / MEDIAN_CHI_SQUARE, 0.5)
    # The median of five, because a tone or a target may fall into two neighbouring looks.
    padded = np.pad(angle, ((0, 0), (2, 2), (0, 0)), "edge")
    usual = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 5, axis=1))[..., 2]
    kept = weights / np.float32(scale)
    return np.where(kept * (angle - usual) ** 2 > WILD_LOOK_SIGMAS**2, 0, kept)


@summing_kernel
def _add_moments(angle: Any, weights: Any, offsets: Any, moves: Any, out: Any) -> None:
    for column in range(len(angle)):
        for look in range(angle.shape[1]):
            f, below = offsets[column, look], int(moves[column, look])
            upper = moves[column, look] - below
            for shift, share in ((below, 1 - upper), (below + 1, upper)):
                for row in range(angle.shape[2]):
                    w, place = share * weights[column, look, row], row + shift
                    wy = w * angle[column, look, row]
                    out[column, 0, place] += w
                    out[column, 1, place] += w * f
                    out[column, 2, place] += w * f * f
                    out[column, 3, place] += wy
                    out[column, 4, place] += wy * f
