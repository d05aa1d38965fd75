"""A retrieval in a few numbers: the content of summary.json."""

import json
from typing import Any

import numpy as np
import xarray as xr

from frmap.ionosphere.agency_angle import agency_name
from frmap.ionosphere.magnetic_latitude import magnetic_latitude
from frmap.mapping.coverage import measured_cells
from frmap.results.limits import error_budget, main_limit
from frmap.scene.dataset import CHANNELS, DIMS
from frmap.scene.metadata import Metadata
from frmap.workflows.time_and_place import local_time_h, middle_cell, middle_time, shell_height_km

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
    attrs, metadata = result.attrs, Metadata.from_attrs(result.attrs)
    middle, time = middle_cell(result), middle_time(result)
    overlap = np.minimum(np.floor_divide(attrs["window"], attrs["step"]), result["faraday"].shape)
    measured = measured_cells(
        result["estimate_std"].values, tuple(overlap.tolist()), attrs["method"]
    )

    def over_map(name: str, reduce: Any = np.mean) -> float | None:
        values = result[name].values[measured] if name in result else np.empty(0)
        finite = values[np.isfinite(values)]
        return float(reduce(finite.astype(float))) if finite.size else None

    def at_middle(name: str) -> float | None:
        return float(result[name].isel(middle)) if name in result else None

    pierce = at_middle("pierce_latitude"), at_middle("pierce_longitude")
    height, local_time, magnetic = shell_height_km(result), None, None
    if not (time is None or height is None or pierce[0] is None or pierce[1] is None):
        local_time = local_time_h(time, pierce[1])
        magnetic = magnetic_latitude(pierce[0], pierce[1], height, time)
    budget, warnings = error_budget(result, measured), list(attrs["warnings"])

    return {
        "format_version": SUMMARY_FORMAT_VERSION,
        "frmap_version": attrs["frmap_version"],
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
        "limited_by": main_limit(result, float(measured.mean()), budget),
        **{key: attrs.get(key) for key in FOCUS_KEYS},
        "shell_height_km": height,
        "time": None if time is None else f"{time}Z",
        "local_time_h": local_time,
        "magnetic_latitude_deg": magnetic,
        "latitude": at_middle("latitude"),
        "longitude": at_middle("longitude"),
        "pierce_latitude": pierce[0],
        "pierce_longitude": pierce[1],
        "surface": attrs["surface"],
        "measured_share": float(measured.mean()),
        "windows": int(np.isfinite(result["estimate"].values).sum()),
        "windows_used": int(result["used"].values.sum()),
        "oversampling": attrs["oversampling"],
        "interference_lines": attrs["interference_lines"],
        "ambiguity": {
            key: attrs.get(f"ambiguity_{key}") for key in ("multiple", "source", "confidence")
        },
        "prediction": json.loads(attrs.get("prediction", "null")),
        "calibration": json.loads(attrs.get("calibration", "null")),
        "warnings": warnings,
        "notes": warnings[max(len(warnings) - attrs.get("note_count", 0), 0) :],
        "input": {
            "path": metadata.source,
            "format": metadata.product_format,
            "mission": metadata.mission,
            "frequency_hz": metadata.frequency_hz,
            **{f"{dim}_extent": [int(end) for end in attrs[f"{dim}_extent"]] for dim in DIMS},
            "channels": dict(zip(CHANNELS, metadata.channel_origin or CHANNELS, strict=True)),
            "cross_pol_swapped": metadata.cross_pol_swapped,
            "airborne": metadata.airborne,
            "faraday_corrected": metadata.faraday_corrected,
            "agency_faraday_deg": metadata.agency_faraday_deg,
        },
        "settings": json.loads(attrs["settings"]),
    }
