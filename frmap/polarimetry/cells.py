"""Covariance terms summed over cells of `step` x `step` pixels, lazily."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.task_spec import Task
from numpy.typing import NDArray

from frmap.pixels import buffers
from frmap.pixels.floats import as_lines
from frmap.pixels.source import Source, shift
from frmap.pixels.strips import Strips, map_strips
from frmap.polarimetry import terms as t
from frmap.polarimetry.kernels import add_to_cells
from frmap.polarimetry.terms import Sums

# Small grids are gathered into few chunks, as each chunk costs the boxcar several tasks.
_GATHERED_VALUES = 2**23

#: A strip's cells, the first and last row possibly partial, and its sums by line.
StripSums = tuple[Sums, NDArray[np.float64]]


@dataclass(frozen=True)
class Cells:
    """Two lazy products of one pass over the pixels."""

    #: (terms, cell rows, cell columns)
    sums: da.Array
    #: (rotation terms, lines)
    by_line: Delayed


def is_fine(step: tuple[int, int], terms: int) -> bool:
    """Whether the cells take a good part of the room that their pixels do."""
    return step[0] * step[1] < 4 * terms


def cell_sums(
    scene: xr.Dataset, step: tuple[int, int], terms: int, skip: NDArray[np.bool_] | None = None
) -> Cells:
    """The first `terms` terms of every cell, leaving out the lines flagged in `skip`."""
    skipped = np.flatnonzero([] if skip is None else skip).astype(np.int32)
    task = partial(sum_strip, step=step, terms=terms, skipped=skipped)
    reduces = not is_fine(step, terms)
    strips = map_strips(scene, task, "covariance", multiple=step[0], reduces=reduces)
    columns = -(-scene.sizes["range"] // step[1])
    return Cells(_gathered(strips, step[0], terms, columns), strips.combine(_by_line, "lines"))


def sum_strip(
    source: Source, rows: slice, step: tuple[int, int], terms: int, skipped: Any = ()
) -> StripSums:
    """Sum the cells that `rows` touch."""
    origin = rows.start - rows.start % step[0]
    shape = (terms, -((origin - rows.stop) // step[0]), -(-source.shape[1] // step[1]))
    cells = buffers.empty(shape, t.precision(terms))
    started = 0
    line_sums = np.zeros((rows.stop - rows.start, t.ROTATION_TERMS))
    skip = np.isin(np.arange(rows.start, rows.stop), skipped)
    for piece_rows, columns, blocks in source.pieces(rows):
        corner, lines = (piece_rows.start - origin, columns.start), shift(piece_rows, -rows.start)
        if len(blocks) == 1:
            cells[:, started:] = 0
            _add_matrices(blocks[0], corner[0], step, skip[lines], cells, line_sums[lines])
        else:
            channels, size = as_lines(blocks), blocks[0].shape
            add_to_cells(
                channels, size, corner, step, skip[lines], cells, started, line_sums[lines]
            )
        started = -((origin - piece_rows.stop) // step[0])
    return cells, line_sums


def _add_matrices(
    matrices: NDArray[Any],
    top: int,
    step: tuple[int, int],
    skip: NDArray[np.bool_],
    cells: Sums,
    line_sums: NDArray[np.float64],
) -> None:
    """`add_to_cells` for whole lines of a covariance scene."""
    valid = np.isfinite(matrices).all(axis=(2, 3)) & matrices.any(axis=(2, 3)) & ~skip[:, None]
    kept = np.where(valid[..., None, None], matrices, 0)
    pixels = t.from_matrices(t.change_basis(kept, t.FROM_CHANNELS), valid)
    # In a symmetrised float32 matrix, |v|² is rounding alone.
    pixels[t.VV][pixels[t.VV] < 2e-7 * pixels[t.BB]] = 0
    line_sums += pixels[: t.ROTATION_TERMS].sum(axis=2).T
    starts = np.arange(0, pixels.shape[2], step[1])
    folded = np.add.reduceat(pixels[: len(cells)], starts, axis=2)
    for row in range(len(matrices)):
        cells[:, (top + row) // step[0]] += folded[:, row]


def _gathered(strips: Strips, step: int, terms: int, columns: int) -> da.Array:
    """Join the strips' cells, adding those that two strips share."""
    firsts = [edge // step for edge in strips.edges[:-1]]
    stops = [-(-edge // step) for edge in strips.edges[1:]]
    borders = [0]
    for first, stop in zip(firsts, stops, strict=True):
        if first > borders[-1] and (stop - borders[-1]) * terms * columns > _GATHERED_VALUES:
            borders.append(first)
    borders.append(stops[-1])

    name, tasks = f"cells-{uuid4().hex}", []
    for chunk, (top, bottom) in enumerate(pairwise(borders)):
        used = range(bisect_right(stops, top), bisect_left(firsts, bottom))
        join = partial(_join, tuple(firsts[index] - top for index in used), bottom - top)
        tasks.append(Task((name, 0, chunk, 0), join, *map(strips.ref, used)))
    chunks = ((terms,), tuple(np.diff(borders).tolist()), (columns,))
    meta = np.empty((0, 0, 0), t.precision(terms))
    return da.Array(strips.then(name, tasks), name, chunks, meta=meta)


def _join(tops: tuple[int, ...], height: int, *strips: StripSums) -> Sums:
    first = strips[0][0]
    if tops == (0,) and first.shape[1] == height:
        return first
    joined = np.zeros((first.shape[0], height, first.shape[2]), first.dtype)
    for top, (cells, _) in zip(tops, strips, strict=True):
        joined[:, max(top, 0) : top + cells.shape[1]] += cells[:, max(-top, 0) : height - top]
    return joined


def _by_line(*strips: StripSums) -> NDArray[np.float64]:
    return np.concatenate([line_sums for _, line_sums in strips]).T
