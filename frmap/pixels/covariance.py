"""Sources of 4 x 4 covariance matrices, and their sixteen real numbers as planes.

Such a source reads as one block of (lines, samples, 4, 4) matrices, or as separate planes: the four
of the diagonal, then the upper triangle row by row, either complex or as real and imaginary parts.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frmap.pixels.source import Block, Channels, Quad, Raster, Region, Source, expect

_UPPER = list(combinations(range(4), 2))


class CovariancePlanes(Channels):
    """Matrices from rasters of one shape, where element (i, j) is <x_i conj(x_j)>.

    `rasters` are float32 hhhh, hvhv, vhvh and vvvv, then complex64 hhhv, hhvh, hhvv, hvvh, hvvv
    and vhvv. With `basis` they are of another vector x, and [hh, hv, vh, vv] = basis @ x.
    A pixel that is not finite in some plane, or zero in all, is invalid.
    """

    def __init__(self, rasters: Sequence[Raster], basis: NDArray[Any] | None = None) -> None:
        super().__init__(rasters)
        self.basis = basis


class Conjugated:
    """The raster of a term of the upper triangle, from that of its mirror image in the lower."""

    def __init__(self, mirrored: Raster) -> None:
        self.mirrored, self.shape, self.tiling = mirrored, mirrored.shape, mirrored.tiling

    def read(self, rows: slice, columns: slice) -> Block:
        return self.mirrored.read(rows, columns).conj()

    def expect(self, regions: Sequence[Region]) -> None:
        expect(self.mirrored, regions)


class SwappedMatrices(Source):
    """Another source of matrices, with hv and vh exchanged."""

    def __init__(self, original: Source) -> None:
        self.original, self.shape, self.tiling = original, original.shape, original.tiling
        self.basis = (np.eye(4) if original.basis is None else original.basis)[[0, 2, 1, 3]]

    def read(self, rows: slice, columns: slice) -> Quad:
        return self.original.read(rows, columns)

    def expect(self, regions: Sequence[Region]) -> None:
        self.original.expect(regions)


def real_planes(blocks: Quad) -> list[NDArray[np.float32]]:
    """Sixteen views in native byte order, in the order of `unit_matrices`."""
    native = [np.asarray(block, "c8" if np.iscomplexobj(block) else "f4") for block in blocks]
    if len(native) == 1:
        diagonal = [native[0][..., index, index].real for index in range(4)]
        native = diagonal + [native[0][..., row, column] for row, column in _UPPER]
    if len(native) == 16:
        return native
    return native[:4] + [part for plane in native[4:] for part in (plane.real, plane.imag)]


def unit_matrices(basis: NDArray[Any] | None) -> NDArray[np.complex128]:
    """(16, 4, 4): the covariance of [hh, hv, vh, vv] that a 1 in each plane stands for."""
    units = np.zeros((16, 4, 4), complex)
    units[range(4), range(4), range(4)] = 1
    for index, (row, column) in enumerate(_UPPER):
        pair = slice(4 + 2 * index, 6 + 2 * index)
        units[pair, row, column], units[pair, column, row] = (1, 1j), (1, -1j)
    return units if basis is None else basis @ units @ basis.conj().T


@np.errstate(invalid="ignore", over="ignore")
def read_matrices(source: Source, rows: slice, columns: slice) -> NDArray[np.complex64]:
    """(lines, samples, 4, 4) over [hh, hv, vh, vv]."""
    blocks = source.read(rows, columns)
    if len(blocks) == 1 and source.basis is None:
        return np.require(blocks[0], np.complex64, ["C", "W"])
    planes = np.array(real_planes(blocks))
    weights = unit_matrices(source.basis).astype(np.complex64).reshape(16, 16).view(np.float32)
    mixed: NDArray[np.float32] = planes.reshape(16, -1).T @ weights
    return mixed.view(np.complex64).reshape(*planes.shape[1:], 4, 4)
