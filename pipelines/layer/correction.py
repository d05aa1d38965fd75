"""How near the corrected scene comes to the one that no ionosphere has touched."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

import frmap
from frmap.layer.aperture import Aperture
from frmap.scene.metadata import Metadata
from pipelines import two_dates as example
from pipelines.layer.scenes import (
    BANDS,
    SHAPE,
    held,
    interferogram,
    lazy,
    slant_factor,
    uniform_ground,
)
from pipelines.paper.study import Row, retrieve
from pipelines.paper.trials import CHANNELS

_LOOKS = (16, 8)
#: Half an aperture, in lines.
_ENDS = 2200
_RANGE_BAND, _SPEED_OF_LIGHT = 0.8, 299_792_458.0


def corrected(scene: xr.Dataset, result: xr.Dataset, **options: Any) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", frmap.FrmapWarning)
        return frmap.correct(scene, result, **options)


def coherences(acquisition: frmap.Acquisition, vtec: Any, ends: int = _ENDS, **options: Any) -> Row:
    """With the same ground, seen with no ionosphere and no noise."""
    scene = held(acquisition, vtec, **options)
    clean = lazy(acquisition, 0.0, **options | {"snr_db": None})[["hh"]].compute()
    result = retrieve(scene)
    plain, whole = (corrected(scene, result, phase=phase) for phase in (False, True))
    before, after = (abs(interferogram(each, clean, _LOOKS)) for each in (plain, whole))
    inner = np.zeros(len(after), bool)
    inner[ends // _LOOKS[0] : -ends // _LOOKS[0]] = True
    return {
        "rotation_removed": before[inner].mean(),
        "phase_removed": after[inner].mean(),
        "at_the_ends": after[~inner].mean(),
        "loss": before.mean() - after.mean(),
    }


def screens(band: str, rms: float, seeds: int, uniform: bool, **form: Any) -> Iterator[Row]:
    for seed in range(seeds):
        ground = {"base": uniform_ground(BANDS[band], seed)} if uniform else {}
        screen = frmap.PowerLawScreen(rms=rms, seed=seed, **form)
        yield coherences(BANDS[band], screen, seed=seed, **ground)


def harmless(band: str, seed: int, shape: tuple[int, int] = SHAPE) -> Iterator[Row]:
    """Scenes in which there is little or nothing that could be removed."""
    usual = BANDS[band]
    faint = frmap.PowerLawScreen(rms=0.02 if band == "L" else 0.007, seed=seed)
    low = replace(usual, latitude=15.0, longitude=78.0, heading=-2.0)
    for case, acquisition, vtec, snr_db in (
        ("quiet", usual, 20.0, 18),
        ("quiet, 5 dB", usual, 20.0, 5),
        ("faint screen, 5 dB", usual, faint, 5),
        ("near the equator", low, 30.0, 18),
        ("faint screen near the equator", low, faint, 18),
    ):
        found = coherences(acquisition, vtec, snr_db=snr_db, seed=seed, shape=shape)
        yield {"case": f"{band} {case}", "loss": found["loss"]}


def point_target(
    acquisition: frmap.Acquisition, shift: float = 3.0, delay_m: float = 40.0, **options: Any
) -> Row:
    """Under the gradient that moves it by `shift` lines, and the TEC that delays it so much.

    Positions are in pixels from the undisturbed target's, and widths are relative to its.
    """
    base = uniform_ground(acquisition, 0, **options)
    (lines, samples), hertz = base["hh"].shape, acquisition.frequency_hz
    along, across = np.fft.fftfreq(lines)[:, None], np.fft.fftfreq(samples)
    band = base.attrs["azimuth_bandwidth_hz"] * base.attrs["line_interval_s"]
    passed = (abs(along) < band / 2) & (abs(across) < _RANGE_BAND / 2)
    for name in CHANNELS:
        base[name][lines // 2, samples // 2] += 300 * (name[0] == name[1])
        base[name][:] = np.fft.ifft2(np.fft.fft2(base[name]) * passed)
    base.attrs["range_bandwidth_hz"] *= _RANGE_BAND

    metres_per_tecu = 40.308e16 / hertz**2
    radians_per_tecu = 4 * np.pi * metres_per_tecu * hertz / _SPEED_OF_LIGHT
    sweep = Aperture.at(Metadata.from_attrs(base.attrs), base.azimuth, base.range).sweep(350).mean()
    mean, rise = np.divide(
        (delay_m / metres_per_tecu, 2 * np.pi * shift / sweep * lines / radians_per_tecu),
        slant_factor(acquisition),
    )
    scene = held(acquisition, lambda y, x: mean + rise * (y - 0.5), base=base)
    # The simulator advances the phase, but does not delay the echo.
    late = np.exp(-2j * np.pi * across * delay_m / acquisition.range_spacing)
    for name in CHANNELS:
        scene[name][:] = np.fft.ifft(np.fft.fft(scene[name]) * late)
    # At L-band this takes so much TEC that the models would choose the wrong multiple of 90°.
    result = retrieve(scene, predicted=round(float(scene["faraday_true"].mean()), -1))
    whole = corrected(scene, result, phase=True, delay=True)
    (place, width), before, after = (_peak(each["hh"].values) for each in (base, scene, whole))
    names = "lines_before", "samples_before", "lines", "samples", "length", "width"
    return dict(zip(names, (*before[0] - place, *after[0] - place, *after[1] / width), strict=True))


def _peak(image: Any, size: int = 32, zoom: int = 32) -> tuple[Any, Any]:
    """Where the target at the middle is, and its half-power widths, from a zero-padded spectrum."""
    chip = image[tuple(slice(n // 2 - size // 2, n // 2 + size // 2) for n in image.shape)]
    spectrum = np.pad(np.fft.fftshift(np.fft.fft2(chip)), size * (zoom - 1) // 2)
    power = abs(np.fft.ifft2(spectrum)) ** 2
    row, column = np.unravel_index(power.argmax(), power.shape)
    widths = [np.count_nonzero(cut > cut.max() / 2) for cut in (power[:, column], power[row])]
    return np.array([row, column]) / zoom, np.array(widths)


def two_dates(acquisition: frmap.Acquisition, skies: Any, seed: int, **options: Any) -> Row:
    """The ionosphere's phase in an interferogram, in rad RMS, with and without the screens."""
    ground = held(acquisition, 0.0, snr_db=None, seed=seed, **options)
    # The noise-free dates show the phase that the pixels truly hold.
    noisy, clean = (
        [
            held(acquisition, sky, base=ground, seed=2 * seed + date, snr_db=snr_db)
            for date, sky in enumerate(skies)
        ]
        for snr_db in (18.0, None)
    )
    results = [retrieve(scene) for scene in noisy]
    before = example.interferogram(*map(corrected, clean, results))
    screen, error = example.screen_difference(results, before)
    left = example.about_mean(before * np.exp(-1j * screen))
    held_rms, left_rms = np.std(left + screen.values), np.std(left)
    return {
        "before_rad": held_rms,
        "after_rad": left_rms,
        "cut": held_rms / left_rms,
        "covered": np.mean(abs(left) < 1.96 * error.values),
    }
