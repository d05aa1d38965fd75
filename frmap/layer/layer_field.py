"""One layer's angle, and how it is taken out of the looks so that another layer can be mapped."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from frmap.arrays import Floats, Plane
from frmap.layer.doppler_band import DopplerBand
from frmap.layer.looks import Looks
from frmap.layer.refocus import phasors
from frmap.layer.sublooks import FIRST_CENTRE, ROW_LINES, Sublooks
from frmap.pixels.interpolation import BilinearField


@dataclass(frozen=True)
class LayerField:
    #: Degrees over the indices of lines and samples. It reaches beyond the scene's ends.
    angle: BilinearField
    #: The aperture's sweep at each of its samples.
    sweep: Floats

    def taken_from_looks(self, looks: Looks) -> Looks:
        return looks.less(np.array(list(self._seen(looks.lines, looks.samples, looks.offsets))))

    def taken_from_sums(self, sums: Sublooks, band: DopplerBand, samples: Floats) -> Sublooks:
        """`band` and `samples` are those of its cells across."""
        lines = FIRST_CENTRE + ROW_LINES * (sums.first_row + np.arange(len(sums.powers)))
        offsets = np.take_along_axis(band.offsets, np.argsort(band.bins, axis=1), axis=1)
        powers = np.empty_like(sums.powers)
        for cell, degrees in enumerate(self._seen(lines, samples, offsets)):
            uu, vv, uv = sums.powers[:, cell].swapaxes(0, 1)
            turned = ((uu - vv) / 2 + 1j * uv) * phasors(np.radians(-4 * degrees.T))
            mean = (uu + vv) / 2
            powers[:, cell] = np.stack([mean + turned.real, mean - turned.real, turned.imag], 1)
        return sums._replace(powers=powers)

    def _seen(self, lines: Plane, samples: Floats, offsets: Floats) -> Iterator[Floats]:
        """For each of the samples: (offsets, lines)."""
        rows, sweeps = self.angle.azimuth, np.interp(samples, self.angle.range, self.sweep)
        for column, own, sweep in zip(self.angle(rows, samples).T, offsets, sweeps, strict=True):
            yield np.interp(lines - sweep * own[:, None], rows, column)
