"""Unwrapping the estimates, each of which is known only modulo 90°."""

from typing import Any

import numpy as np

from frmap.arrays import Flags, Plane
from frmap.mapping.windows import Windows, pooled

#: The estimates are unwrapped in at most this many blocks along each axis.
_BLOCKS_ALONG_AXIS = 64
#: A block takes part if its estimates are this coherent, and its mean has at most this error.
_LEAST_BLOCK_COHERENCE, _MOST_BLOCK_STD_DEG = 0.6, 3.0
#: Neighbouring blocks that differ by more than this may be on either side of a wrap.
SAFE_JUMP_DEG = 30.0


def wrap(degrees: Any) -> Any:
    """Into ±45°."""
    return degrees - 90 * np.rint(degrees / 90)


def unwrap(windows: Windows) -> tuple[Plane, bool]:
    """The angles with their mean within ±45°, and whether they jump too much to be sure of that.

    Block averages are unwrapped, and each estimate then joins its block. Where the scene spans
    well under 90° that is the paper's unification of the groups near +45° and -45°.
    """
    weights = windows.weights()
    turn = np.nan_to_num(windows.angle) * np.float32(np.pi / 45)
    down, across = (
        max(overlap, -(-size // _BLOCKS_ALONG_AXIS))
        for size, overlap in zip(turn.shape, windows.overlap, strict=True)
    )
    real, imag, total = (
        pooled(part, (down, across))
        for part in (weights * np.cos(turn), weights * np.sin(turn), weights)
    )
    phasors = real + 1j * imag
    reliable = abs(phasors) > _LEAST_BLOCK_COHERENCE * total
    reliable &= total * _MOST_BLOCK_STD_DEG**2 > windows.redundancy
    reference, torn = _angle_of(phasors.sum()), False
    if (abs(wrap(_angle_of(phasors[reliable]) - reference)) > SAFE_JUMP_DEG).any():
        sheet, torn = _unwrap_blocks(phasors, reliable)
        sheet = sheet.astype(np.float32).repeat(down, axis=0).repeat(across, axis=1)
        reference = sheet[: turn.shape[0], : turn.shape[1]]
    angle = windows.angle - 90 * np.rint((windows.angle - reference) / 90)
    mean = float(angle.mean(where=weights > 0, dtype=float))
    return angle - 90 * round(mean / 90), torn


def _angle_of(phasors: Any) -> Any:
    return np.angle(phasors, deg=True) / 4


def _unwrap_blocks(phasors: Any, reliable: Flags) -> tuple[Plane, bool]:
    """Along the tree of smallest differences; also whether it had to take a large one."""
    from scipy.ndimage import distance_transform_edt
    from scipy.sparse import coo_array, csgraph

    # Without its mean slope the field changes little, even across a wide gap.
    unit = np.where(reliable, np.exp(1j * np.angle(phasors)), 0)
    rows, columns = np.indices(unit.shape)
    ramp = rows * _angle_of(np.sum(unit[1:] * unit[:-1].conj()))
    ramp += columns * _angle_of(np.sum(unit[:, 1:] * unit[:, :-1].conj()))
    distance, nearest = distance_transform_edt(~reliable, return_indices=True)
    level = wrap(_angle_of(unit) - ramp)[tuple(nearest)].ravel()

    node = np.arange(level.size, dtype=np.int32).reshape(unit.shape)
    starts = np.concatenate([node[1:].ravel(), node[:, 1:].ravel()])
    ends = np.concatenate([node[:-1].ravel(), node[:, :-1].ravel()])
    cost = 1 + abs(wrap(level[starts] - level[ends])) + distance.flat[starts] + distance.flat[ends]
    tree = csgraph.minimum_spanning_tree(coo_array((cost, (starts, ends)), (level.size,) * 2))
    order, parents = csgraph.breadth_first_order(tree, 0, directed=False)
    for child in order[1:]:
        level[child] = level[parents[child]] + wrap(level[child] - level[parents[child]])
    # A lone wild block tears only its own four links.
    torn = np.count_nonzero(abs(level[starts] - level[ends]) > SAFE_JUMP_DEG)
    return level.reshape(unit.shape) + ramp, bool(torn >= max(min(unit.shape) // 2, 1))
