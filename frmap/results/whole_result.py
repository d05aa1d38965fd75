"""Whether a Dataset is still a whole result, after what xarray or netCDF has done to it."""

import json
from typing import Any

import numpy as np
import xarray as xr

from frmap.errors import SettingsError
from frmap.scene.dataset import DIMS
from frmap.scene.variables import MATRIX_DIMS

_VARIABLES = (
    "faraday",
    "faraday_std",
    "used",
    "estimate",
    "estimate_std",
    "coherence",
    "intensity",
)
#: All of these, or none.
_TEC = ("vtec", "vtec_std", "stec", "stec_std")
_ATTRIBUTES = (
    *("frmap_format", "format_version", "frmap_version", "settings", "warnings", "method"),
    *("window", "step", "azimuth_extent", "range_extent", "surface", "oversampling"),
    "interference_lines",
)
_OTHERWISE = "Save the result as `frmap.retrieve` gave it, or use xarray's `to_netcdf` for this."


def as_whole_result(result: xr.Dataset) -> xr.Dataset:
    """The result in memory, on (azimuth, range), with attributes that JSON can hold."""
    if not isinstance(result, xr.Dataset):
        raise SettingsError(f"a result is a Dataset, not a {type(result).__name__}", _OTHERWISE)
    due = _VARIABLES + _TEC * any(name in result for name in _TEC)
    lacking = [name for name in due if name not in result]
    lacking += [f"the attribute {name}" for name in _ATTRIBUTES if name not in result.attrs]
    if lacking:
        raise SettingsError(f"this is not a result of retrieve: it lacks {lacking[0]}", _OTHERWISE)
    if any(set(result[name].dims) != set(DIMS) or not result[name].size for name in due):
        raise SettingsError("the result is no longer a map on azimuth and range", _OTHERWISE)
    result = result.transpose(*DIMS, *MATRIX_DIMS, ..., missing_dims="ignore").compute()
    if result["used"].dtype != bool or not np.isfinite(result["faraday"].values).all():
        raise SettingsError("the result's map has gaps, as it has after `where`", _OTHERWISE)
    for dim in DIMS:
        steps = np.diff(result[dim])
        # The first release gave windows that cover a whole axis the same position.
        if dim not in result.coords or not ((steps >= 0).all() or (steps <= 0).all()):
            raise SettingsError(
                f"the result's {dim} positions are lost or out of order", _OTHERWISE
            )
    result.attrs = {name: _plain(name, value) for name, value in result.attrs.items()}
    return result


def _plain(name: Any, value: Any) -> Any:
    """netCDF gives back NumPy's types, and holds the warnings as JSON."""
    if name == "warnings" and isinstance(value, str):
        try:
            return [str(warning) for warning in json.loads(value)]
        except (ValueError, TypeError):
            return [value]
    plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    try:
        json.dumps({name: plain})
    except (TypeError, ValueError):
        raise SettingsError(
            f"the attribute {name} cannot be stored", "Make it text or a number."
        ) from None
    return plain
