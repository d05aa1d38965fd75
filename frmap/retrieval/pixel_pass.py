"""One pass over a scene's pixels, with everything that can be summed on the way."""

from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.arrays import Flags
from frmap.layer.sublooks import SublookCells, SublookPass, Sublooks
from frmap.pixels.dask_arrays import compute_together
from frmap.pixels.masking import PixelMask
from frmap.polarimetry import estimators
from frmap.polarimetry.boxcar import window_sums
from frmap.polarimetry.cells import cell_sums
from frmap.polarimetry.mixing import Mixing
from frmap.polarimetry.oversampling import pixels_per_look
from frmap.polarimetry.terms import AA, BB, COUNT, PAULI_TERMS, UU, Sums
from frmap.polarimetry.window_grid import WindowGrid
from frmap.scene.dataset import source_of
from frmap.scene.metadata import Metadata
from frmap.settings import Method, Settings

_PLANES = ("estimate", "estimate_std", "coherence", "intensity", "count")
_PAULI = {"pauli_surface": UU, "pauli_double": AA, "pauli_volume": BB}
#: The names of the planes of `window_planes`, in order.
PLANE_NAMES = (*_PLANES, *_PAULI)


class PassSums(NamedTuple):
    #: The windows' planes, or their sums if they are to be self-calibrated.
    windows: NDArray[Any]
    by_line: NDArray[np.float64]
    oversampling: float
    sublooks: tuple[SublookPass, Sublooks] | None


@dataclass(frozen=True)
class PixelPass:
    """What is to be summed. It may be run again without some lines."""

    scene: xr.Dataset
    metadata: Metadata
    #: The mask that the scene has been given.
    mask: PixelMask | None
    grid: WindowGrid
    settings: Settings
    pauli: bool
    #: The columns that are also split into sub-looks.
    split: SublookCells | None
    mixing: Mixing | None

    def run(self, skip: Flags | None = None) -> PassSums:
        scene, grid, settings, pauli = self.scene, self.grid, self.settings, self.pauli
        terms = max(estimators.terms_needed(settings.method), PAULI_TERMS if pauli else 0)
        skipped = np.flatnonzero([] if skip is None else skip)
        summing = SublookPass(self.split, skipped, self.mixing) if self.split else None
        consumer = summing.start if summing else None
        cells = cell_sums(scene, grid.step, terms, skip, self.mixing, consumer)
        sums = window_sums(cells.sums, grid)
        known = settings.oversampling
        factor = pixels_per_look(scene, self.metadata, grid.window, known, skip, self.mask)
        if not settings.calibration_model:
            # All planes from one task: with so little in each, more tasks would only add waiting.
            sums = da.map_blocks(
                partial(window_planes, method=settings.method, pauli=pauli),
                sums,
                factor,
                chunks=((len(_PLANES) + pauli * len(_PAULI),), *sums.chunks[1:]),
                meta=np.empty((0, 0, 0), np.float32),
                name=f"{settings.method}-{uuid4().hex}",
            )
        looks = [summing.completed(cells.strips, pick=attrgetter("consumed"))] if summing else []
        windows, by_line, found, *split = compute_together(
            sums, cells.lines, factor, *looks, optimise=source_of(scene) is None
        )
        return PassSums(windows, by_line, found, (summing, split[0]) if summing else None)


def window_planes(sums: Sums, oversampling: float, method: Method, pauli: bool) -> NDArray[Any]:
    """The planes of `PLANE_NAMES` along the first axis. The Pauli powers come only if wanted."""
    with np.errstate(invalid="ignore"):
        powers = sums[list(_PAULI.values())] / (2 * sums[COUNT]) if pauli else ()
    return np.array(
        [
            estimators.angle(sums, method),
            estimators.angle_std(sums, method, oversampling),
            estimators.coherence(sums),
            estimators.intensity(sums),
            sums[COUNT],
            *powers,
        ],
        np.float32,
    )
