"""A retrieval in a few numbers: the content of summary.json."""

from typing import Any

import numpy as np
import xarray as xr

from frmap.geometry.times import local_time_h
from frmap.ionosphere.agency_angle import agency_name
from frmap.ionosphere.magnetic_latitude import magnetic_latitude
from frmap.result_reader import ResultReader
from frmap.results.limits import error_budget, main_limit
from frmap.scene.dataset import CHANNELS, DIMS

SUMMARY_FORMAT_VERSION = 1
#: Attributes of a result that are there only where they apply, or were measured.
FOCUS_KEYS = (
    "focus",
    "structure",
    "along_track_resolution_km",
    "layer_height_km",
    "layer_height_std_km",
    "measured_doppler_centroid_hz",
    "squint_stec_tecu",
    "squint_stec_std_tecu",
    "detrended_vtec_rms_tecu",
    "spectral_slope",
    "spectral_slope_std",
    "structure_bearing_deg",
    "structure_elongation",
    "structure_to_field_deg",
)


def summarise(result: xr.Dataset) -> dict[str, Any]:
    """Ready for strict JSON: what cannot be had is None.

    Means are over the measured cells, and errors are the means of those cells' errors.
    """
    stored = ResultReader(result)
    metadata, measured, time = stored.metadata, stored.measured, stored.middle_time

    def over_map(name: str, reduce: Any = np.mean) -> float | None:
        values = result[name].values[measured] if name in result else np.empty(0)
        finite = values[np.isfinite(values)]
        return float(reduce(finite.astype(float))) if finite.size else None

    def at_middle(name: str) -> float | None:
        return float(result[name].isel(stored.middle_cell)) if name in result else None

    pierce = at_middle("pierce_latitude"), at_middle("pierce_longitude")
    height, local_time, magnetic = stored.shell_height_km, None, None
    if not (time is None or height is None or pierce[0] is None or pierce[1] is None):
        local_time = local_time_h(time, pierce[1])
        magnetic = magnetic_latitude(pierce[0], pierce[1], height, time)
    budget, (warnings, notes) = error_budget(stored), stored.warnings_and_notes

    return {
        "format_version": SUMMARY_FORMAT_VERSION,
        "frmap_version": stored.plain("frmap_version"),
        "mean_faraday_deg": over_map("faraday"),
        "faraday_std_deg": over_map("faraday_std"),
        "min_faraday_deg": over_map("faraday", np.min),
        "max_faraday_deg": over_map("faraday", np.max),
        "mean_faraday_agency_deg": over_map("faraday_agency"),
        "mean_faraday_total_deg": over_map("faraday_total"),
        "faraday_total_source": (
            f"{agency_name(metadata)}'s estimate plus frmap's residual"
            if "faraday_total" in result
            else None
        ),
        "mean_vtec_tecu": over_map("vtec"),
        "vtec_std_tecu": over_map("vtec_std"),
        "mean_stec_tecu": over_map("stec"),
        "stec_std_tecu": over_map("stec_std"),
        "error_budget": budget,
        "limited_by": main_limit(stored, budget),
        **{key: stored.plain(key) for key in FOCUS_KEYS},
        "layer_heights_km": list(stored.layer_heights_km),
        "shell_height_km": height,
        "terrain_height_m": metadata.terrain_height_m,
        "time": None if time is None else f"{time}Z",
        "local_time_h": local_time,
        "magnetic_latitude_deg": magnetic,
        "latitude": at_middle("latitude"),
        "longitude": at_middle("longitude"),
        "pierce_latitude": pierce[0],
        "pierce_longitude": pierce[1],
        "surface": stored.plain("surface"),
        "measured_share": float(measured.mean()),
        "windows": int(np.isfinite(result["estimate"].values).sum()),
        "windows_used": int(result["used"].values.sum()),
        "oversampling": stored.plain("oversampling"),
        "interference_lines": stored.plain("interference_lines"),
        "ambiguity": {
            key: stored.plain(f"ambiguity_{key}") for key in ("multiple", "source", "confidence")
        },
        "sign_convention": stored.plain("sign_convention") or 1,
        "prediction": stored.record("prediction"),
        "calibration": stored.record("calibration"),
        "warnings": warnings + notes,
        "notes": notes,
        "findings": stored.findings,
        "input": {
            "path": metadata.source,
            "format": metadata.product_format,
            "mission": metadata.mission,
            "frequency_hz": metadata.frequency_hz,
            **{f"{dim}_extent": list(stored.extent(dim) or ()) for dim in DIMS},
            "channels": dict(zip(CHANNELS, metadata.channel_origin or CHANNELS, strict=True)),
            "cross_pol_swapped": metadata.cross_pol_swapped,
            "airborne": metadata.airborne,
            "faraday_corrected": metadata.faraday_corrected,
            "agency_faraday_deg": metadata.agency_faraday_deg,
        },
        "settings": stored.settings,
    }
