"""What a result's error is made of, and what limits the result most."""

import json

import numpy as np
import xarray as xr

from frmap.arrays import Flags
from frmap.mapping.coverage import is_sparse

_SAMPLE = 5000


def error_budget(result: xr.Dataset, measured: Flags) -> dict[str, float | None]:
    """The mean share of each source in a cell's error, in degrees and in TECU of vertical TEC.

    The shares add in squares. That of calibration includes the calibration floor.
    """
    of_scene = json.loads(result.attrs.get("calibration", "{}")).get("angle_std_deg", 0.0)
    floor = json.loads(result.attrs["settings"])["calibration_floor"]
    has_tec = (
        measured & np.isfinite(result["vtec"].values) if "vtec" in result else measured & False
    )
    cells = np.flatnonzero(has_tec if has_tec.any() else measured)
    cells = cells[:: max(1, len(cells) // _SAMPLE) | 1]

    def sample(name: str) -> np.ndarray:
        return np.asarray(result[name].values.flat[cells], float)

    noise = np.sqrt(np.maximum(sample("faraday_std") ** 2 - of_scene**2, 0))
    calibration = np.hypot(of_scene, floor)
    shares = {"noise_deg": noise, "calibration_deg": calibration}
    if has_tec.any():
        with np.errstate(divide="ignore", invalid="ignore"):
            per_degree = abs(sample("vtec") / sample("stec") / sample("deg_per_tecu"))
        rest = sample("vtec_std") ** 2 - (noise**2 + calibration**2) * per_degree**2
        shares |= {
            "noise_tecu": noise * per_degree,
            "calibration_tecu": calibration * per_degree,
            "shell_height_tecu": np.sqrt(np.maximum(rest, 0)),
        }
    unknown = dict.fromkeys(("noise_tecu", "calibration_tecu", "shell_height_tecu"))
    return unknown | {name: _mean(values) for name, values in shares.items()}


def main_limit(result: xr.Dataset, measured_share: float, budget: dict[str, float | None]) -> str:
    """coverage, resolution, noise, calibration or shell height.

    The first two, and structure that lies on the ground, are faults that no error bar holds.
    """
    structure = result.attrs.get("structure")
    if is_sparse(measured_share, bool(result.attrs.get("geocoded"))):
        return "coverage"
    if structure in ("unfocused", "ground"):
        return "resolution" if structure == "unfocused" else "calibration"
    unit = "_deg" if budget["noise_tecu"] is None else "_tecu"
    largest = max((key for key in budget if key.endswith(unit)), key=lambda key: budget[key] or 0)
    return largest.removesuffix(unit).replace("_", " ")


def _mean(values: np.ndarray) -> float | None:
    finite = np.ravel(values)[np.isfinite(np.ravel(values))]
    return float(finite.mean()) if finite.size else None
