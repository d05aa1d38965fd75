"""What comparing a scene's Doppler looks shows: its band, any structure, and how high that lies."""

from dataclasses import dataclass

from frmap.findings import Findings
from frmap.layer.aperture import Aperture
from frmap.layer.doppler_band import CONTRADICTED_CYCLES, DopplerBand
from frmap.layer.height import Parallax, SquintSlope, measure_parallax, scan_heights, squint_slope
from frmap.layer.looks import Looks
from frmap.layer.scene_sublooks import SceneSublooks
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
    parallax: Parallax | None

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

    def report_centroid(self, findings: Findings) -> None:
        """Say so if the centroid is not the metadata's."""
        rate = self.aperture.line_rate_hz
        if self.band.source == "assumed":
            findings.add("centroid-assumed")
        elif self.band.source == "measured":
            findings.add(
                "centroid-measured",
                stated=self.sublooks.metadata.states_doppler,
                centroid_hz=self.measured_centroid_hz,
                line_rate_hz=rate,
                shift_hz=self.centroid_shift * rate,
                threshold_hz=CONTRADICTED_CYCLES * rate,
            )


def compare_looks(sublooks: SceneSublooks) -> LookComparison | None:
    """None if too few of the sub-looks hold a signal."""
    cells, stated = sublooks.summing.cells, None
    if sublooks.metadata.states_doppler:
        stated = sublooks.aperture(cells.ends.mean(axis=0)).centroid()
    band = DopplerBand.measured(sublooks.sums, stated)
    if (looks := Looks.pooled_from(sublooks.sums, cells, band, sublooks.radar)) is None:
        return None
    aperture, parallax = sublooks.aperture(looks.samples), None
    structure, sharpest_km = scan_heights(looks, aperture.sweep, aperture.highest_km)
    if structure.is_real:
        parallax = measure_parallax(looks, aperture.sweep, sharpest_km, aperture.highest_km)
    return LookComparison(sublooks, band, looks, aperture, structure, parallax)
