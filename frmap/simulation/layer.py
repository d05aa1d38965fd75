"""The ionosphere as a thin layer that each pulse crosses at its own place.

The ground is refocused to the layer. There it is turned, advanced in phase, and turned a little
more or less according to each pulse's squint. Then it is focused back and cut to the radar's band.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from frmap.arrays import Floats
from frmap.ionosphere.tec import two_way_radians_per_tecu
from frmap.layer.aperture import Aperture
from frmap.layer.refocus import Refocuser, Refocusing, phasors
from frmap.layer.squint import lengthening, slope_per_tecu
from frmap.pixels.source import Quad, Source, Tiling, length
from frmap.simulation.landscape import Landscape
from frmap.simulation.radar import TILE_LINES, AngleField, ChannelStack, Radar, valid_pixels

#: The processed band fades over this many cycles a line at each edge, to keep the response short.
_ROLL_OFF = 0.04
_RESPONSE_LINES = 32


class BareGround(Source):
    """The landscape's scattering, as a perfect radar would see it through no ionosphere."""

    def __init__(self, landscape: Landscape, radar: Radar) -> None:
        self.landscape, self.radar, self.shape = landscape, radar, radar.shape
        self.tiling = Tiling(TILE_LINES, self.shape[1], indivisible=True)

    def read(self, rows: slice, columns: slice) -> Quad:
        hh, hv, vv = self.radar.scattering(self.landscape, rows)[..., columns]
        return hh, hv, hv, vv


@dataclass(frozen=True)
class ThroughLayer:
    """Symmetrise pixels and observe them through the layer, as a `StripTransform`."""

    radar: Radar
    stec: AngleField
    radians_per_tecu: float
    #: For each column: degrees for one TECU and one cycle a line of Doppler.
    squint: Floats
    #: Radians for its first and second power, as the slant of each column's mean TEC grows.
    advance: Floats
    refocusing: Refocusing
    #: The processed band in cycles a line, or None to keep the ground's own spectrum.
    band: float | None

    @classmethod
    def planned(
        cls,
        radar: Radar,
        stec: AngleField,
        aperture: Aperture,
        height_km: float,
        band: float | None,
    ) -> Self:
        sweep, (lines, samples) = aperture.sweep(height_km), radar.shape
        radians = two_way_radians_per_tecu(aperture.wavelength_m)
        along = np.arange(-sweep.max() / 2, lines + sweep.max() / 2, 8)
        slopes = np.diff(stec(along, np.linspace(0, samples - 1, 48)), axis=0) / 8
        stated = (aperture.metadata.azimuth_bandwidth_hz or np.inf) / aperture.line_rate_hz
        steepest, width = radians * float(abs(slopes).max()), band or min(stated, 1)
        plan = Refocusing.plan(sweep, aperture.centroid(), width, steepest, _RESPONSE_LINES)
        mean = stec(np.linspace(0, lines - 1, 64), np.arange(samples)).mean(axis=0)
        advance = radians * mean * np.array(lengthening(aperture, height_km))
        squint = slope_per_tecu(aperture, height_km), advance
        return cls(radar, stec, radians, *squint, plan, band)

    def __call__(self, quad: Quad, lines: slice, kept: slice) -> ChannelStack:
        (hh, hv, vh, vv), valid = valid_pixels(quad)
        # u + jv and u - jv, which a rotation only turns in phase, then a and b.
        turning = self._dispersed(hh + vv)
        basis = np.array([*turning, hh - vv, hv + vh])
        pixels = np.empty_like(basis)
        for columns, sweep, refocuser in self.refocusing.bands(length(lines), kept):
            plus, minus, a, b = self._crossed(basis[..., columns], lines, columns, sweep, refocuser)
            u, v = (plus + minus) / 4, (plus - minus) / 4j
            pixels[..., columns] = u + a / 2, b / 2 + v, b / 2 - v, u - a / 2
        measured = self.radar.measure(pixels, lines, slice(None))
        measured = np.ascontiguousarray(self._processed(measured)[:, kept])
        measured[:, ~valid[kept]] = np.nan
        return measured

    def _crossed(
        self, basis: ChannelStack, lines: slice, columns: slice, sweep: float, refocuser: Refocuser
    ) -> ChannelStack:
        where = lines.start + refocuser.positions, np.arange(columns.start, columns.stop)
        stec, turn = self.stec(*where), np.radians(2 * self.radar.degrees(*where))
        # A pulse's Doppler is (its pixel's line - its line at the layer) / sweep. The second part
        # is a factor at the layer. The first is small within a strip, and is taken to first order.
        on_ground = (np.arange(length(lines)) - length(lines) / 2)[:, None] / sweep
        at_layer = (length(lines) / 2 - refocuser.positions)[:, None] / sweep
        slope = np.radians(2 * self.squint[columns]) * stec
        layer = refocuser.lifted(basis)
        early = refocuser.lifted(basis[:2] * on_ground.astype(np.float32))
        early *= (1j * slope).astype(np.complex64)
        rotation = phasors(turn + slope * at_layer)
        layer[:2] = (layer[0] + early[0]) * rotation, (layer[1] - early[1]) * rotation.conj()
        layer *= phasors(self.radians_per_tecu * stec)
        return refocuser.lowered(layer)

    def _dispersed(self, like: ChannelStack) -> tuple[ChannelStack, ChannelStack]:
        """u + jv and u - jv after the mean rotation's change over the range band."""
        if self.radar.dispersion is None:
            return like, like
        nodes = (np.linspace(0, size - 1, 16) for size in self.radar.shape)
        turn = phasors(np.radians(2 * self.radar.degrees(*nodes).mean()) * self.radar.dispersion)
        spectrum = fft.fft(like)
        return fft.ifft(spectrum * turn), fft.ifft(spectrum * turn.conj())

    def _processed(self, pixels: ChannelStack) -> ChannelStack:
        """What depends on Doppler alone: the phase of a longer path, and the processed band."""
        size = fft.next_fast_len(pixels.shape[1] + _RESPONSE_LINES)
        offsets = (fft.fftfreq(size)[:, None] - self.refocusing.centroid.mean() + 0.5) % 1 - 0.5
        response = phasors(offsets * (self.advance[0] + offsets * self.advance[1]))
        if self.band is not None and self.band < 1:
            edge = np.clip((self.band / 2 - abs(offsets)) / _ROLL_OFF + 0.5, 0, 1)
            gain = np.sin(np.pi / 2 * edge) ** 2
            response *= (gain / np.sqrt(np.mean(gain**2))).astype(np.float32)
        spectrum = fft.fft(pixels, size, axis=1)
        spectrum *= response
        return np.asarray(fft.ifft(spectrum, axis=1, overwrite_x=True)[:, : pixels.shape[1]])
