"""From the sixteen files of a PolSARpro C4 or T4 folder to the covariance of [hh, hv, vh, vv]."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.task_spec import Task
from numpy.typing import NDArray

from frmap.readers.bands import Band, common_shape, read_bands

_CHUNK_PIXELS = 2**18
#: The target vector is k = A m / sqrt(n), with m = [hh, hv, vh, vv] and s12 = vh: (A, n).
_BASES = {
    "C": (np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]]), 1),
    "T": (np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, -1j, 1j, 0]]), 2),
}
#: Row, column, ending of the file's name, and what its value is multiplied by.
_PLANES = [
    (row, column, *part)
    for row, column in combinations_with_replacement(range(4), 2)
    for part in ([("", 1 + 0j)] if row == column else [("_real", 1 + 0j), ("_imag", 1j)])
]


def file_names(letter: str) -> list[str]:
    return [f"{letter}{row + 1}{column + 1}{ending}" for row, column, ending, _ in _PLANES]


class Covariance:
    """`bands` are in the order of `file_names`."""

    def __init__(self, letter: str, bands: Sequence[Band]) -> None:
        self.bands, self.shape = bands, common_shape(bands)
        # The change of basis is linear in the sixteen planes, so it is one matrix product.
        units = np.zeros((16, 4, 4), complex)
        for unit, (row, column, _, factor) in zip(units, _PLANES, strict=True):
            unit[row, column], unit[column, row] = factor, factor.conjugate()
        basis, norm = _BASES[letter]
        images = (basis.conj().T @ units @ basis / norm).astype(np.complex64)
        self.weights = images.reshape(16, 16).view(np.float32)

    def read(self, rows: slice) -> NDArray[np.complex64]:
        """(lines, samples, 4, 4) for whole lines."""
        planes = np.array(read_bands(self.bands, rows, slice(0, self.shape[1])), np.float32)
        with np.errstate(invalid="ignore", over="ignore"):
            mixed: NDArray[np.float32] = planes.reshape(16, -1).T @ self.weights
        return mixed.view(np.complex64).reshape(*planes.shape[1:], 4, 4)

    def lazy(self) -> da.Array:
        lines, samples = self.shape
        height = max(1, _CHUNK_PIXELS // samples)
        strips = [slice(top, min(top + height, lines)) for top in range(0, lines, height)]
        name = f"covariance-{uuid4().hex}"
        tasks = [Task((name, index, 0, 0, 0), self.read, rows) for index, rows in enumerate(strips)]
        chunks = (tuple(rows.stop - rows.start for rows in strips), (samples,), (4,), (4,))
        meta = np.empty((0, 0, 0, 0), np.complex64)
        return da.Array({task.key: task for task in tasks}, name, chunks, meta=meta)
