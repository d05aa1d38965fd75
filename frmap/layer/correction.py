"""The corrections that need the aperture: rotation and phase at the layer, and the range delay."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.arrays import Plane
from frmap.errors import SceneError, SettingsError
from frmap.ionosphere.tec import two_way_radians_per_tecu
from frmap.layer.aperture import Aperture, why_not_refocusable
from frmap.layer.delay_removal import DelayRemoval
from frmap.layer.focus import Focus, read_focus
from frmap.layer.refocus import Refocusing
from frmap.layer.removable_tec import RemovableTec, removable_tec
from frmap.layer.screen_removal import ScreenRemoval, Screens
from frmap.mapping.polynomial import Polynomial
from frmap.pixels.interpolation import BilinearField, PixelField
from frmap.result_reader import ResultReader
from frmap.scene.dataset import DIMS, source_of
from frmap.scene.derived import TransformedInStrips, derive
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata
from frmap.wording import option

_ROWS_BEYOND = 24
_STRIP_PIXELS = 2**22


@dataclass(frozen=True)
class LayerCorrection:
    """What a stored result says of the layer over `scene`."""

    scene: xr.Dataset
    stored: ResultReader

    @property
    def result(self) -> xr.Dataset:
        return self.stored.result

    @property
    def metadata(self) -> Metadata:
        """The result's, which has the pass even where that was described only for the retrieval."""
        metadata, table = self.stored.metadata, self.focus.centroid_table
        return replace(metadata, doppler_table=table) if table else metadata

    @cached_property
    def focus(self) -> Focus:
        return read_focus(self.stored)

    @cached_property
    def aperture(self) -> Aperture:
        if obstacle := why_not_refocusable(self.scene, self.metadata):
            raise SceneError(
                f"cannot be corrected at the layer: {obstacle}",
                "Correct the whole single-look product, or only the rotation from a map made with "
                f"{option('focus', 'ground')}.",
                self.scene.attrs.get("source"),
            )
        # Over the retrieval's lines, so that every subset of them is corrected alike.
        lines = self.stored.extent(DIMS[0]) or self.scene[DIMS[0]].values
        return Aperture.at(self.metadata, lines, self.scene[DIMS[1]].values)

    @cached_property
    def second(self) -> BilinearField | None:
        """The angle at a second layer, if there is one."""
        if "faraday_second_layer" not in self.result:
            return None
        return self._extended(self.result["faraday_second_layer"].values, self.focus.second_beyond)

    @cached_property
    def angle(self) -> BilinearField:
        """The rest of `faraday`."""
        values = self.result["faraday"] - self.result.get("faraday_second_layer", 0)
        return self._extended(values.values, self.focus.beyond)

    def _extended(self, values: Plane, beyond: BilinearField | None) -> BilinearField:
        """With rows for the part of the layer that lies beyond the scene's ends."""
        rows, columns = (self.result[dim].values for dim in DIMS)
        if beyond:
            more, outside = beyond.azimuth, beyond(beyond.azimuth, columns)
        else:
            sweep = self.aperture.sweep(self.focus.height_km)
            reach = np.linspace(0, sweep.max() / 2, _ROWS_BEYOND + 1)[1:]
            more = np.concatenate([rows[0] - reach, rows[-1] + reach])
            outside = _continued(values, rows, more)
        return BilinearField.on(np.vstack([values, outside]), np.append(rows, more), columns)

    @cached_property
    def tec(self) -> RemovableTec | None:
        if "stec" not in self.result:
            return None
        angle = self.angle
        if "faraday_agency" in self.result:
            removed = np.nan_to_num(self.result["faraday_agency"].values)
            more = _continued(removed, self.result[DIMS[0]].values, angle.azimuth)
            angle = BilinearField(angle.values + more, angle.azimuth, angle.range)
        return removable_tec(self.stored, angle, self.second, self.focus)

    @property
    def radians_per_tecu(self) -> float:
        return two_way_radians_per_tecu(self.aperture.wavelength_m)

    def at_the_layer(self, scene: xr.Dataset, phase: bool, before: Any, after: Any) -> xr.Dataset:
        """`scene` less the rotation if that was measured there, and less the phase if asked."""
        focus, tec = self.focus, self.tec if phase else None
        layers = [(focus.height_km, self.angle, tec and tec.removable, focus.squint_slope)]
        if self.second and focus.second_km:
            layers.append((focus.second_km, self.second, tec and tec.at_second_layer, 0.0))
        # The echo crossed the highest layer last.
        for index, layer in enumerate(sorted(layers, key=lambda each: -each[0]), 1):
            mixings = before if index == 1 else None, after if index == len(layers) else None
            scene = self._without_layer(scene, *layer, *mixings)
        return scene

    def _without_layer(
        self,
        scene: xr.Dataset,
        height_km: float,
        angle: BilinearField,
        stec: Any,
        squint_slope: float,
        before: Any,
        after: Any,
    ) -> xr.Dataset:
        aperture, focus = self.aperture, self.focus
        radians = np.zeros(angle.values.shape) if stec is None else self.radians_per_tecu * stec
        degrees = angle.values * focus.at_layer
        slopes = sum(abs(np.diff(each, axis=0)) for each in (radians, np.radians(2 * degrees)))
        steepest = float(np.max(slopes / np.diff(angle.azimuth)[:, None]))
        if focus.band_width is not None:
            centroid, band = aperture.centroid() + focus.centroid_shift, focus.band_width
        elif self.metadata.doppler_centroid_hz is not None:
            stated = (self.metadata.azimuth_bandwidth_hz or np.inf) / aperture.line_rate_hz
            centroid, band = aperture.centroid(), min(stated, 1.0)
        else:
            raise SettingsError(
                "the phase cannot be removed without the Doppler centroid, which the scene lacks",
                f"Make the retrieval with {option('focus', 'auto')}, which measures it.",
            )
        plan = Refocusing.plan(aperture.sweep(height_km), centroid, band, steepest)
        removal = ScreenRemoval(
            Screens.through(degrees, radians, angle.azimuth, angle.range),
            plan,
            int(scene[DIMS[0]][0]),
            scene[DIMS[1]].values.astype(float),
            squint_slope,
            before,
            after,
        )
        return derive(
            scene,
            lambda pixels: TransformedInStrips(pixels, removal, plan.height, plan.margin),
            "refocus",
        )

    def without_delay(self, scene: xr.Dataset, tec: RemovableTec) -> tuple[xr.Dataset, float]:
        """`scene` moved back along range, and the mean delay in metres."""
        lines, samples = (scene[dim].values for dim in DIMS)
        spacing, hertz = self.metadata.range_spacing_m, self.metadata.range_bandwidth_hz
        if spacing is None or (np.diff(samples) != 1).any():
            raise SceneError(
                "its delay cannot be removed, as its samples are not consecutive",
                "Correct the scene first, and thin it out afterwards.",
                scene.attrs.get("source"),
            )
        rows, columns = (self.result[dim].values for dim in DIMS)
        radians = self.radians_per_tecu * tec.whole[np.searchsorted(self.angle.azimuth, rows)]
        if "phase_screen" in self.result and not self.metadata.phase_corrected:
            # Like the phase, a pixel's delay is the mean over its aperture.
            held = self.result["phase_screen"].values
            radians = np.where(np.isfinite(held), held, radians)
        metres = radians * self.aperture.wavelength_m / (4 * np.pi)
        band = 2 * spacing * hertz / SPEED_OF_LIGHT if hertz else 1.0
        shifts = PixelField(BilinearField(metres / spacing, rows, columns), lines, samples)
        removal = DelayRemoval(shifts, band)
        height, source = max(1, _STRIP_PIXELS // len(samples)), source_of(scene)
        if source and source.tiling.indivisible:
            height = source.tiling.rows * max(1, height // source.tiling.rows)
        moved = derive(
            scene, lambda pixels: TransformedInStrips(pixels, removal, height, 0), "delay"
        )
        return moved, float(metres.mean())


def _continued(values: Any, rows: NDArray[Any], wanted: NDArray[Any]) -> NDArray[np.float64]:
    """A map at other rows. Beyond its ends it goes on along each column's parabola."""
    parabola = Polynomial.over([np.append(rows, wanted)], min(2, len(rows) - 1))
    known = np.append(np.ones(len(rows)), np.zeros(len(wanted)))
    fitted = parabola.fitted(np.pad(values.T, ((0, 0), (0, len(wanted)))), known).T
    columns = np.arange(values.shape[1])
    rest = BilinearField(values - fitted[: len(rows)], rows, columns)
    return np.asarray(fitted[len(rows) :] + rest(np.clip(wanted, *rows[[0, -1]]), columns))
