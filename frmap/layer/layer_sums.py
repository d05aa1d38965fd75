"""Sub-looks added up: each moved to where it crosses the layer, or in a few broad looks."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from frmap.arrays import Floats
from frmap.layer.doppler_band import DopplerBand
from frmap.layer.sublook_kernel import BINS, HOP
from frmap.layer.sublooks import FIRST_CENTRE, ROW_LINES, Sublooks
from frmap.pixels.jit import inlined, summing_kernel
from frmap.polarimetry.terms import COUNT, ROTATION_TERMS, UU, UV, VV, Sums

#: After the rotation terms: the power times the Doppler offset at which it was seen.
OFFSET = ROTATION_TERMS
#: Lines between the nodes on which the layer's sums are kept.
NODE_LINES = HOP

#: Gaps are taken to spread at most these shares of the whole echo, and of that in any one bin.
_MOST_LEAK, _MOST_IN_BIN = 0.5, np.float32(0.75)


class LayerSums(NamedTuple):
    """Node i lies at line `NODE_LINES * (first + i)`, which may be beyond the scene's ends."""

    first: int
    #: (cells across, nodes, the rotation terms and `OFFSET`)
    values: NDArray[np.float32]

    @classmethod
    def added(cls, *parts: "LayerSums") -> "LayerSums":
        parts = tuple(part for part in parts if part.values.size)
        first = min(part.first for part in parts)
        stop = max(part.first + part.values.shape[1] for part in parts)
        total = np.zeros((len(parts[0].values), stop - first, OFFSET + 1), np.float32)
        for start, values in parts:
            total[:, start - first : start - first + values.shape[1]] += values
        return cls(first, total)

    def in_windows(self, centres: Floats, lines: float, reach: tuple[int, int]) -> Sums:
        """(terms, windows down, cells across): over `lines` about each of `centres`, and over the
        cells within `reach` before and after each.
        """
        from scipy.sparse import csr_array

        across, nodes, terms = self.values.shape
        middles, half = centres[:, None] / NODE_LINES - self.first, lines / NODE_LINES / 2
        near = np.floor(middles - half).astype(int) + np.arange(math.ceil(2 * half) + 2)
        shares = np.clip(half + 0.5 - abs(near - middles), 0, 1) * (near >= 0) * (near < nodes)
        starts = np.arange(0, near.size + 1, near.shape[1])
        entries = shares.ravel().astype(np.float32), near.clip(0, nodes - 1).ravel(), starts
        by_node = self.values.transpose(1, 2, 0).reshape(nodes, -1)
        cells = csr_array(entries, (len(centres), nodes)) @ by_node
        padded = np.pad(cells.reshape(-1, terms, across).swapaxes(0, 1), ((0, 0), (0, 0), reach))
        return np.asarray(sum(padded[..., i : i + across] for i in range(sum(reach) + 1)))


@dataclass(frozen=True)
class ToLayer:
    """Adds sub-looks at the layer. Arrays are over the cells across."""

    band: DopplerBand
    sweep: Floats
    #: The change of the angle with Doppler that is to be removed, in degrees for one cycle a
    #: line: at line 0, and its growth with each line.
    slope: Floats
    slope_per_line: float

    def __call__(self, looks: Sublooks) -> LayerSums:
        offsets = self.band.offsets
        centres = FIRST_CENTRE + ROW_LINES * (looks.first_row + np.arange(len(looks.powers)))
        moves = -offsets * self.sweep[:, None]
        if not len(centres):
            return LayerSums(0, np.empty((0, 0, 0), np.float32))
        first = math.floor((centres[0] + moves.min()) / NODE_LINES) - 1
        nodes = math.floor((centres[-1] + moves.max()) / NODE_LINES) + 3 - first
        by_cell = offsets * (self.slope[:, None] + self.slope_per_line * moves)
        by_row = np.outer(self.slope_per_line * centres, offsets.mean(axis=0))
        turns = tuple(np.exp(-4j * np.radians(by)).astype(np.complex64) for by in (by_cell, by_row))
        places = (centres[0] + moves) / NODE_LINES - first
        table = np.stack([self.band.shares, places % 1, offsets], -1).astype(np.float32)
        values = np.zeros((len(offsets), nodes, OFFSET + 1), np.float32)
        _add_at_layer(*looks[1:], self.band.bins, places.astype(np.int64), table, turns, values)
        return LayerSums(first, values)


