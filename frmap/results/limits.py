"""What a result's error is made of, and what limits the result most."""

import numpy as np

from frmap.mapping.coverage import least_measured_share
from frmap.result_reader import ResultReader

#: The means of a large map are taken over about this many of its cells.
_SAMPLE = 5000


def error_budget(stored: ResultReader) -> dict[str, float | None]:
    """The mean share of each source in a cell's error, in degrees and in TECU of vertical TEC.

    The shares add in squares. That of calibration includes the calibration floor.
    """
    result, measured = stored.result, stored.measured
    has_tec = measured & (np.isfinite(result["vtec"].values) if "vtec" in result else False)
    cells = np.flatnonzero(has_tec if has_tec.any() else measured)
    cells = cells[:: max(1, len(cells) // _SAMPLE) | 1]
    noise, calibration = stored.local_std_deg.flat[cells], np.array(stored.calibration_std_deg)
    shares = {"noise_deg": noise, "calibration_deg": calibration}
    if has_tec.any():
        per_degree = stored.tecu_per_degree("vtec").flat[cells]
        shares |= {
            "noise_tecu": noise * per_degree,
            "calibration_tecu": calibration * per_degree,
            "shell_height_tecu": stored.shell_std_tecu("vtec").flat[cells],
        }
    unknown = dict.fromkeys(("noise_tecu", "calibration_tecu", "shell_height_tecu"))
    return unknown | {name: _mean(values) for name, values in shares.items()}


def main_limit(stored: ResultReader, budget: dict[str, float | None]) -> str:
    """coverage, resolution, noise, calibration or shell height.

    The first two, and structure that lies on the ground, are faults that no error bar holds.
    """
    structure = stored.plain("structure")
    if stored.measured.mean() < least_measured_share(stored.metadata.geocoded):
        return "coverage"
    if structure in ("unfocused", "ground"):
        return "resolution" if structure == "unfocused" else "calibration"
    unit = "_deg" if budget["noise_tecu"] is None else "_tecu"
    largest = max((key for key in budget if key.endswith(unit)), key=lambda key: budget[key] or 0)
    return largest.removesuffix(unit).replace("_", " ")


def _mean(values: np.ndarray) -> float | None:
    finite = np.ravel(values)[np.isfinite(np.ravel(values))]
    return float(finite.mean(dtype=float)) if finite.size else None
