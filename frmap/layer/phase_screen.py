"""The two-way phase that each focused pixel holds: the layer's, averaged over its aperture."""

import json

import numpy as np
import xarray as xr

from frmap.arrays import Plane
from frmap.ionosphere.tec import two_way_radians_per_tecu
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata
from frmap.scene.variables import described
from frmap.workflows.angle_map import AngleMap


def with_phase_screen(result: xr.Dataset, mapped: AngleMap, metadata: Metadata) -> xr.Dataset:
    """`result` with `phase_screen` and its errors, which are NaN wherever TEC is."""
    if "stec" not in result or metadata.frequency_hz is None:
        return result
    radians = np.float32(two_way_radians_per_tecu(SPEED_OF_LIGHT / metadata.frequency_hz))
    angle, own_std = result["faraday"].values, local_std(result)
    common = common_error(result, own_std)
    if at_layer := mapped.at_layer:
        averaged = at_layer.layer.over_aperture(at_layer.fit)
        # What gaps add to the error stays.
        own_std = np.sqrt(np.maximum(own_std**2 - mapped.fit.std**2, 0) + averaged.std**2)
        angle = averaged.values
    if "faraday_agency" in result and not metadata.phase_corrected:
        angle = angle + result["faraday_agency"].values
    known = np.isfinite(common)
    with np.errstate(divide="ignore"):
        per_degree = np.where(known, radians / result["deg_per_tecu"].values, np.nan)
    own_std, common = own_std * per_degree, common * radians
    varying = common - common.sum(where=known, dtype=float).item() / max(int(known.sum()), 1)
    planes = {
        "phase_screen": angle * per_degree,
        "phase_screen_std": np.sqrt(own_std**2 + common**2),
        "phase_screen_relative_std": np.sqrt(own_std**2 + varying**2),
    }
    return result.assign(
        {name: described(name, np.asarray(plane, np.float32)) for name, plane in planes.items()}
    )


def local_std(result: xr.Dataset) -> Plane:
    """`faraday_std` less the part that calibration leaves in all of the map alike."""
    shared = json.loads(result.attrs.get("calibration", "{}")).get("angle_std_deg", 0.0)
    variance = result["faraday_std"].values ** 2 - np.float32(shared**2)
    std: Plane = np.sqrt(variance.clip(0))
    return std


@np.errstate(divide="ignore", invalid="ignore")
def common_error(result: xr.Dataset, own_std: Plane) -> Plane:
    """In slant TECU: how the whole map moves with an error of calibration or of the height."""
    own = own_std / result["deg_per_tecu"].values
    return np.asarray(np.sqrt(np.maximum(result["stec_std"].values ** 2 - own**2, 0)))
