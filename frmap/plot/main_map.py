"""The map that a result is shown by: its vertical TEC or, where there is none, its angle."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from frmap.arrays import Plane
from frmap.mapping.polynomial import detrended
from frmap.plot.display_grid import rulers, thinned
from frmap.result_reader import ResultReader
from frmap.scene.dataset import DIMS
from frmap.workflows.geocode import POSITIONS

#: So many blocks of windows stand in for a map that is nothing but its trend.
_BLOCKS = 400


@dataclass(frozen=True)
class MainMap:
    name: str
    title: str
    unit: str
    #: The latitude and longitude where it lies, and the height there.
    positions: tuple[str, str]
    height_km: float

    @classmethod
    def from_result(cls, result: xr.Dataset) -> Self:
        thinned(result, "faraday", most=2)  # refuses what is not a result
        if "vtec" in result and result["vtec"].notnull().any():
            height = ResultReader(result).shell_height_km or 0.0
            return cls("vtec", "Vertical TEC", "TECU", POSITIONS["pierce"], height)
        return cls("faraday", "One-way rotation", "°", POSITIONS["ground"], 0.0)

    @property
    def is_tec(self) -> bool:
        return self.name == "vtec"

    @property
    def variables(self) -> list[str]:
        of_tec = ["vtec", "stec", "deg_per_tecu"] * self.is_tec
        return ["estimate", "faraday", "faraday_std", *of_tec]

    def per_degree(self, cells: xr.Dataset) -> Any:
        """The map's units in one degree of rotation."""
        return (
            (cells["vtec"] / cells["stec"] / cells["deg_per_tecu"]).values if self.is_tec else 1.0
        )

    def less_trend(self, result: xr.Dataset, cells: xr.Dataset) -> Plane:
        """At `cells`, which are among the result's."""
        if not follows_structure(result):
            return np.asarray(_block_residuals(result, cells) * self.per_degree(cells))
        values = cells[self.name].values
        known = np.isfinite(values) & np.isfinite(cells["estimate"].values)
        return detrended(values, known) if known.any() else values * np.nan


def follows_structure(result: xr.Dataset) -> bool:
    """Whether the map can hold more than a quadratic."""
    return bool(ResultReader(result).plain("surface") == "smooth")


def _block_residuals(result: xr.Dataset, cells: xr.Dataset) -> Plane:
    """The estimates less the map, in square blocks, weighted by their precision."""
    result = result[["estimate", "estimate_std", "faraday"]].transpose(*DIMS)
    result = result.isel({dim: np.s_[:: 1 if _ascends(result, dim) else -1] for dim in DIMS})
    sums = (result["estimate"] - result["faraday"]).values
    weights = np.maximum(result["estimate_std"].values, np.float32(1e-6)) ** -2
    weights[~np.isfinite(sums * weights)] = 0
    sums = np.nan_to_num(sums, copy=False) * weights
    lengths, blocks = [ruler.length for ruler in rulers(result)], []
    for axis, dim in enumerate(DIMS):
        count = round(np.sqrt(_BLOCKS * lengths[axis] / lengths[1 - axis]))
        starts = np.unique(np.linspace(0, result.sizes[dim], max(count, 1), False).astype(int))
        sums, weights = (np.add.reduceat(each, starts, axis) for each in (sums, weights))
        blocks.append(np.searchsorted(result[dim].values[starts], cells[dim].values, "right") - 1)
    return np.asarray((sums / np.where(weights > 0, weights, np.nan))[np.ix_(*blocks)])


def _ascends(result: xr.Dataset, dim: str) -> bool:
    return bool(result[dim].values[0] <= result[dim].values[-1])
