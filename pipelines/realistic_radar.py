"""The default retrieval beside the paper's plain method, through radars with real ones' faults.

    python -m pipelines.realistic_radar [SEEDS]

frmap's simulator gives the ground and a quiet sky. Every fault is then applied here, in plain
NumPy. The columns are thinned, so that a small scene spans a wide swath.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

import frmap
from pipelines.imperfect_radar import gain
from pipelines.layer.scenes import L_BAND, at_windows
from pipelines.paper.study import DIMS, Row, retrieve, rms
from pipelines.paper.trials import CHANNELS, speckle

SHAPE = (4096, 600)
SWATH_M, BEAMS, VTEC = 120e3, 12, 20.0
#: The processed band, as a share of the pulse rate of one polarisation.
BAND = 0.8
PLAIN: dict[str, Any] = {"self_calibrate": None, "focus": "ground", "surface": "quadratic"}


@dataclass(frozen=True)
class Faults:
    """Gains and leaks are numbers, or broadcast to (lines, columns)."""

    #: The gain of V over H.
    transmit: Any = 1
    receive: Any = 1
    #: H into V and V into H on transmit, and then the same on receive.
    leaks: Any = (0, 0, 0, 0)
    #: Whether the antenna's pattern is applied, with its first azimuth ambiguities.
    ghosts: bool = False
    #: A tone in 2 % of the range band, in dB over the noise.
    tone_db: float | None = None
    #: By how many lines the V pulses are misregistered.
    lag: float = 0.0
    snr_db: float = 18.0


def observed(
    faults: Faults, seed: int = 0, shape: tuple[int, int] = SHAPE, vtec: Any = VTEC, **place: Any
) -> xr.Dataset:
    """A scene in memory, with `faraday_true` and `vtec_true`."""
    acquisition = replace(L_BAND, **{"range_spacing": SWATH_M / shape[1]} | place)

    def ground(number: int) -> xr.Dataset:
        return frmap.simulate(shape, vtec=vtec, snr_db=None, acquisition=acquisition, seed=number)

    def spectra(of: xr.Dataset) -> Any:
        return np.fft.fft(of[list(CHANNELS)].to_dataarray().values, axis=1, norm="ortho")

    scene, rng = ground(seed), np.random.default_rng([seed, 20])
    cycles = np.fft.fftfreq(shape[0])[:, None]
    echo = spectra(scene)
    noise = np.sqrt(np.mean(abs(echo) ** 2) / 10 ** (faults.snr_db / 10))
    if faults.ghosts:
        echo *= _pattern(cycles)
        # V is sent half an interval after H, so its first ambiguities come with the other sign.
        signs = np.array([1, 1, -1, -1])[:, None, None]
        for side in (-1, 1):
            echo += signs * _pattern(cycles + side) * spectra(ground(seed + 1001 + side))
    echo[2:] *= np.exp(2j * np.pi * faults.lag * cycles)
    in_band = abs(cycles) < BAND / 2
    pixels = _distorted(np.fft.ifft(echo * in_band, axis=1, norm="ortho"), faults)

    white = speckle(rng, pixels.shape)
    if faults.tone_db is not None:
        narrow = abs(np.fft.fftfreq(shape[1]) + 0.21) < 0.01
        tone = np.fft.ifft(speckle(rng, shape) * narrow / np.sqrt(narrow.mean()), norm="ortho")
        white += np.multiply.outer([1, 0.5j, 0.8, 0.4j], tone * gain(faults.tone_db, 0))
    pixels += noise * np.fft.ifft(np.fft.fft(white, axis=1) * in_band, axis=1)
    made = {name: (DIMS, plane) for name, plane in zip(CHANNELS, pixels.astype("c8"), strict=True)}
    hertz = BAND / scene.attrs["line_interval_s"]
    return scene.assign(made).assign_attrs(doppler_centroid_hz=0.0, azimuth_bandwidth_hz=hertz)


def _pattern(cycles: Any) -> Any:
    """The two-way amplitude of an antenna whose ambiguities are 17 dB below the signal."""
    return np.sinc(cycles / 1.2) ** 2


def _distorted(pixels: Any, faults: Faults) -> Any:
    sent_h, sent_v = pixels[:2], pixels[2:]
    into_v, into_h, heard_in_v, heard_in_h = faults.leaks
    sent = np.array([sent_h + into_v * sent_v, faults.transmit * (sent_v + into_h * sent_h)])
    h, v = sent[:, 0], sent[:, 1]
    heard = np.stack([h + heard_in_h * v, faults.receive * (v + heard_in_v * h)], axis=1)
    return heard.reshape(pixels.shape)


def smooth(rng: Any, columns: int = SHAPE[1]) -> Any:
    """A slope and a bend across the swath, within ±1."""
    profile = np.polynomial.legendre.legval(np.linspace(-1, 1, columns), [0, *rng.normal(size=2)])
    return profile / abs(profile).max()


def by_beam(rng: Any, columns: int = SHAPE[1]) -> Any:
    """One value of unit variance for each beam."""
    return rng.normal(size=BEAMS)[np.arange(columns) * BEAMS // columns]


def _imbalance(profile: Callable[[Any], Any], rng: Any, decibels: float) -> Any:
    return gain(decibels * profile(rng), 10 * decibels * profile(rng))


def _leaks(rng: Any, decibels: float, profile: Callable[[Any], Any] = lambda _: 1) -> list[Any]:
    return [gain(decibels, rng.uniform(0, 360)) * profile(rng) for _ in range(4)]


CASES: dict[str, Callable[[Any], Faults]] = {
    "A perfect radar": lambda rng: Faults(),
    "Imbalance that varies by 0.1 dB and 1°": lambda rng: Faults(
        _imbalance(smooth, rng, 0.1), _imbalance(smooth, rng, 0.1)
    ),
    "Steps of 0.7 dB and 7° between beams": lambda rng: Faults(1, _imbalance(by_beam, rng, 0.7)),
    "Four leaks of -40 dB": lambda rng: Faults(leaks=_leaks(rng, -40)),
    "Azimuth ambiguities": lambda rng: Faults(ghosts=True),
    "Narrowband interference": lambda rng: Faults(tone_db=3),
    "A phase error of 59°, beams, leaks and ambiguities": lambda rng: Faults(
        transmit=_imbalance(smooth, rng, 0.2),
        receive=_imbalance(by_beam, rng, 0.3) * gain(0, 59),
        leaks=_leaks(rng, -48, by_beam),
        ghosts=True,
    ),
}


def error(scene: xr.Dataset, result: xr.Dataset, name: str = "faraday") -> Any:
    return result[name].values - at_windows(scene[f"{name}_true"], result)


def compared(case: str, seeds: Any) -> Iterator[Row]:
    for seed in seeds:
        scene = observed(CASES[case](np.random.default_rng([seed, 21])), seed)
        ours, plain = retrieve(scene), retrieve(scene, **PLAIN)
        off = error(scene, ours, "vtec")
        yield {
            "plain_deg": rms(error(scene, plain)),
            "default_deg": rms(error(scene, ours)),
            "tec_error": rms(off),
            "tec_std": float(ours.vtec_std.median()),
            "tec_covered": np.mean(abs(off) < 1.96 * ours.vtec_std.values),
            "structure": ours.structure != "none",
        }


def main() -> None:
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 5)
    for case in CASES:
        rows = list(compared(case, seeds))
        print(case, *(f"{key} {np.mean([row[key] for row in rows]):.3f}" for key in rows[0]))


if __name__ == "__main__":
    main()
