"""Skies of several layers, and the multiple of 90° at P-band.

The layers are applied here in plain NumPy, on a longer scene whose ends are then cut off. Only the
geometry is frmap's own.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

import frmap
from frmap.ionosphere.pierce_points import trace_to_shell
from frmap.ionosphere.tec import two_way_radians_per_tecu
from frmap.layer.aperture import Aperture
from frmap.layer.squint import slope_per_tecu
from frmap.scene.metadata import Metadata
from pipelines.layer.scenes import P_BAND, at_windows, held, interferogram, uniform_ground
from pipelines.paper.study import DIMS, Row, retrieve, rms
from pipelines.paper.trials import CHANNELS, speckle

#: The height in km, the mean slant TEC, and the RMS of its structure.
Layer = tuple[float, float, float]
E_AND_F: Sequence[Layer] = ((110, 3, 0.1), (350, 17, 0.1))
THICK: Sequence[Layer] = [(km, 4, 0.07) for km in (310, 330, 350, 370, 390)]
THIN: Sequence[Layer] = ((350, 20, 0.15),)
E_UNDER_QUIET_F: Sequence[Layer] = ((110, 3, 0.15), (350, 17, 0.0))


def under_layers(
    layers: Sequence[Layer],
    seed: int = 0,
    shape: tuple[int, int] = (8192, 256),
    acquisition: frmap.Acquisition = P_BAND,
    **band: Any,
) -> tuple[xr.Dataset, xr.Dataset]:
    """The scene at 18 dB with `faraday_true` and `stec_true`, and its undisturbed ground."""
    ground = uniform_ground(acquisition, seed, shape=(2 * shape[0], shape[1]), **band)
    metadata, rng = Metadata.from_attrs(ground.attrs), np.random.default_rng([seed, 30])
    positions = [ground[dim].values for dim in DIMS]
    aperture, cycles = Aperture.at(metadata, *positions), np.fft.fftfreq(2 * shape[0])[:, None]
    hh, hv, vh, vv = ground[list(CHANNELS)].to_dataarray().values
    # A rotation only turns the phases of u + jv and u - jv, and leaves a and b alone.
    turning = np.array([2, -2, 0, 0], "f4")[:, None, None]
    spectra = np.fft.fft([hh + vv, hh + vv, hh - vv, hv + vh], axis=1)
    angle = total = 0.0
    for height_km, mean, size in sorted(layers):
        settings = frmap.Settings(shell_height=height_km)
        per_tecu = trace_to_shell(metadata, *positions, settings).deg_per_tecu
        structure = size * _turbulence(rng, hh.shape, acquisition)
        degrees = per_tecu * (mean + structure)
        phase = two_way_radians_per_tecu(aperture.wavelength_m) * structure
        chirp = _turned(np.pi * cycles**2 * aperture.sweep(height_km))
        at_layer = np.fft.ifft(spectra * chirp, axis=1)
        at_layer *= _turned(phase + turning * np.radians(degrees))
        squint = np.radians(mean * slope_per_tecu(aperture, height_km) * cycles)
        spectra = np.fft.fft(at_layer, axis=1) * chirp.conj() * _turned(turning * squint)
        angle, total = angle + degrees, total + mean + structure

    in_band = abs(cycles) < ground.azimuth_bandwidth_hz / aperture.line_rate_hz / 2
    noise = np.sqrt(np.mean(abs(spectra) ** 2) / in_band.mean() / 10**1.8)
    noises = noise * speckle(rng, spectra.shape) * np.sqrt([2, 2, 1, 1])[:, None, None]
    plus, minus, a, b = np.fft.ifft((spectra + noises) * in_band, axis=1)
    u, v = (plus + minus) / 2, (plus - minus) / 2j
    planes = dict(zip(CHANNELS, np.array([u + a, b + v, b - v, u - a], "c8") / 2, strict=True))
    planes |= {"faraday_true": angle, "stec_true": total}
    scene = ground.assign({name: (DIMS, plane) for name, plane in planes.items()})
    middle = {DIMS[0]: slice(shape[0] // 2, shape[0] // 2 + shape[0])}
    return scene.isel(middle), ground.isel(middle)


def _turned(radians: Any) -> Any:
    return np.exp(1j * radians.astype(np.float32))


def _turbulence(rng: Any, shape: tuple[int, int], acquisition: frmap.Acquisition) -> Any:
    """Of unit RMS, with an outer scale of 20 km and a spectrum that falls as k⁻⁴."""
    wide = 2 * shape[1]
    across_m = acquisition.range_spacing / np.sin(np.radians(acquisition.incidence))
    down = np.fft.fftfreq(shape[0], acquisition.azimuth_spacing)[:, None]
    squares = 20e3**-2 + down**2 + (3 * np.fft.rfftfreq(wide, across_m)) ** 2
    field = np.fft.irfft2(speckle(rng, squares.shape) / squares, (shape[0], wide))[:, : shape[1]]
    return (field - field.mean()) / field.std()


def covered(scene: xr.Dataset, result: xr.Dataset, name: str = "faraday") -> float:
    error = result[name].values - at_windows(scene[f"{name}_true"], result)
    return float(np.mean(abs(error) < 1.96 * result[f"{name}_std"].values))


def coherence(scene: xr.Dataset, result: xr.Dataset, ground: xr.Dataset) -> float:
    return float(abs(interferogram(frmap.correct(scene, result, phase=True), ground)).mean())


def layered(layers: Sequence[Layer], seeds: int) -> Iterator[Row]:
    for seed in range(seeds):
        scene, ground = under_layers(layers, seed)
        result = retrieve(scene)
        heights = np.array(result.attrs.get("layer_heights_km", [np.nan]))
        yield {
            "heights": len(heights),
            "height_error": abs(heights[:, None] - [each[0] for each in layers]).min(axis=1).max(),
            "error": rms(result.faraday.values - at_windows(scene.faraday_true, result)),
            "std": float(result.faraday_std.median()),
            "covered": covered(scene, result),
            "tec_covered": covered(scene, result, "stec"),
            "coherence": coherence(scene, result, ground),
        }


def multiples(scenes: int) -> Iterator[Row]:
    """From 5 to 70 TECU, whatever IRI expects."""
    for seed in range(scenes):
        vtec = np.random.default_rng([seed, 31]).uniform(5, 70)
        scene = held(P_BAND, vtec, shape=(2048, 256), seed=seed)
        result = retrieve(scene)
        wrong = abs(float(result.faraday.mean() - scene.faraday_true.mean())) > 45
        yield {"wrong": wrong, "confidence": result.ambiguity_confidence}
