"""Putting estimates, each known only modulo 90°, on one continuous sheet."""

from typing import Any

import numpy as np

from frmap.mapping.windows import Mask, Plane, Windows, pooled

_BLOCKS_ALONG_AXIS = 64
_RELIABLE_STD = 3.0
_SAFE_JUMP = 30.0


def wrap(degrees: Any) -> Any:
    """Into ±45°."""
    return degrees - 90 * np.rint(degrees / 90)


def unwrap(windows: Windows) -> tuple[Plane, list[str]]:
    """The angles with their mean within ±45°, and warnings.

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
    reliable = (abs(phasors) > 0.6 * total) & (total * _RELIABLE_STD**2 > windows.redundancy)
    reference, warnings = _angle_of(phasors.sum()), []
    if (abs(wrap(_angle_of(phasors[reliable]) - reference)) > _SAFE_JUMP).any():
        sheet, torn = _unwrap_blocks(phasors, reliable)
        sheet = sheet.astype(np.float32).repeat(down, axis=0).repeat(across, axis=1)
        reference = sheet[: turn.shape[0], : turn.shape[1]]
        if torn:
            warnings.append(
                f"The angle jumps by over {_SAFE_JUMP:.0f}° between neighbouring parts of the "
                "scene, so some of the map may be off by 90°."
            )
    angle = windows.angle - 90 * np.rint((windows.angle - reference) / 90)
    mean = float(angle.mean(where=weights > 0, dtype=float))
    return angle - 90 * round(mean / 90), warnings


def _angle_of(phasors: Any) -> Any:
    return np.angle(phasors, deg=True) / 4


def _unwrap_blocks(phasors: Any, reliable: Mask) -> tuple[Plane, bool]:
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
    torn = np.count_nonzero(abs(level[starts] - level[ends]) > _SAFE_JUMP)
    return level.reshape(unit.shape) + ramp, bool(torn >= max(min(unit.shape) // 2, 1))
