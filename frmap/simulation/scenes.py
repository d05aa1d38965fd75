"""Simulated scenes, and real ones with known distortions put in."""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from frmap.errors import SceneError, SettingsError
from frmap.geometry.acquisition import PAPER_ALOS2, Acquisition, acquisition_metadata
from frmap.layer.aperture import USUAL_BAND, Aperture, why_not_refocusable
from frmap.polarimetry.cells import cell_sums
from frmap.polarimetry.dispersion import relative_change
from frmap.polarimetry.terms import AA, BB, COUNT, PAULI_TERMS, UU
from frmap.scene.dataset import (
    DIMS,
    as_scene,
    check_shape,
    is_covariance,
    make_scene,
    with_metadata,
)
from frmap.scene.derived import Transformed, TransformedInStrips, derive
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata
from frmap.scene.variables import TRUTHS, described
from frmap.settings import Size, as_pair, check_range, check_switches
from frmap.simulation.fields import FieldLike, at_every_pixel
from frmap.simulation.landscape import Landscape
from frmap.simulation.radar import AngleField, Injection, Radar, SimulatedGround
from frmap.simulation.screens import PowerLawScreen
from frmap.simulation.truth import truths

Pair = float | tuple[float, float]


def simulate(
    shape: Size = (2000, 1000),
    rotation: FieldLike | None = None,
    *,
    vtec: FieldLike | PowerLawScreen | None = None,
    snr_db: float | None = 20.0,
    imbalance_db: Pair = 0.0,
    imbalance_deg: Pair = 0.0,
    crosstalk_db: float | None = None,
    crosstalk_deg: float = 0.0,
    oversampling: Pair = 1.0,
    dispersive: bool = False,
    acquisition: Acquisition | None = PAPER_ALOS2,
    frequency: float | None = None,
    base: xr.Dataset | None = None,
    seed: int = 0,
    layer_height: float | None = None,
    doppler_centroid_hz: float | None = None,
    azimuth_bandwidth_hz: float | None = None,
) -> xr.Dataset:
    """A lazy scene under the model M = R F S F T + N, with its truth in `faraday_true`.

    Parameters
    ----------
    shape
        Lines and samples.
    rotation
        One-way degrees: a number, a 2-D array that is stretched over the scene, or a function of
        (y, x), which run from 0 to 1 along azimuth and range. By default 10.
    vtec
        In place of `rotation`: vertical TEC in TECU, in the same forms or as a
        `frmap.PowerLawScreen`. It is kept as `vtec_true`.
    snr_db
        The paper's (33), over the whole scene. None for no noise.
    imbalance_db, imbalance_deg
        Amplitude (20 log10) and phase of the channel imbalance: one number, or (f1, f2).
    crosstalk_db, crosstalk_deg
        All four crosstalk terms. None for none.
    oversampling
        Sampling rate over bandwidth: one number, or (azimuth, range).
    dispersive
        Let the angle go as 1/f² across the range band.
    acquisition
        The pass, from which the scene gets its orbit. None for a scene without geometry.
    frequency
        In Hz, in place of the acquisition's.
    base
        A real scene to symmetrise and use as the ground, with its own shape and geometry.
        With noise, it is read once here to find its mean power.
    seed
        The same seed gives the same pixels, however they are chunked or cut.
    layer_height
        In km. Each pulse then crosses a thin layer at its own place, and is rotated and advanced
        in phase there. The truth at a pixel is the layer on its beam-centre ray, and a function
        is also asked for y beyond 0 and 1. Without it, each pixel is rotated by its own angle.
    doppler_centroid_hz, azimuth_bandwidth_hz
        The processed band, for a layer. By default it is centred on zero, and is the line rate
        over the azimuth oversampling, but at most 0.8 of the line rate.
    """
    check_switches(dispersive=dispersive)
    check_range("seed", seed, 0, 2**63)
    factors = _pair("oversampling", oversampling, 1, 16)
    if base is None:
        shape = as_pair("shape", shape)
        check_shape(shape, None)
        positions = [np.arange(size) for size in shape]
        metadata = _simulated_metadata(acquisition, frequency, positions, factors[1])
        landscape = Landscape(shape, int(seed))
    else:
        base = _checked_base(base, dispersive or factors != (1, 1) or frequency is not None)
        positions = [base[dim].values for dim in DIMS]
        shape = (len(positions[0]), len(positions[1]))
        metadata = Metadata.from_attrs(base.attrs)
    band = doppler_centroid_hz, azimuth_bandwidth_hz
    if band != (None, None) and (layer_height is None or base is not None):
        raise SettingsError(
            "a Doppler centroid and bandwidth are only for simulated ground under a layer",
            "Give layer_height and no base, or leave them out.",
        )
    if layer_height is not None:
        check_range("layer_height", layer_height, 50, 2000)
        metadata = metadata if base is not None else _with_band(metadata, *band, factors[0])

    noise_power = 0.0
    if snr_db is not None and snr_db != np.inf:
        check_range("snr_db", snr_db, -100, 300)
        span = landscape.mean_span() if base is None else _mean_span(base)
        noise_power = span / 4 / 10 ** (snr_db / 10)
    fields, stec = truths(rotation, vtec, metadata, positions, layer_height)
    radar = Radar(
        shape,
        int(seed),
        fields["faraday_true"],
        *_distortions(imbalance_db, imbalance_deg, crosstalk_db, crosstalk_deg),
        noise_power=noise_power,
        oversampling=factors if layer_height is None else (1, factors[1]),
        dispersion=relative_change(shape[1], metadata) if dispersive else None,
    )
    if stec and layer_height:
        ground = landscape if base is None else base
        scene = _through_layer(ground, metadata, radar, stec, layer_height)
    elif base is None:
        scene = make_scene(SimulatedGround(landscape, radar), metadata)
    else:
        scene = derive(base, lambda pixels: Transformed(pixels, Injection(radar)), "inject")
    if base is not None:
        scene = with_metadata(scene, faraday_corrected=False)

    used = {
        "seed": seed,
        "snr_db": snr_db if noise_power else None,
        "imbalance_db": imbalance_db,
        "imbalance_deg": imbalance_deg,
        "crosstalk_db": crosstalk_db,
        "crosstalk_deg": crosstalk_deg,
        "oversampling": factors,
        "dispersive": dispersive,
        **({} if layer_height is None else {"layer_height": layer_height}),
    }
    chunks = scene["hh"].chunks
    return scene.assign(
        {name: described(name, at_every_pixel(field, chunks)) for name, field in fields.items()}
    ).assign_attrs(simulation=json.dumps(used, default=lambda value: value.tolist()))


