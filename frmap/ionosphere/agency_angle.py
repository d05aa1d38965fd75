"""The rotation that an agency removed from a scene, which with the residual gives the total."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.ionosphere.tec_model import PredictedAngle
from frmap.polarimetry.window_grid import WindowGrid
from frmap.scene.metadata import Metadata
from frmap.scene.variables import described

#: A total this many of the model's standard deviations away, and over 45°, is remarked on.
_FAR_SIGMAS = 3.0


def agency_name(metadata: Metadata) -> str:
    return "ESA" if (metadata.mission or "").upper() == "BIOMASS" else "the agency"


@dataclass(frozen=True)
class AgencyAngle:
    name: str
    #: One-way degrees at the windows' centres; NaN where the table has no value.
    degrees: NDArray[np.float32]
    phase_removed: bool

    @classmethod
    def of(cls, scene: xr.Dataset, metadata: Metadata, grid: WindowGrid) -> Self | None:
        """None unless the table is all that was removed from these pixels."""
        table = metadata.agency_faraday_table
        if table is None or metadata.airborne or not metadata.faraday_corrected:
            return None
        if "removed_faraday_deg" in scene.attrs:
            return None
        degrees = table(grid.centres(0), grid.centres(1)).astype(np.float32)
        # The table has the sign of the product's own labels.
        degrees = -degrees if metadata.cross_pol_swapped else degrees
        return cls(agency_name(metadata), degrees, metadata.phase_corrected)

    @property
    def mean(self) -> float | None:
        known = self.degrees[np.isfinite(self.degrees)]
        return float(known.mean(dtype=float)) if known.size else None

    def added_to(self, result: xr.Dataset) -> xr.Dataset:
        return result.assign(
            faraday_agency=described("faraday_agency", self.degrees),
            faraday_total=described("faraday_total", self.degrees + result["faraday"].values),
        )

    def note(self) -> str:
        return (
            f"The rotation was removed by {self.name}, so `faraday` is only the residual. "
            f"`faraday_total`, and any TEC, is {self.name}'s estimate plus that residual: it is "
            "not independent of that estimate."
            + " The phase was removed too, so `phase_screen` is a residual."
            * self.phase_removed
        )

    def doubts(self, result: xr.Dataset, expected: PredictedAngle | None) -> list[str]:
        """The residual cannot show that the agency took the wrong multiple of 90°."""
        if expected is None or not np.isfinite(result["stec"].values).any():
            return []
        total = float(np.nanmean(result["faraday_total"].values))
        if abs(total - expected.faraday_deg) < max(45, _FAR_SIGMAS * expected.faraday_std_deg):
            return []
        return [
            f"The total angle, {total:.1f}°, is far from the {expected.source} angle, "
            f"{expected.faraday_deg:.1f}° ± {expected.faraday_std_deg:.1f}°, so {self.name}'s "
            "multiple of 90° may be wrong. Settle it with `predicted=`."
        ]


def stale_table_note(attrs: dict[Any, Any], metadata: Metadata) -> list[str]:
    if metadata.agency_faraday_table is None or "removed_faraday_deg" not in attrs:
        return []
    return [
        f"frmap has corrected this scene since {agency_name(metadata)} did, so the table of the "
        "angle removed is no longer the whole of it and was not used."
    ]
