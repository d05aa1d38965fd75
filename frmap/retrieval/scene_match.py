"""Whether a map was made from the pixels that it is to correct, as far as that can be told."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.errors import SceneError, SettingsError
from frmap.polarimetry.window_grid import SPAN
from frmap.result_reader import ResultReader
from frmap.scene.dataset import DIMS
from frmap.scene.metadata import Metadata
from frmap.wording import option

_SAME_ACQUISITION = ("frequency_hz", "start_time", "near_range_m", "map_grid")
_CORRECTIONS = ("faraday_corrected", "calibrated", "phase_corrected", "delay_corrected")


def check_result_is_of(scene: xr.Dataset, stored: ResultReader) -> None:
    if "faraday" not in stored.result:
        raise SettingsError("the Dataset holds no `faraday` map", "Give a result of retrieve.")
    mapped, given = stored.metadata, Metadata.from_attrs(scene.attrs)
    problem = None
    same = ("frequency_hz", "map_grid") if _differ_by_terrain(mapped, given) else _SAME_ACQUISITION
    for name in same:
        pair = getattr(mapped, name), getattr(given, name)
        if all(value is not None for value in pair) and pair[0] != pair[1]:
            problem = f"the retrieval is of another scene: its {name} differs"
    compared = _CORRECTIONS if stored.records_every_correction else _CORRECTIONS[:2]
    differs = any(getattr(mapped, name) != getattr(given, name) for name in compared)
    # Only the sizes are compared, since earlier releases kept the sign when HV and VH were swapped.
    removed = [
        None if angle is None else abs(angle)
        for angle in (stored.plain("removed_faraday_deg"), scene.attrs.get("removed_faraday_deg"))
    ]
    if differs or (stored.records_every_correction and removed[0] != removed[1]):
        problem = "only one of the scene and the retrieval is from before a correction"
    if mapped.cross_pol_swapped != given.cross_pol_swapped:
        problem = (
            f"the scene and the retrieval differ in {option('swap_cross_pol')}, and so in sign"
        )
    for dim in DIMS:
        first, last = stored.extent(dim) or (-np.inf, np.inf)
        if scene[dim].min() < first or scene[dim].max() > last:
            problem = f"the retrieval covers only {dim} {first:.0f} to {last:.0f}"
    if problem:
        raise SceneError(
            problem, "Open the scene as it was opened for the retrieval.", scene.attrs.get("source")
        )
    check_covers(stored.result, scene, stored.window)


def _differ_by_terrain(mapped: Metadata, given: Metadata) -> bool:
    """Whether one pass was described over two terrain heights, which moves its made-up orbit."""
    if mapped.orbit is None or given.orbit is None:
        return False
    return (
        mapped.ground_height_m != given.ground_height_m
        # A described orbit counts its time from the scene's middle line, whatever the height.
        and mapped.orbit.epoch == given.orbit.epoch
        and not np.array_equal(mapped.orbit.position_m, given.orbit.position_m)
    )


def check_covers(
    windows: xr.Dataset | xr.DataArray, scene: xr.Dataset, window: tuple[int, int] | None = None
) -> None:
    """Refuse a map of frmap's that has lost the windows of some pixels, as it does in `isel`."""
    for axis, dim in enumerate(DIMS):
        positions, nodes = scene[dim].values, np.sort(np.ravel(windows.coords.get(dim, [])))
        if dim in windows.coords and SPAN in windows[dim].attrs:
            reach = windows[dim].attrs[SPAN] / 2
        elif window:  # A result of release 0.1.0 has only this.
            reach = window[axis] * abs(np.diff(positions)).max(initial=1)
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