def _simulated_metadata(
    acquisition: Acquisition | None, frequency: float | None, positions: Any, oversampling: float
) -> Metadata:
    metadata = Metadata(mission="simulation")
    if frequency is not None:
        check_range("frequency", frequency, 3e7, 1e11)
    if acquisition is None:
        return replace(metadata, frequency_hz=frequency)
    acquisition = replace(acquisition, frequency_hz=frequency or acquisition.frequency_hz)
    metadata = acquisition_metadata(acquisition, positions[0], positions[1], metadata)
    sampling_rate = SPEED_OF_LIGHT / (2 * acquisition.range_spacing)
    return replace(metadata, range_bandwidth_hz=sampling_rate / oversampling)


def _with_band(
    metadata: Metadata, centroid: float | None, bandwidth: float | None, oversampling: float
) -> Metadata:
    if metadata.line_interval_s is None:
        raise SettingsError("a layer needs the orbit of a pass", "Give an acquisition.")
    rate = 1 / metadata.line_interval_s
    centroid = 0.0 if centroid is None else centroid
    bandwidth = rate * min(1 / oversampling, USUAL_BAND) if bandwidth is None else bandwidth
    check_range("doppler_centroid_hz", centroid, -10_000, 10_000)
    check_range("azimuth_bandwidth_hz", bandwidth, rate / 16, rate)
    return replace(metadata, doppler_centroid_hz=centroid, azimuth_bandwidth_hz=bandwidth)


def _through_layer(
    ground: Landscape | xr.Dataset, metadata: Metadata, radar: Radar, stec: AngleField, km: float
) -> xr.Dataset:
    from frmap.simulation.layer import BareGround, ThroughLayer  # it needs SciPy's FFT

    band = None
    if isinstance(ground, Landscape):
        ground = make_scene(BareGround(ground, radar), metadata)
        band = (metadata.azimuth_bandwidth_hz or 0) * (metadata.line_interval_s or 0)
    elif obstacle := why_not_refocusable(ground, metadata):
        raise SceneError(f"cannot be seen through a layer: {obstacle}", "", metadata.source)
    aperture = Aperture.at(metadata, *(ground[dim].values for dim in DIMS))
    check_range("layer_height", km, 50, math.floor(aperture.highest_km))
    crossing = ThroughLayer.planned(radar, stec, aperture, km, band)
    plan = crossing.refocusing
    return derive(
        ground,
        lambda pixels: TransformedInStrips(pixels, crossing, plan.height, plan.margin),
        "layer",
    )


def _checked_base(base: xr.Dataset, changes_the_radar: bool) -> xr.Dataset:
    base = as_scene(base).drop_vars(TRUTHS, errors="ignore")
    if is_covariance(base):
        raise SceneError("a base needs single-look channels", "", base.attrs.get("source"))
    if changes_the_radar:
        raise SettingsError(
            "a base scene keeps its own frequency, spectrum and sampling",
            "Leave out frequency, oversampling and dispersive.",
        )
    return base


def _mean_span(scene: xr.Dataset) -> float:
    """Of the symmetrised scene."""
    sums = cell_sums(scene, (64, scene.sizes["range"]), PAULI_TERMS).sums.compute()
    total = sums.sum(axis=(1, 2), dtype=float)
    return float(total[UU] + total[AA] + total[BB]) / 2 / max(float(total[COUNT]), 1)


def _distortions(
    imbalance_db: Pair, imbalance_deg: Pair, crosstalk_db: float | None, crosstalk_deg: float
) -> tuple[Any, Any]:
    """R and T of the paper's (14)."""
    f1, f2 = _complex(
        np.array(_pair("imbalance_db", imbalance_db, -20, 20)),
        np.array(_pair("imbalance_deg", imbalance_deg, -360, 360)),
    )
    leak = 0
    if crosstalk_db is not None:
        check_range("crosstalk_db", crosstalk_db, -np.inf, 0)
        check_range("crosstalk_deg", crosstalk_deg, -360, 360)
        leak = _complex(crosstalk_db, crosstalk_deg)
    return np.array([[1, leak], [leak, f1]]), np.array([[1, leak], [leak, f2]])


def _complex(decibels: Any, degrees: Any) -> Any:
    return 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees))


def _pair(name: str, given: Any, low: float, high: float) -> tuple[float, float]:
    first, second = given if np.shape(given) == (2,) else (given, given)
    for value in (first, second):
        check_range(name, value, low, high)
    return float(first), float(second)
