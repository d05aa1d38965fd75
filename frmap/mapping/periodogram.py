"""The periodogram of a grid of estimates, in bins, and what any spectrum would make of it.

A scene's edges spread each wavenumber over its neighbours. A map whose structure is longer than the
scene is wide would so seem rough and drawn out along the scene. Hence a model is compared with the
periodogram only after the same spreading, which along each axis is one small matrix.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import fft

from frmap.arrays import Flags, Plane
from frmap.mapping.windows import Windows, quantile

_BINS_PER_OCTAVE = 4
#: The estimates are faded out over this share of the scene's length at each end.
_FADE = 0.2
#: Waves with fewer cycles over the scene are left out, since the trend has taken them.
_LEAST_CYCLES = 1.3
#: A model is sampled this often within each of the lowest bins, where it may be narrow.
_FINE_NODES = 5


@dataclass(frozen=True)
class BinnedAxis:
    """Wavenumbers are in cycles for one step of the grid."""

    fade: Plane
    size: int
    #: Where each bin starts among the ascending wavenumbers, how many it holds, and their mean.
    starts: Any
    counts: Any
    centres: Plane
    #: Where a model is sampled, out to twice the highest wavenumber, since those fold back.
    nodes: Plane
    #: (bins, nodes): from the map's spectrum to the periodogram. And that of noise of level 1.
    signal: Plane
    noise: Plane

    @classmethod
    def along(cls, windows: Windows, axis: int) -> Self:
        cells = windows.angle.shape[axis]
        inward = np.minimum(np.arange(cells), np.arange(cells)[::-1]) + 0.5
        fade = np.sin(np.pi / 2 * np.minimum(inward / (_FADE * cells), 1)) ** 2
        size = fft.next_fast_len(cells, real=True)
        # The real FFT gives only half of the second axis.
        numbers = np.arange(size) - size // 2 if axis == 0 else np.arange(size // 2 + 1)
        starts = _bin_starts(numbers)
        counts = np.diff(starts, append=len(numbers))
        centres = (numbers[starts] + (counts - 1) / 2) / size

        edges = _node_edges(size)
        nodes, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        within = nodes + widths * np.array([[-3], [-1], [1], [3]]) / 8
        kept, noise = windows.response(axis, within)
        lags = np.arange(cells)
        shared = fft.irfft(abs(fft.rfft(fade, 2 * cells)) ** 2)[:cells] / (fade @ fade)
        shared[1:] *= 2
        of_bins = np.sinc(np.outer(counts / size, lags)) / np.sinc(lags / size) * shared
        of_nodes = widths[:, None] * np.sinc(np.outer(widths, lags))
        turns = (2 * np.pi * np.outer(each, lags) for each in (centres, nodes))
        bins, samples = (
            np.hstack([part * np.cos(turn), part * np.sin(turn)])
            for part, turn in zip((of_bins, of_nodes), turns, strict=True)
        )
        spreading = np.maximum(bins @ samples.T, 0)
        noise = spreading @ np.where(abs(nodes) < 0.5, noise.mean(axis=0), 0)
        signal = spreading * np.mean(kept**2, axis=0)
        return cls(fade, size, starts, counts, centres, nodes, signal, noise)


@dataclass(frozen=True)
class Periodogram:
    """Arrays are over the `kept` bins."""

    axes: tuple[BinnedAxis, BinnedAxis]
    kept: Flags
    power: Plane
    #: How many independent values each bin holds.
    modes: Plane
    #: The share of the map's power that the estimates show.
    seen: float
    #: The power of the stated noise if the windows did not filter it.
    white: float

    @classmethod
    def from_estimates(
        cls, axes: tuple[BinnedAxis, BinnedAxis], values: Plane, weights: Plane, guess: Plane | None
    ) -> Self:
        """`weights` are 1 / variance of a wide average. A `guess` at the windows' values stands in
        where they are poor or missing, since a gap's edges would pass for fine structure.
        """
        down, across = axes
        usual = quantile(weights, weights > 0, 0.3)
        trust = np.minimum(weights / usual, 1)
        data = trust * values if guess is None else guess + trust * (values - guess)
        energy = float((down.fade @ down.fade) * (across.fade @ across.fade))
        seen, white = (
            float(down.fade**2 @ plane @ across.fade**2) / energy
            for plane in (trust**2, trust / np.maximum(weights, usual))
        )
        faded = (data * down.fade[:, None] * across.fade).astype(np.float32)
        spectrum = fft.rfft2(faded, (down.size, across.size))
        power = fft.fftshift(spectrum.real**2 + spectrum.imag**2, axes=0).astype(float)
        power = np.add.reduceat(np.add.reduceat(power, down.starts, 0), across.starts, 1)
        modes = np.outer(down.counts, across.counts).astype(float)
        power /= modes * energy
        modes *= energy**2 / math.prod(np.sum(axis.fade**4) * axis.size for axis in axes)
        modes[:, 0] /= 2
        cycles = np.hypot(down.centres[:, None] * len(down.fade), across.centres * len(across.fade))
        kept = (cycles > _LEAST_CYCLES) & (power > 0)
        return cls(axes, kept, power[kept], modes[kept], seen, white)

    @property
    def cycles(self) -> Plane:
        """(2, bins): down and across."""
        grids = np.meshgrid(*(axis.centres for axis in self.axes), indexing="ij")
        return np.array(grids)[:, self.kept]

    @property
    def nodes(self) -> tuple[Plane, Plane]:
        """Where `of_map` wants a spectrum."""
        return self.axes[0].nodes[:, None], self.axes[1].nodes

    @property
    def noise(self) -> Plane:
        """The power of the stated noise."""
        return self.white * np.outer(self.axes[0].noise, self.axes[1].noise)[self.kept]

    def of_map(self, spectra: Plane) -> Plane:
        """The power that a map gives, from its spectrum at `nodes` along the last two axes."""
        return self.seen * (self.axes[0].signal @ spectra @ self.axes[1].signal.T)[..., self.kept]


def _bin_starts(numbers: Any) -> Any:
    """Where each bin begins among ascending whole numbers of cycles."""
    levels = np.sign(numbers) * np.floor(_BINS_PER_OCTAVE * np.log2(2 * abs(numbers) + 1.001))
    return np.flatnonzero(np.diff(levels, prepend=-np.inf))


def _node_edges(size: int) -> Plane:
    """Those of the bins, the lowest of them divided, and a few beyond."""
    fine = (np.arange(2.5 * _FINE_NODES) + 0.5) / _FINE_NODES
    edges = np.union1d(fine, _bin_starts(np.arange(size // 2 + 1))[1:] - 0.5) / size
    edges = np.concatenate([edges[edges < 0.499], np.geomspace(0.5, 1, 5)])
    return np.concatenate([-edges[::-1], edges])
