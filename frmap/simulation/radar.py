"""The paper's model (15), M = R F S F T + N, on runs of whole lines."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frmap.pixels.source import Quad, Source, Tiling
from frmap.polarimetry.rotation import mix
from frmap.simulation.landscape import Landscape, speckle

ChannelStack = NDArray[np.complex64]
#: Degrees for given lines and samples of the array.
AngleField = Callable[[NDArray[Any], NDArray[Any]], NDArray[Any]]

#: Random numbers are seeded for each run of this many lines, and so not by the chunking.
TILE_LINES = 128


@dataclass(frozen=True)
class Radar:
    shape: tuple[int, int]
    seed: int
    degrees: AngleField
    receive: NDArray[Any]
    transmit: NDArray[Any]
    #: In each channel.
    noise_power: float
    oversampling: tuple[float, float]
    #: (f0 / f)² - 1 at each range frequency, or None for the same angle across the band.
    dispersion: NDArray[np.float64] | None

    def observe(self, scattering: Any, rows: slice, columns: slice) -> ChannelStack:
        """The four measured channels, from hh, hv and vv."""
        hh, hv, vv = scattering
        lines, samples = (np.arange(span.start, span.stop) for span in (rows, columns))
        u, v = self._rotate(hh + vv, np.radians(2 * self.degrees(lines, samples)))
        a = hh - vv
        measured = np.array([(u + a) / 2, hv + v / 2, hv - v / 2, (u - a) / 2], np.complex64)
        return self.measure(measured, rows, columns)

    def measure(self, measured: ChannelStack, rows: slice, columns: slice) -> ChannelStack:
        """Add the radar's distortion and noise to four rotated channels."""
        if (self.receive != np.eye(2)).any() or (self.transmit != np.eye(2)).any():
            measured = mix(measured, self.receive, self.transmit)
        if self.noise_power:
            measured += self.tiles(self._noise, rows)[..., columns]
        return measured

    def tiles(self, draw: Callable[[slice, int], ChannelStack], rows: slice) -> ChannelStack:
        """`rows` of a random field that `draw` makes tile by tile, band-limited."""
        parts = []
        for top in range(rows.start - rows.start % TILE_LINES, rows.stop, TILE_LINES):
            tile = self._band_limit(draw(slice(top, min(top + TILE_LINES, self.shape[0])), top))
            parts.append(tile[:, max(rows.start - top, 0) : rows.stop - top])
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def scattering(self, landscape: Landscape, rows: slice) -> ChannelStack:
        """hh, hv and vv of the ground."""

        def draw(lines: slice, top: int) -> ChannelStack:
            return landscape.scatter(lines, np.random.default_rng([self.seed, 1, top]))

        return self.tiles(draw, rows)

    def _noise(self, rows: slice, top: int) -> ChannelStack:
        rng = np.random.default_rng([self.seed, 2, top])
        noise = speckle(rng, (4, rows.stop - rows.start, self.shape[1]))
        noise *= np.float32(np.sqrt(self.noise_power))
        return noise

    def _band_limit(self, values: ChannelStack) -> ChannelStack:
        for axis, factor in zip((1, 2), self.oversampling, strict=True):
            if factor > 1:
                band = abs(np.fft.fftfreq(values.shape[axis]) + 1e-9) < 0.5 / factor
                gain = (band / np.sqrt(band.mean())).astype(np.float32)
                spectrum = np.fft.fft(values, axis=axis) * gain.reshape(-1, *[1] * (2 - axis))
                values = np.fft.ifft(spectrum, axis=axis).astype(np.complex64)
        return values

    def _rotate(self, like: Any, turn: Any) -> tuple[Any, Any]:
        """hh + vv and hv - vh after a turn of 2Ω radians."""
        if self.dispersion is None:
            return like * np.cos(turn).astype(np.float32), like * np.sin(turn).astype(np.float32)
        # Exact for each line's mean angle, and to first order in what varies along the line.
        mean, spectrum, halves = turn.mean(axis=1, keepdims=True), np.fft.fft(like), []
        for sense in (1j, -1j):
            spread = spectrum * np.exp(sense * mean * self.dispersion)
            slope = sense * (turn - mean) * np.fft.ifft(spread * self.dispersion)
            halves.append(np.exp(sense * turn) * (np.fft.ifft(spread) + slope) / 2)
        return halves[0] + halves[1], (halves[0] - halves[1]) / 1j


class SimulatedGround(Source):
    def __init__(self, landscape: Landscape, radar: Radar) -> None:
        self.landscape, self.radar, self.shape = landscape, radar, radar.shape
        self.tiling = Tiling(TILE_LINES, self.shape[1], indivisible=True)

    def read(self, rows: slice, columns: slice) -> Quad:
        scattering = self.radar.scattering(self.landscape, rows)
        return list(self.radar.observe(scattering, rows, slice(0, self.shape[1]))[..., columns])


@dataclass(frozen=True)
class Injection:
    """Symmetrise a real scene's pixels and observe them anew, as a `Transform`."""

    radar: Radar

    def __call__(self, quad: Quad, rows: slice, columns: slice) -> ChannelStack:
        (hh, hv, vh, vv), valid = valid_pixels(quad)
        measured = self.radar.observe((hh, (hv + vh) / 2, vv), rows, columns)
        measured[:, ~valid] = np.nan
        return measured


def valid_pixels(quad: Quad) -> tuple[ChannelStack, NDArray[np.bool_]]:
    """A copy that is zero where a pixel is not valid, and which pixels are."""
    pixels = np.array(quad, np.complex64)
    valid = np.isfinite(pixels).all(axis=0) & pixels.any(axis=0)
    pixels[:, ~valid] = 0
    return pixels, np.asarray(valid)
