"""The windows that a scene's edges cut short. They are narrower than the rest, and off the grid."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from frmap.arrays import Plane
from frmap.mapping.windows import Windows


@dataclass(frozen=True)
class CutWindows:
    """Those along one axis."""

    axis: int
    indices: Any
    #: Where their centres lie, in steps of the grid.
    places: Plane
    #: For every window along the axis, the square of its width over that of a whole one.
    spread: Plane

    @classmethod
    def along(cls, windows: Windows, axis: int) -> Self:
        extents, reach = windows.extents[axis], windows.overlap[axis] // 2 + 1
        centres, count = extents.mean(axis=0), extents.shape[1]
        places, spread = np.arange(count, dtype=float), np.ones(count, np.float32)
        if count >= 2 * reach + 2:
            for cut, whole, inward in (
                (slice(reach), reach, 1),
                (slice(-reach, None), -reach - 1, -1),
            ):
                step = (centres[whole + inward] - centres[whole]) * inward
                places[cut] = places[whole] + (centres[cut] - centres[whole]) / step
                widths = np.ptp(extents, axis=0) + 1
                spread[cut] = np.minimum(widths[cut] / widths[whole], 1) ** 2
        indices = np.flatnonzero(abs(places - np.arange(count)) > 1e-3)
        return cls(axis, indices, places[indices].clip(0, count - 1), spread)

    def at_centres(self, plane: Plane) -> Plane:
        """A periodic `plane` on the grid, at the windows' own centres, by cubic interpolation."""
        moved, nodes = plane.copy(), np.moveaxis(plane, self.axis, 0)
        for index, place in zip(self.indices, self.places, strict=True):
            near = nodes.take(int(place) + np.arange(-1, 3), axis=0, mode="wrap")
            np.moveaxis(moved, self.axis, 0)[index] = cubic_weights(place % 1) @ near
        return moved


def cubic_weights(x: Any) -> Any:
    """Of the nodes at -1, 0, 1 and 2, for a place `x` from 0 to 1."""
    outer = [-x * (1 - x) * (2 - x) / 6, -(1 + x) * x * (1 - x) / 6]
    return np.array(
        [outer[0], (1 + x) * (1 - x) * (2 - x) / 2, (1 + x) * x * (2 - x) / 2, outer[1]]
    )
