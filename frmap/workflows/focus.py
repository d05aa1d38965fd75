"""What the sub-looks of a scene say: whether its structure lies at a layer, and how high."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.arrays import Floats
from frmap.calibration.distortion import Distortion
from frmap.errors import SceneError
from frmap.layer.aperture import USUAL_BAND, Aperture, why_not_refocusable
from frmap.layer.doppler_band import DopplerBand
from frmap.layer.height import Parallax, SquintSlope, find_structure, squint_slope
from frmap.layer.layer_sums import LayerSums, ToLayer
from frmap.layer.looks import LOOK_LINES, Looks
from frmap.layer.sublooks import SublookCells, SublookPass, Sublooks
from frmap.scene.dataset import DIMS
from frmap.scene.metadata import Metadata
from frmap.settings import Settings

TOO_SHORT = f"it has fewer than {2 * LOOK_LINES} lines"

#: Of the height. A strong screen bends the rays, so no one height focuses all looks more closely.
FOCUS_SHARE = 0.01

#: Of the sub-looks' sums that are held at once. A longer scene is read a further time.
_MOST_BYTES = 2**27
#: No ionosphere is lower, and a height must differ from another by this many errors.
_LOWEST_KM, _DISTINCT = 80.0, 3.5
#: A height with a larger error says less than `shell_height` does.
_USEFUL_STD_KM = 25.0
#: Plasma that drifts along the track looks higher or lower, by its speed over that of the pierce
#: point relative to the ground. This is 100 m/s, usual outside the auroral zone, over 4 km/s.
_DRIFT_SHARE = 0.025


def obstacle_to_focus(scene: xr.Dataset, metadata: Metadata, settings: Settings) -> str | None:
    """Why the scene cannot be refocused, as a clause. That is an error if the user asked for it."""
    obstacle = why_not_refocusable(scene, metadata)
    if obstacle is None and scene.sizes[DIMS[0]] < 2 * LOOK_LINES:
        obstacle = TOO_SHORT
    if obstacle is None:
        try:
            highest = Aperture.of(metadata, *(scene[dim].values for dim in DIMS)).highest_km
            if not settings.shell_height < highest:
                obstacle = "the radar is not well above the shell"
        except SceneError:
            obstacle = "its rays cannot be traced"
    if obstacle and settings.focus == "layer":
        raise cannot_refocus(obstacle, metadata)
    return obstacle


def cannot_refocus(obstacle: str, metadata: Metadata) -> SceneError:
    return SceneError(
        f"cannot be refocused to the layer: {obstacle}", "Leave `focus=` at auto.", metadata.source
    )


def first_look(scene: xr.Dataset, cell_width: int) -> SublookCells:
    """What is split into sub-looks along with the ordinary pass."""
    return SublookCells.first_look(_shape(scene), cell_width, _MOST_BYTES)


@dataclass(frozen=True)
class Survey:
    """The sub-looks of a scene, or of a sample of its columns."""

    scene: xr.Dataset
    metadata: Metadata
    summing: SublookPass
    sums: Sublooks
    distortion: Distortion | None
    band: DopplerBand
    #: None where too few cells hold a signal.
    looks: Looks | None
    #: Over the columns of `looks`.
    aperture: Aperture
    #: None where there is no structure.
    parallax: Parallax | None

    @classmethod
    def of(
        cls,
        scene: xr.Dataset,
        metadata: Metadata,
        summing: SublookPass,
        sums: Sublooks,
        distortion: Distortion | None,
    ) -> Self:
        aperture = _aperture(scene, metadata, summing.cells.ends.mean(axis=0))
        band = DopplerBand.of(sums, _stated_centroid(aperture))
        looks, parallax = Looks.of(sums, summing.cells, band, distortion), None
        if looks is not None:
            aperture = _aperture(scene, metadata, looks.samples)
            parallax = find_structure(looks, aperture.sweep, aperture.highest_km)
        return cls(scene, metadata, summing, sums, distortion, band, looks, aperture, parallax)

    def completed(self, cell_width: int) -> Self:
        """Of all columns, unless the sample has already shown the height as well as is of use."""
        sharp = self.parallax and self.parallax.std_km < FOCUS_SHARE * self.parallax.height_km
        if sharp or self.summing.cells.spans == (slice(0, self.scene.sizes[DIMS[1]]),):
            return self
        summing = self._over(SublookCells.within(_shape(self.scene), cell_width, _MOST_BYTES))
        sums = summing.over(self.scene).compute()
        return self.of(self.scene, self.metadata, summing, sums, self.distortion)

    @property
    def moves(self) -> bool:
        """Whether the structure moves from look to look, as the ionosphere's does."""
        found = self.parallax
        return bool(found and found.height_km > max(_LOWEST_KM, _DISTINCT * found.std_km))

    def is_on_ground(self, shell_km: float) -> bool:
        found = self.parallax
        distinct = found and shell_km - found.height_km > _DISTINCT * found.std_km
        return bool(distinct) and not self.moves

    @property
    def height(self) -> tuple[float, float] | None:
        """The layer's height and its whole error in km, if it was measured."""
        found = self.parallax
        if not (found and self.moves and found.std_km < _USEFUL_STD_KM):
            return None
        if found.height_km > self.aperture.highest_km:
            return None
        return found.height_km, math.hypot(found.std_km, _DRIFT_SHARE * found.height_km)

    def slope(self, height_km: float) -> SquintSlope | None:
        return squint_slope(self.looks, self.aperture.sweep, height_km) if self.looks else None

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

    def centroid_note(self) -> list[str]:
        rate = self.aperture.line_rate_hz
        if self.band.source == "assumed":
            return ["Neither the metadata nor the pixels give a Doppler centroid; 0 Hz was taken."]
        if (hertz := self.measured_centroid_hz) is None:
            return []
        fault = "missing" if _stated_centroid(self.aperture) is None else "not that of the pixels"
        return [
            f"The metadata's Doppler centroid is {fault}, so it was measured: {hertz:z.0f} Hz, "
            f"which is known only modulo the line rate of {rate:.0f} Hz. Another multiple would "
            "move the pierce points along the track."
        ]

    def added_at(
        self, height_km: float, slope: SquintSlope, cell_width: int
    ) -> tuple[LayerSums, ToLayer]:
        """The sums of all columns at a layer, in cells of this width."""
        cells = SublookCells.whole(_shape(self.scene), cell_width)
        middles = cells.ends.mean(axis=0)
        aperture = _aperture(self.scene, self.metadata, middles)
        band = self.band.about(aperture.centroid() + self.centroid_shift)
        to_layer = ToLayer(band, aperture.sweep(height_km), *slope.across(middles))
        if cells == self.summing.cells:
            return to_layer(self.sums), to_layer
        return self._over(cells).over(self.scene, to_layer, LayerSums.added).compute(), to_layer

    def _over(self, cells: SublookCells) -> SublookPass:
        return SublookPass(cells, self.summing.skipped, self.summing.mixing)


