"""The rotation that an agency removed from a scene, which with the residual gives the total."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.arrays import Plane
from frmap.findings import Findings
from frmap.ionosphere.tec_model import PredictedAngle
from frmap.polarimetry.window_grid import WindowGrid
from frmap.scene.metadata import Metadata
from frmap.significance import AGENCY_DISAGREEMENT_SIGMAS


def agency_name(metadata: Metadata) -> str:
    return "ESA" if (metadata.mission or "").upper() == "BIOMASS" else "the agency"


@dataclass(frozen=True)
class AgencyAngle:
    name: str
    #: One-way degrees at the windows' centres; NaN where the table has no value.
    degrees: NDArray[np.float32]

    @property
    def mean(self) -> float | None:
        known = self.degrees[np.isfinite(self.degrees)]
        return float(known.mean(dtype=float)) if known.size else None

    def check_multiple(
        self, residual: Plane, expected: PredictedAngle, convention: int, findings: Findings
    ) -> None:
        """The residual cannot show that the agency took the wrong multiple of 90°. A model can."""
        total = float(np.nanmean(self.degrees + residual))
        threshold = max(45, AGENCY_DISAGREEMENT_SIGMAS * expected.faraday_std_deg)
        if abs(total - convention * expected.faraday_deg) >= threshold:
            findings.add(
                "agency-multiple-in-doubt",
                agency=self.name,
                total_deg=total,
                source=expected.source,
                expected_deg=convention * expected.faraday_deg,
                expected_std_deg=expected.faraday_std_deg,
                threshold_deg=threshold,
            )


def agency_angle(
    scene: xr.Dataset, metadata: Metadata, grid: WindowGrid, findings: Findings
) -> AgencyAngle | None:
    """None unless the product's table is all that was removed from these pixels."""
    table, name = metadata.agency_faraday_table, agency_name(metadata)
    if table is not None and "removed_faraday_deg" in scene.attrs:
        findings.add("agency-table-outdated", agency=name)
        return None
    if table is None or metadata.airborne or not metadata.faraday_corrected:
        return None
    findings.add("agency-angle-added", agency=name, phase_removed=metadata.phase_corrected)
    degrees = table(grid.centres(0), grid.centres(1)).astype(np.float32)
    # The table has the sign of the product's own labels.
    return AgencyAngle(name, -degrees if metadata.cross_pol_swapped else degrees)
