"""What comparing a scene's Doppler looks shows: its band, any structure, and how high that lies."""

from dataclasses import dataclass, replace

import numpy as np

from frmap.findings import Findings
from frmap.layer.aperture import Aperture
from frmap.layer.doppler_band import CONTRADICTED_CYCLES, DopplerBand, centroid_tilt
from frmap.layer.height import Layers, Parallax, fit_layers, scan_heights
from frmap.layer.looks import Looks
from frmap.layer.scene_sublooks import SceneSublooks
from frmap.layer.squint_slope import SquintSlope, squint_slope
from frmap.pixels.interpolation import BilinearField
from frmap.scene.dataset import DIMS
from frmap.scene.metadata import Metadata
from frmap.significance import Structure


@dataclass(frozen=True)
class LookComparison:
    sublooks: SceneSublooks
    band: DopplerBand
    looks: Looks
    #: The aperture at the columns of `looks`.
    aperture: Aperture
    #: The test for more than a quadratic, at the height that shows it best.
    structure: Structure
    #: None unless that structure is real.
    layers: Layers | None
    #: The centroid in Hz across the swath, if its tilt was measured. `sublooks` then states it.
    tilted: BilinearField | None = None

    @property
    def parallax(self) -> Parallax | None:
        return self.layers.first if self.layers else None

    def squint(self, height_km: float) -> SquintSlope:
        """The angle's change with Doppler that is left once the looks are moved to this height."""
        return squint_slope(self.looks, self.aperture.sweep, height_km)

    @property
    def band_of_pixels(self) -> DopplerBand:
        """The band as the scene's own pixels hold it, before any taper."""
        taper = self.sublooks.taper
        return self.band.with_spectrum(taper.spectrum) if taper else self.band

    @property
    def centroid_shift(self) -> float:
        """From the metadata's centroid to the one that is used, in cycles a line."""
        if self.band.source != "measured":
            return 0.0
        return float(self.band.centroid.mean() - self.aperture.centroid().mean())

    @property
    def measured_centroid_hz(self) -> float | None:
        if self.band.source != "measured":
            return None
        return float(self.band.centroid.mean()) * self.aperture.line_rate_hz

    @property
    def metadata_as_measured(self) -> Metadata | None:
        """None if the pixels leave the metadata's centroid as it is."""
        metadata, hertz = self.sublooks.metadata, self.measured_centroid_hz
        if table := self.tilted:
            shift = self.centroid_shift * self.aperture.line_rate_hz
            return replace(metadata, doppler_table=replace(table, values=table.values + shift))
        if hertz is None:
            return None
        return replace(metadata, doppler_centroid_hz=hertz, doppler_table=None)

    def report_centroid(self, findings: Findings) -> None:
        """Say so if the centroid is not the metadata's."""
        rate = self.aperture.line_rate_hz
        if self.tilted:
            findings.add("centroid-varies", change_hz=float(np.diff(self.tilted.values).item()))
        if self.band.source == "assumed":
            findings.add("centroid-assumed")
        elif self.band.source == "measured":
            findings.add(
                "centroid-measured",
                stated=self.sublooks.metadata.doppler_centroid_hz is not None
                or (self.sublooks.metadata.states_doppler and not self.tilted),
                centroid_hz=self.measured_centroid_hz,
                line_rate_hz=rate,
                shift_hz=self.centroid_shift * rate,
                threshold_hz=CONTRADICTED_CYCLES * rate,
            )


def compare_looks(sublooks: SceneSublooks) -> LookComparison | None:
    """None if too few of the sub-looks hold a signal."""
    cells, is_stated = sublooks.summing.cells, sublooks.metadata.states_doppler
    if tilted := _tilted_centroid(sublooks):
        sublooks = replace(sublooks, metadata=replace(sublooks.metadata, doppler_table=tilted))
    centroid = sublooks.aperture(cells.ends.mean(axis=0)).centroid()
    band = DopplerBand.measured(sublooks.sums, centroid, is_stated)
    if (looks := Looks.pooled_from(sublooks.sums, cells, band, sublooks.radar)) is None:
        return None
    aperture, layers = sublooks.aperture(looks.samples), None
    structure, sharpest_km = scan_heights(looks, aperture.sweep, aperture.highest_km)
    if structure.is_real:
        layers = fit_layers(looks, aperture.sweep, sharpest_km, aperture.highest_km)
    return LookComparison(sublooks, band, looks, aperture, structure, layers, tilted)


def _tilted_centroid(sublooks: SceneSublooks) -> BilinearField | None:
    """A table about the stated centroid, where the product has none and the pixels call for one."""
    metadata, across = sublooks.metadata, sublooks.scene[DIMS[1]].values
    if metadata.doppler_table is not None or metadata.line_interval_s is None:
        return None
    columns = np.interp(sublooks.summing.cells.ends.mean(axis=0), np.arange(len(across)), across)
    if not (tilt := centroid_tilt(sublooks.sums, columns)):
        return None
    ends = np.array([across.min(), across.max()], float)
    change = tilt / metadata.line_interval_s * (ends - ends.mean())
    return BilinearField((metadata.doppler_centroid_hz or 0) + change[None], np.zeros(1), ends)