def aperture_km(scene: xr.Dataset, metadata: Metadata, height_km: float) -> float | None:
    """The stretch of track over which the focused pixels average the layer, if that is known."""
    hertz = metadata.azimuth_bandwidth_hz
    if hertz is None and metadata.line_interval_s and "hh" in scene and not metadata.geocoded:
        hertz = USUAL_BAND / metadata.line_interval_s
    if hertz is None or metadata.airborne:
        return None
    try:
        aperture = Aperture.of(metadata, *(scene[dim].values for dim in DIMS))
    except SceneError:
        return None
    return aperture.length_km(height_km, hertz) if height_km < aperture.highest_km else None


def _stated_centroid(aperture: Aperture) -> Floats | None:
    metadata = aperture.metadata
    stated = metadata.doppler_centroid_hz is not None or metadata.doppler_table is not None
    return aperture.centroid() if stated else None


def _aperture(scene: xr.Dataset, metadata: Metadata, columns: NDArray[Any]) -> Aperture:
    """At these, possibly fractional, indices along range."""
    across = scene[DIMS[1]].values
    positions = np.interp(columns, np.arange(len(across)), across)
    return Aperture.of(metadata, scene[DIMS[0]].values, positions)


def _shape(scene: xr.Dataset) -> tuple[int, int]:
    return scene.sizes[DIMS[0]], scene.sizes[DIMS[1]]