def broad_looks(
    looks: Sublooks, band: DopplerBand, groups: NDArray[np.int64], block: tuple[int, int, int]
) -> Sums:
    """(rotation terms, columns, looks, rows), with bin i in look `groups[i]`.

    `block` is how many rows and cells are pooled, and how many cells apart the columns begin.
    """
    rows, cells = looks.powers.shape[:2]
    shape = (-(-cells // block[2]), -(-rows // block[0]), groups.max() + 1, ROTATION_TERMS)
    sums = np.zeros(shape, np.float32)
    _pool(*looks[1:], band.bins, band.shares.astype(np.float32), groups, block, sums)
    return np.ascontiguousarray(sums.transpose(3, 0, 2, 1))


@summing_kernel
def _add_at_layer(
    powers: Any, counts: Any, bins: Any, nodes: Any, table: Any, turns: Any, out: Any
) -> None:
    by_cell, by_row = turns
    half = np.float32(0.5)
    for cell in range(powers.shape[1]):
        for row in range(len(powers)):
            count, leak = counts[row, cell, 0], _leak(powers, counts, row, cell)
            for index in range(BINS):
                share, upper, offset = (
                    table[cell, index, 0],
                    table[cell, index, 1],
                    table[cell, index, 2],
                )
                if share == 0:
                    continue
                uu, vv, uv = _terms(powers, row, cell, bins[cell, index], leak)
                phasor = complex(half * (uu - vv), uv) * by_cell[cell, index] * by_row[row, index]
                mean, node = half * (uu + vv), nodes[cell, index] + row * (ROW_LINES // NODE_LINES)
                for place, weight in ((node, np.float32(1) - upper), (node + 1, upper)):
                    out[cell, place, COUNT] += weight * count * share
                    out[cell, place, UU] += weight * (mean + phasor.real)
                    out[cell, place, VV] += weight * (mean - phasor.real)
                    out[cell, place, UV] += weight * phasor.imag
                    out[cell, place, OFFSET] += weight * (uu + vv) * offset


@summing_kernel
def _pool(
    powers: Any, counts: Any, bins: Any, shares: Any, groups: Any, block: Any, out: Any
) -> None:
    for row in range(len(powers)):
        for cell in range(powers.shape[1]):
            if cell % block[2] >= block[1]:
                continue
            leak = _leak(powers, counts, row, cell)
            sums = out[cell // block[2], row // block[0]]
            for index in range(BINS):
                if shares[cell, index] > 0:
                    uu, vv, uv = _terms(powers, row, cell, bins[cell, index], leak)
                    sums[groups[index], COUNT] += counts[row, cell, 0] * shares[cell, index]
                    sums[groups[index], UU] += uu
                    sums[groups[index], VV] += vv
                    sums[groups[index], UV] += uv


@inlined
def _leak(powers: Any, counts: Any, row: int, cell: int) -> Any:
    """Missing lines spread a share of each bin's echo over all bins, where it says nothing of
    Doppler. This gives its rotation, as half of |u|² - |v|² and Re(u v*) in one bin.
    """
    valid, paired = counts[row, cell, 0], counts[row, cell, 1]
    difference = product = np.float32(0)
    if paired < valid:
        share = np.float32(min(1 - paired / valid, _MOST_LEAK) / BINS)
        for index in range(BINS):
            difference += share * (powers[row, cell, 0, index] - powers[row, cell, 1, index])
            product += share * powers[row, cell, 2, index]
    half = np.float32(0.5) * difference
    return half, product, np.sqrt(half * half + product * product)


@inlined
def _terms(powers: Any, row: int, cell: int, index: int, leak: Any) -> Any:
    """|u|², |v|² and Re(u v*) of one bin, less the leaked echo. Its noise stays."""
    half, product, size = leak
    uu, vv, uv = (
        powers[row, cell, 0, index],
        powers[row, cell, 1, index],
        powers[row, cell, 2, index],
    )
    if size > 0:
        # A bright target that a gap cuts does not leak evenly. Taking more from a bin than it
        # holds would turn its angle by 45°, and make it seem free of noise.
        held = np.float32(0.5) * (uu - vv) * (half / size) + uv * (product / size)
        part = min(max(_MOST_IN_BIN * held / size, np.float32(0)), np.float32(1))
        uu, vv, uv = uu - part * (size + half), vv - part * (size - half), uv - part * product
    scale = np.float32(1 / BINS)
    return scale * uu, scale * vv, scale * uv
