"""What windows of added sub-looks keep of a wave along the track, and of the noise."""

import math
from dataclasses import dataclass

import numpy as np

from frmap.arrays import Plane
from frmap.layer.layer_sums import NODE_LINES
from frmap.layer.sublook_kernel import BINS, HOP
from frmap.layer.sublooks import ROW_LINES

#: In lines²: of the power under a sine taper.
_TAPER_VARIANCE = BINS**2 * (1 / 12 - 1 / (2 * np.pi**2))
#: Under that taper, the correlation of the noise in sums that lie 0, 1 and 2 bins apart: within
#: one segment, and between two that overlap by half.
_SAME_SEGMENT = np.array([1, 2 / 4, 0])
_NEXT_SEGMENT = np.array([1, 2 * (8 / (3 * np.pi)) ** 2, 2 / 9]) / np.pi**2


@dataclass(frozen=True)
class LayerResponse:
    """Lengths are in lines."""

    sweep: float
    window: float
    step: float

    def __call__(self, cycles: Plane) -> tuple[Plane, Plane]:
        """A wave's amplitude and the noise's power, at these cycles for one step."""
        aliases = sum(self._noise((cycles + fold) / self.step) for fold in range(-2, 3))
        kept = self._signal(cycles / self.step)
        return kept.astype(cycles.dtype), np.asarray(aliases, cycles.dtype)

    @property
    def width(self) -> float:
        """Of a boxcar that blurs a long wave as much."""
        slow = np.array(1e-3 / (self.window + self.sweep / BINS))
        return math.sqrt(6 * (1 - float(self._signal(slow)))) / (math.pi * float(slow))

    @property
    def coupling(self) -> float:
        """The variance that a window's own pixels would give, over the one it has."""
        cycles = np.linspace(0, 8 / self.window, 1000)
        return float(1 / (2 * self.window * np.trapezoid(self._noise(cycles), cycles)))

    def _signal(self, per_line: Plane) -> Plane:
        # One bin crosses the layer over a stretch, which shows as the taper's autocorrelation.
        lag = np.minimum(abs(per_line) * self.sweep / BINS, 1)
        of_bin = (1 - lag) * np.cos(np.pi * lag) + np.sin(np.pi * lag) / np.pi
        of_taper = np.exp(-2 * np.pi**2 * _TAPER_VARIANCE * per_line**2)
        return np.asarray(of_bin * of_taper * np.cos(np.pi * HOP * per_line) * self._sums(per_line))

    def _noise(self, per_line: Plane) -> Plane:
        apart = np.cos(np.multiply.outer(2 * np.pi * per_line * self.sweep / BINS, np.arange(3)))
        segments = 1 + np.cos(2 * np.pi * ROW_LINES * per_line)
        shared = apart @ _SAME_SEGMENT + apart @ _NEXT_SEGMENT * segments
        whole = _SAME_SEGMENT.sum() + 2 * _NEXT_SEGMENT.sum()
        return np.asarray(shared / whole * self._sums(per_line) ** 2)

    def _sums(self, per_line: Plane) -> Plane:
        """Of sharing each sum between two nodes, and of adding the nodes in a window."""
        return np.asarray(np.sinc(NODE_LINES * per_line) ** 3 * np.sinc(self.window * per_line))
