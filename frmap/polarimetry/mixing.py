"""A 4 x 4 matrix for each column of a scene, and how kernels apply it to a line."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frmap.pixels.jit import inlined, summing_kernel
from frmap.pixels.kernel_input import QuadLine, Singles

#: With the other channels zero, the first keeps u and v, and the second b too.
KEEPING_UV = np.array([[1, 0, 0, 1], [0, 1, -1, 0]])
KEEPING_UVB = np.array([[1, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, 0]])

#: In place of a line's weights. It has their type, so that no kernel is compiled twice.
_NO_WEIGHTS = np.empty((0, 4, 0), np.float32)


@dataclass(frozen=True, eq=False)
class Mixing:
    """Column j becomes `matrices[bins[j]] @ [hh, hv, vh, vv]`."""

    matrices: NDArray[np.complex128]
    bins: NDArray[np.integer[Any]]

    @classmethod
    def without_repeats(cls, matrices: NDArray[np.complex128], bins: NDArray[np.intp]) -> Self:
        """Neighbouring bins that have the same matrix become one."""
        new = np.insert((matrices[1:] != matrices[:-1]).any(axis=(1, 2)), 0, True)
        return cls(matrices[new], (new.cumsum() - 1).astype(np.int16)[bins])

    def inverse(self) -> Self:
        return replace(self, matrices=np.linalg.inv(self.matrices).astype(complex))

    def of_columns(self, columns: Any) -> Self:
        return replace(self, bins=self.bins[columns])

    def runs(self, columns: slice) -> Iterator[tuple[slice, NDArray[np.complex128]]]:
        """`columns` in runs that share one matrix."""
        changes = columns.start + 1 + np.flatnonzero(np.diff(self.bins[columns]))
        for start, stop in pairwise([columns.start, *changes.tolist(), columns.stop]):
            yield slice(start, stop), self.matrices[self.bins[start]]


def line_weights(mixing: Mixing | None, columns: slice, basis: Any = None) -> Singles:
    """What `mixed_line` takes for these columns, as (new channels, 4, real and imaginary parts).

    A `basis` makes fewer channels out of the mixed four, and so costs less.
    """
    if mixing is None:
        return _NO_WEIGHTS
    rows = mixing.matrices if basis is None else basis @ mixing.matrices
    by_bin = rows.astype(np.complex64).transpose(1, 2, 0)
    return np.ascontiguousarray(by_bin.take(mixing.bins[columns], axis=2)).view(np.float32)


@inlined
def mixed_line(line: QuadLine, weights: Singles, first: int, scratch: Singles) -> QuadLine:
    """`line`, which begins at column `first` of `weights`, mixed into `scratch`.

    Channels for which there are no weights keep what `scratch` holds, which should be zeros.
    """
    if not len(weights):
        return line
    size = len(line[0])
    made = scratch[0, :size], scratch[1, :size], scratch[2, :size], scratch[3, :size]
    for channel in range(len(weights)):
        mix_into(line, weights[channel], first, made[channel])
    return made


@summing_kernel
def mix_into(line: QuadLine, weights: Singles, first: int, out: Singles) -> None:
    """One new channel, from its (4, real and imaginary parts) `weights`."""
    hh, hv, vh, vv = line
    start = 2 * first
    of_hh, of_hv = weights[0, start:], weights[1, start:]
    of_vh, of_vv = weights[2, start:], weights[3, start:]
    for index in range(len(hh) // 2):
        total = _at(of_hh, index) * _at(hh, index) + _at(of_hv, index) * _at(hv, index)
        total += _at(of_vh, index) * _at(vh, index) + _at(of_vv, index) * _at(vv, index)
        out[2 * index], out[2 * index + 1] = total.real, total.imag


@inlined
def _at(parts: Singles, index: int) -> complex:
    return complex(parts[2 * index], parts[2 * index + 1])
