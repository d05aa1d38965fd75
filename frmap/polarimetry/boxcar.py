"""The boxcar: each window is the sum of the cells it covers, cut at the scene's edge.

Nothing is ever subtracted. A running sum would carry the rounding error of a bright target
along the rest of the line; here a window's sum depends only on what lies inside it.
"""

from functools import partial
from uuid import uuid4

import dask.array as da
import numpy as np

from frmap.jit import inlined, kernel
from frmap.polarimetry.grid import Grid
from frmap.polarimetry.terms import Sums


def window_sums(cells: da.Array, grid: Grid) -> da.Array:
    """(terms, rows, columns) of windows, from as many cells in chunks of whole rows."""
    if grid.overlap == (1, 1):
        return cells
    boxcar = partial(_boxcar, down=grid.reach(0), across=grid.reach(1))
    depth = {1: grid.reach(0) if cells.numblocks[1] > 1 else 0}
    summed: da.Array = da.map_overlap(
        boxcar, cells, depth=depth, boundary="none", meta=cells._meta, name=f"boxcar-{uuid4().hex}"
    )
    return summed


def _boxcar(cells: Sums, down: tuple[int, int], across: tuple[int, int]) -> Sums:
    sums = np.empty(cells.shape, cells.dtype)
    for term, plane in enumerate(cells):
        _boxcar_plane(np.require(plane, requirements=["C", "W"]), down, across, sums[term])
    return sums


@kernel
def _boxcar_plane(cells: Sums, down: tuple[int, int], across: tuple[int, int], sums: Sums) -> None:
    """In each group of `size` rows, a window is a tail of one run of rows plus the next's head."""
    rows, columns = cells.shape
    size = down[0] + 1 + down[1]
    run = np.empty(columns, cells.dtype)
    scratch = np.zeros((3, across[0] + columns + across[1]), cells.dtype)
    padded = scratch[0, across[0] : across[0] + columns]
    for group in range(0, rows, size):
        top = group - down[0]
        run[:] = 0
        for offset in range(size - 1, -1, -1):
            if 0 <= top + offset < rows:
                _accumulate(run, cells[top + offset])
            if group + offset < rows:
                _copy(sums[group + offset], run)
        run[:] = 0
        for offset in range(min(size, rows - group)):
            _add(padded, sums[group + offset], run)
            _sum_across(scratch, across[0] + 1 + across[1], sums[group + offset])
            if top + size + offset < rows:
                _accumulate(run, cells[top + size + offset])


@kernel
def _sum_across(scratch: Sums, size: int, sums: Sums) -> None:
    """Sliding sums of `scratch[0]`, built from runs of 1, 2, 4, ... so each pass vectorises."""
    sums[:] = 0
    runs, run, done, spare = scratch[0], 1, 0, 1
    while True:
        if size & run:
            _accumulate(sums, runs[done:])
            done += run
        if done == size:
            return
        doubled = scratch[spare, : len(runs) - run]
        _add(doubled, runs, runs[run:])
        runs, run, spare = doubled, 2 * run, 3 - spare


# Plain loops: numba's array expressions would allocate, or not vectorise.
@inlined
def _copy(target: Sums, values: Sums) -> None:
    for index in range(len(target)):
        target[index] = values[index]


@inlined
def _accumulate(target: Sums, values: Sums) -> None:
    for index in range(len(target)):
        target[index] += values[index]


@inlined
def _add(target: Sums, first: Sums, second: Sums) -> None:
    for index in range(len(target)):
        target[index] = first[index] + second[index]
