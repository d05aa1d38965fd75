"""The coordinates of a scene: each pixel's position in the product, which fixes its geometry."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from frmap.errors import SceneError

_PIXEL_UNITS = ("", "1", "px", "pixel", "pixels", "line", "lines", "sample", "samples")


def position_attrs(dim: str) -> dict[str, str]:
    return {"long_name": f"{dim} position in input pixels", "units": "1"}


def pixel_positions(values: NDArray[Any], units: object) -> NDArray[np.int64] | None:
    """None for a coordinate that measures something else, such as time or distance."""
    if values.dtype.kind in "iu":
        return values.astype(np.int64)
    if values.dtype.kind != "f" or str(units or "").lower() not in _PIXEL_UNITS:
        return None
    # `coarsen` puts a block of pixels at its middle, which may lie halfway between two.
    if not (abs(values) < 2**53).all() or set(np.unique(values % 1)) not in ({0}, {0.5}):
        return None
    return np.asarray(np.floor(values), np.int64)


def check_order(dim: str, positions: NDArray[Any], path: str | None) -> None:
    steps = np.diff(positions)
    if (steps > 0).all() or (steps < 0).all():
        return
    if len(np.unique(positions)) < len(positions):
        raise SceneError(
            f"the {dim} positions repeat, as they do when two frames are joined with concat",
            "Map each frame on its own, since each has its own geometry. If the pixels truly "
            f"follow each other, number them with assign_coords({dim}=range({len(positions)})).",
            path,
        )
    raise SceneError(
        f"the {dim} positions are out of order", f'Sort the scene with sortby("{dim}").', path
    )
