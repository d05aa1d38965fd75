"""A scene in a few lines: what its headers say, and what each estimator makes of it."""

from typing import Any

import numpy as np
import xarray as xr

from frmap.errors import SceneError
from frmap.geometry.rays import missing_for_geometry
from frmap.scene.dataset import CHANNELS, DIMS, is_covariance
from frmap.scene.metadata import Metadata
from frmap.settings import METHODS, Size
from frmap.workflows.estimate import compare


def describe(scene: xr.Dataset) -> dict[str, Any]:
    """Ready for JSON. No pixel is read."""
    metadata = Metadata.from_attrs(scene.attrs)
    return {
        "path": metadata.source,
        "format": metadata.product_format,
        "mission": metadata.mission,
        "release": metadata.release,
        "crs": f"EPSG:{metadata.map_grid.epsg}" if metadata.map_grid else None,
        "lines": scene.sizes["azimuth"],
        "samples": scene.sizes["range"],
        "pixels": "covariance matrices" if is_covariance(scene) else "single-look complex",
        "looks": metadata.looks,
        "channels": dict(zip(CHANNELS, metadata.channel_origin or CHANNELS, strict=True)),
        "frequency_hz": metadata.frequency_hz,
        "start_time": None if metadata.start_time is None else f"{metadata.start_time}Z",
        "near_range_m": metadata.near_range_m,
        "range_spacing_m": metadata.range_spacing_m,
        "azimuth_spacing_m": metadata.azimuth_spacing_m,
        "look_side": metadata.look_side,
        "terrain_height_m": metadata.terrain_height_m,
        "doppler_centroid_hz": metadata.doppler_centroid_hz,
        "azimuth_bandwidth_hz": metadata.azimuth_bandwidth_hz,
        "state_vectors": len(metadata.orbit.time_s) if metadata.orbit else 0,
        "airborne": metadata.airborne,
        "faraday_corrected": metadata.faraday_corrected,
        "phase_corrected": metadata.phase_corrected,
        "delay_corrected": metadata.delay_corrected,
        "agency_faraday_deg": metadata.agency_faraday_deg,
        "missing_for_tec": missing_for_geometry(metadata),
        "geometry_fault": metadata.geometry_fault,
        "assumptions": [note.text for note in metadata.assumptions],
    }


def estimator_table(scene: xr.Dataset, window: Size, step: Size | None) -> list[dict[str, Any]]:
    """For each estimator, the mean and spread of its folded estimates, and its stated precision."""
    lazy = compare(scene, window, step)
    angle, std = lazy["estimate"].astype(float), lazy["estimate_std"].astype(float)
    parts = {"count": angle.notnull(), "first": angle, "second": angle**2, "stated": std**2}
    count, *sums = xr.Dataset(parts).sum(DIMS).compute().data_vars.values()
    if not count.any():
        raise SceneError("has no valid pixel", "Check the product.", scene.attrs.get("source"))
    with np.errstate(invalid="ignore"):
        first, second, stated = (total.values / count.values for total in sums)
        columns = np.array([first, np.sqrt(np.maximum(second - first**2, 0)), np.sqrt(stated)])
    return [
        {"estimator": method, "mean_deg": mean, "std_deg": spread, "precision_deg": precision}
        for method, (mean, spread, precision) in zip(METHODS, columns.T.tolist(), strict=True)
    ]
