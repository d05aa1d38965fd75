"""The result of a retrieval as a Dataset. `frmap.result_reader` reads its attributes back."""

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from frmap import __version__
from frmap.arrays import Plane
from frmap.findings import Findings
from frmap.ionosphere.tec import cf_attributes
from frmap.layer.focus import Focus
from frmap.result_reader import RESULT_FORMAT_VERSION
from frmap.retrieval.angle_map import AngleMap
from frmap.retrieval.ionosphere_maps import IonosphereMaps
from frmap.retrieval.measurement import Measurement
from frmap.retrieval.resolution import judge_resolution
from frmap.retrieval.window_dataset import extents, masked_share, on_grid
from frmap.scene.dataset import DIMS
from frmap.scene.variables import MATRIX_DIMS, described
from frmap.settings import Settings


def to_dataset(
    measured: Measurement,
    focus: Focus,
    angle: AngleMap,
    ionosphere: IonosphereMaps,
    settings: Settings,
    findings: Findings,
) -> xr.Dataset:
    scene, ambiguity, radar = measured.scene, angle.source.ambiguity, angle.source.radar
    shell = ionosphere.shell
    resolution = judge_resolution(measured, focus, angle, shell, findings)
    notes = findings.texts("note")
    attrs = {
        **extents(scene),
        **masked_share(measured.mask),
        "removed_faraday_deg": scene.attrs.get("removed_faraday_deg"),
        "method": settings.method,
        "oversampling": measured.oversampling,
        "interference_lines": measured.interference_lines,
        "calibration": radar and radar.to_json(),
        "calibration_profile": radar and radar.profile_json(measured.grid.pixels[1]),
        **_focus_attrs(replace(focus, second_field_ratio=ionosphere.second_field_ratio), angle),
        **resolution,
        **{f"ambiguity_{name}": value for name, value in asdict(ambiguity).items()},
        "sign_convention": angle.source.convention,
        "surface": angle.fit.kind,
        "shell_height_km": shell.pierce and float(focus.height_km),
        "prediction": shell.prediction and json.dumps(shell.prediction.to_dict()),
        **ionosphere.figures,
        "findings": findings.to_json(),
        "warnings": [*findings.texts("warning"), *notes],
        "note_count": len(notes),
        "settings": json.dumps(asdict(settings), default=float),
        "frmap_format": "result",
        "format_version": RESULT_FORMAT_VERSION,
        "frmap_version": __version__,
    }
    known = {name: value for name, value in attrs.items() if value is not None}
    result = on_grid({}, scene, measured.metadata, measured.grid, **known)
    return result.assign(_variables(measured, angle, ionosphere))


def _variables(
    measured: Measurement, angle: AngleMap, ionosphere: IonosphereMaps
) -> dict[str, xr.Variable]:
    def single(planes: dict[str, Plane]) -> dict[str, xr.Variable]:
        return {
            name: described(name, np.asarray(each, np.float32)) for name, each in planes.items()
        }

    fitted = {"faraday": angle.values, "faraday_std": angle.error.total}
    if angle.second is not None:
        fitted["faraday_second_layer"] = angle.second
    variables = single(measured.planes | angle.estimates | fitted)
    variables["used"] = described("used", angle.used)
    if radar := angle.source.radar:
        matrices = radar.by_bin.matrix[measured.grid.ends(1).sum(axis=0) // 2 // radar.bin_width]
        # Real numbers, since xarray's netCDF writer takes complex ones only if it is told to.
        parts = np.stack([matrices.real, matrices.imag], axis=-1).astype(np.float32)
        dims = (DIMS[1], *MATRIX_DIMS)
        variables["calibration_matrix"] = described("calibration_matrix", parts, dims)
    if agency := ionosphere.shell.agency:
        total = agency.degrees + variables["faraday"].values
        variables |= single({"faraday_agency": agency.degrees, "faraday_total": total})
    for name, values in (ionosphere.tec.variables() if ionosphere.tec else {}).items():
        variables[name] = xr.Variable(DIMS, values, cf_attributes(name))
    return variables | single(ionosphere.phase)


def _focus_attrs(focus: Focus, angle: AngleMap) -> dict[str, Any]:
    """With what `correct` needs of the layer's map, beyond the result's variables."""
    if (layer := angle.source.layer) is None:
        return focus.to_attrs()
    slope, beyond = angle.source.sign * layer.slope.mean, layer.beyond_the_ends(angle.fit)
    if angle.second is not None and (second := angle.source.second):
        more = second.windows.beyond_the_ends(second.fit)
        focus = replace(focus, second_beyond=replace(more, values=angle.source.sign * more.values))
    attrs = replace(focus, squint_slope=slope, beyond=beyond).to_attrs()
    return attrs | {"measured_doppler_centroid_hz": layer.comparison.measured_centroid_hz}
