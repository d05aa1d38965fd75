"""Whether a map was made from the pixels that it is to correct, as far as that can be told."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.errors import SceneError, SettingsError
from frmap.polarimetry.window_grid import SPAN
from frmap.scene.dataset import DIMS
from frmap.scene.metadata import Metadata
from frmap.wording import option

_SAME_ACQUISITION = ("frequency_hz", "start_time", "near_range_m", "map_grid")
_CORRECTIONS = ("faraday_corrected", "phase_corrected", "delay_corrected")


def check_belongs(result: xr.Dataset, scene: xr.Dataset) -> None:
    if "faraday" not in result:
        raise SettingsError("the Dataset holds no `faraday` map", "Give a result of retrieve.")
    mapped, given = (Metadata.from_attrs(dataset.attrs) for dataset in (result, scene))
    problem = None
    for name in _SAME_ACQUISITION:
        pair = getattr(mapped, name), getattr(given, name)
        if all(value is not None for value in pair) and pair[0] != pair[1]:
            problem = f"the retrieval is of another scene: its {name} differs"
    states = [
        [getattr(each, name) for name in _CORRECTIONS] + [dataset.attrs.get("removed_faraday_deg")]
        for each, dataset in ((mapped, result), (given, scene))
    ]
    # A result of the first release records only whether the rotation had been removed.
    compared = None if "focus" in result.attrs else 1
    if states[0][:compared] != states[1][:compared]:
        problem = "only one of the scene and the retrieval is from before a correction"
    if mapped.cross_pol_swapped != given.cross_pol_swapped:
        problem = (
            f"the scene and the retrieval differ in {option('swap_cross_pol')}, and so in sign"
        )
    for dim in DIMS:
        first, last = result.attrs.get(f"{dim}_extent", (-np.inf, np.inf))
        if scene[dim].min() < first or scene[dim].max() > last:
            problem = f"the retrieval covers only {dim} {first:.0f} to {last:.0f}"
    if problem:
        raise SceneError(
            problem, "Open the scene as it was opened for the retrieval.", scene.attrs.get("source")
        )
    check_covers(result, scene)


def check_covers(windows: xr.Dataset | xr.DataArray, scene: xr.Dataset) -> None:
    """Refuse a map of frmap's that has lost the windows of some pixels, as it does in `isel`."""
    for axis, dim in enumerate(DIMS):
        positions, nodes = scene[dim].values, np.sort(np.ravel(windows.coords.get(dim, [])))
        if dim in windows.coords and SPAN in windows[dim].attrs:
            reach = windows[dim].attrs[SPAN] / 2
        elif "window" in windows.attrs:  # A result of the first release has only this.
            reach = windows.attrs["window"][axis] * abs(np.diff(positions)).max(initial=1)
        else:
            _check_placed(windows, dim, positions)
            continue
        ends = (
            np.searchsorted(nodes, positions + reach, "right"),
            np.searchsorted(nodes, positions - reach),
        )
        if len(bare := positions[np.equal(*ends)]):
            raise SceneError(
                f"the retrieval has been cut: it has no window on {len(bare)} of the scene's "
                f"{dim} positions, between {bare.min()} and {bare.max()}",
                "Give the whole result, or cut the scene to the same part.",
                scene.attrs.get("source"),
            )


def _check_placed(windows: xr.Dataset | xr.DataArray, dim: str, positions: NDArray[Any]) -> None:
    """Without a coordinate, a map's values lie on the product's first pixels."""
    size = windows.sizes.get(dim, 1)
    if dim not in windows.coords and 1 < size <= positions.max():
        raise SettingsError(
            f"the angle map has no {dim} coordinate, so its place in the scene is unknown",
            "Give it the positions of its values, in the scene's pixels, with assign_coords.",
        )
