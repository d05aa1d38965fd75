"""The CF description of the variables that estimates and maps hold."""

from typing import Any

import xarray as xr

from frmap.scene.dataset import DIMS

#: What a simulation stores beside its channels.
TRUTHS = ["faraday_true", "vtec_true"]

#: Those of `calibration_matrix`, after range.
MATRIX_DIMS = ("calibrated", "measured", "part")

_DESCRIPTIONS = {
    "estimate": ("one-way Faraday rotation in the window", "degree"),
    "estimate_std": ("standard deviation of the estimate", "degree"),
    "coherence": ("coherence of the two circular cross-pol channels", "1"),
    "intensity": ("signal intensity |Y23|", "1"),
    "used": ("the estimate went into the map", "1"),
    "faraday": ("one-way Faraday rotation", "degree"),
    "faraday_std": ("standard error of the Faraday rotation", "degree"),
    "faraday_second_layer": ("the part of the rotation that arises at a second layer", "degree"),
    "faraday_agency": ("one-way Faraday rotation that the agency removed", "degree"),
    "faraday_total": ("one-way Faraday rotation: the agency's estimate plus residual", "degree"),
    "phase_screen": ("two-way ionospheric phase advance that the focused pixel holds", "rad"),
    "phase_screen_std": ("standard error of the phase screen", "rad"),
    "phase_screen_relative_std": ("standard error of the phase screen less its mean", "rad"),
    "calibration_matrix": ("calibrated [hh, hv, vh, vv] from measured: real, imaginary", "1"),
    "faraday_true": ("simulated one-way Faraday rotation", "degree"),
    "vtec_true": ("simulated vertical TEC", "TECU"),
    "pauli_surface": ("Pauli power |hh + vv|² / 2", "1"),
    "pauli_double": ("Pauli power |hh - vv|² / 2", "1"),
    "pauli_volume": ("Pauli power |hv + vh|² / 2", "1"),
}


def described(name: str, values: Any, dims: tuple[str, ...] = DIMS) -> xr.Variable:
    long_name, units = _DESCRIPTIONS[name]
    return xr.Variable(dims, values, {"long_name": long_name, "units": units})
