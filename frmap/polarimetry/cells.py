"""Covariance terms summed over cells of `step` x `step` pixels, lazily."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Protocol
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.task_spec import Task
from numpy.typing import NDArray

from frmap.arrays import Flags
from frmap.pixels import buffers
from frmap.pixels.kernel_input import NO_MASK, as_lines
from frmap.pixels.masking import BlankedOnUse, MaskedSource, blanked
from frmap.pixels.source import Quad, Source, length, shift
from frmap.polarimetry.covariance_kernel import add_matrices_to_cells, flat_planes, term_weights
from frmap.polarimetry.kernels import add_to_cells, store_rotation_terms
from frmap.polarimetry.mixing import KEEPING_UVB, Mixing, line_weights
from frmap.polarimetry.terms import (
    LINE_TERMS,
    ROTATION_TERMS,
    Sums,
    precision,
)
from frmap.scene.strips import Strips, map_strips

# Small grids are gathered into few chunks, as each chunk costs the boxcar several tasks.
_GATHERED_VALUES = 2**23


class StripSums(NamedTuple):
    #: (terms, cell rows, cell columns); the first and last row may be partial.
    cells: Sums
    #: (lines, line terms)
    by_line: NDArray[np.float64]
    #: What the strip's `StripConsumer` made.
    consumed: Any


class StripConsumer(Protocol):
    """Other work on a strip's pixels, which then need not be read again.

    It may only take slices of the blocks in `quad`.
    """

    def add(self, lines: slice, columns: slice, quad: Quad) -> None: ...
    def finish(self) -> Any: ...


@dataclass(frozen=True)
class Cells:
    """The lazy products of one pass over the pixels."""

    #: (terms, cell rows, cell columns)
    sums: da.Array
    #: (line terms, lines)
    lines: Delayed
    #: The tasks, each of which gives `StripSums`.
    strips: Strips


def is_fine(step: tuple[int, int], terms: int) -> bool:
    """Whether the cells take a good part of the room that their pixels do."""
    return step[0] * step[1] < 4 * terms


def cell_sums(
    scene: xr.Dataset,
    step: tuple[int, int],
    terms: int,
    skip: NDArray[np.bool_] | None = None,
    mixing: Mixing | None = None,
    consumer: Callable[[slice], StripConsumer] | None = None,
) -> Cells:
    """The first `terms` terms of every cell, leaving out the lines flagged in `skip`.

    `mixing` is applied to the channels first. `consumer` is called with the lines of each strip.
    """
    skipped = np.flatnonzero([] if skip is None else skip).astype(np.int32)
    task = partial(
        sum_strip, step=step, terms=terms, skipped=skipped, mixing=mixing, consumer=consumer
    )
    reduces = not is_fine(step, terms)
    strips = map_strips(scene, task, "covariance", multiple=step[0], reduces=reduces)
    columns = -(-scene.sizes["range"] // step[1])
    sums = _gathered(strips, step[0], terms, columns)
    return Cells(sums, strips.combine(_by_line, "lines"), strips)


def sum_strip(
    source: Source,
    rows: slice,
    step: tuple[int, int],
    terms: int,
    skipped: Any = (),
    mixing: Mixing | None = None,
    consumer: Callable[[slice], StripConsumer] | None = None,
) -> StripSums:
    """Sum the cells that `rows` touch."""
    origin = rows.start - rows.start % step[0]
    shape = (terms, -((origin - rows.stop) // step[0]), -(-source.shape[1] // step[1]))
    cells = buffers.empty(shape, precision(terms))
    started = 0
    line_sums = np.zeros((rows.stop - rows.start, LINE_TERMS))
    skip = np.isin(np.arange(rows.start, rows.stop), skipped)
    consuming = consumer(rows) if consumer else None
    for piece_rows, columns, blocks, used in _pieces(source, rows):
        top, lines = piece_rows.start - origin, shift(piece_rows, -rows.start)
        if len(blocks) == 4:
            weights = line_weights(
                mixing, columns, KEEPING_UVB if terms == ROTATION_TERMS else None
            )
            block = blocks[0].shape, (top, columns.start), step, skip[lines], weights
            add_to_cells(as_lines(blocks), used, *block, cells, started, line_sums[lines])
        else:
            matrices = blanked(blocks, used)
            for run, matrix in mixing.runs(columns) if mixing else [(columns, None)]:
                part = [each[:, shift(run, -columns.start)] for each in matrices]
                weights = term_weights(source.basis, matrix)
                block = part[0].shape[:2], (top, run.start), step, skip[lines], weights
                add_matrices_to_cells(flat_planes(part), *block, cells, started, line_sums[lines])
                started = -((origin - piece_rows.stop) // step[0])
        started = -((origin - piece_rows.stop) // step[0])
        if consuming:
            shown: Any = [BlankedOnUse(block, used) for block in blocks] if len(used) else blocks
            consuming.add(piece_rows, columns, shown)
    return StripSums(cells, line_sums, consuming.finish() if consuming else None)


def pixel_cells(source: Source, rows: slice) -> Sums:
    """The rotation terms of each pixel of four channels, in half the time of `sum_strip`."""
    cells = buffers.empty((ROTATION_TERMS, length(rows), source.shape[1]), np.float32)
    for lines, columns, blocks, used in _pieces(source, rows):
        corner = (lines.start - rows.start, columns.start)
        store_rotation_terms(as_lines(blocks), used, blocks[0].shape, corner, cells)
    return cells


def _pieces(source: Source, rows: slice) -> Iterator[tuple[slice, slice, Quad, Flags]]:
    """Unmasked, each with its mask: the kernels apply it, which spares a copy of every pixel."""
    if not isinstance(source, MaskedSource):
        return ((*piece, NO_MASK) for piece in source.pieces(rows))
    return ((*piece, source.mask.used(*piece[:2])) for piece in source.original.pieces(rows))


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
    meta = np.empty((0, 0, 0), precision(terms))
    return da.Array(strips.then(name, tasks), name, chunks, meta=meta)


def _join(tops: tuple[int, ...], height: int, *strips: StripSums) -> Sums:
    first = strips[0].cells
    if tops == (0,) and first.shape[1] == height:
        return first
    joined = np.zeros((first.shape[0], height, first.shape[2]), first.dtype)
    for top, (cells, *_) in zip(tops, strips, strict=True):
        joined[:, max(top, 0) : top + cells.shape[1]] += cells[:, max(-top, 0) : height - top]
    return joined


def _by_line(*strips: StripSums) -> NDArray[np.float64]:
    return np.concatenate([strip.by_line for strip in strips]).T.copy()
