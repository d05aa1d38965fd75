"""The steps of a retrieval that read pixels: sampling, self-calibration and summing the windows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from frmap.arrays import Flags, Plane
from frmap.calibration.interference import LEAST_SHARE_OF_LINES, interference_lines, suspect_lines
from frmap.calibration.model_choice import calibrate
from frmap.calibration.record import Calibration
from frmap.errors import SceneError
from frmap.findings import Findings, step
from frmap.layer.scene_sublooks import SceneSublooks, cells_to_split, obstacle_to_focus
from frmap.mapping.ambiguity import Hint
from frmap.mapping.windows import Windows, quantile
from frmap.pixels.masking import PixelMask
from frmap.polarimetry import estimators
from frmap.polarimetry.dispersion import angle_from_dispersion
from frmap.polarimetry.oversampling import pixels_per_look, symmetrised_error
from frmap.polarimetry.patches import Patches
from frmap.polarimetry.terms import COUNT, VV
from frmap.polarimetry.window_grid import WindowGrid
from frmap.retrieval.pixel_pass import PLANE_NAMES, PassSums, PixelPass, window_planes
from frmap.scene.dataset import is_covariance
from frmap.scene.metadata import Metadata
from frmap.settings import CalibrationModel, Settings

#: Oversampling ties neighbouring windows together only if they are narrower than this.
_WIDE_WINDOW = 25
#: If nine windows in ten have a larger error than this, the map may be noise.
_INCOHERENT_STD_DEG = 0.2 * estimators.UNINFORMED_STD


class Sample(NamedTuple):
    """A first pass, which takes the radar as perfect. For a perfect one it is also the last."""

    reading: PixelPass
    sums: PassSums
    patches: Patches
    obstacle_to_focus: str | None


@dataclass(frozen=True)
class Measurement:
    """All that the pixels give."""

    scene: xr.Dataset
    metadata: Metadata
    mask: PixelMask | None
    grid: WindowGrid
    #: The variables of `estimate`, and any Pauli powers.
    planes: dict[str, Plane]
    windows: Windows
    #: Pixels for each independent look, within one window.
    oversampling: float
    #: The lines that were left out for interference.
    skipped: Flags
    radar: Calibration | None
    sublooks: SceneSublooks | None
    #: Why there are no sub-looks although they were wanted, as a clause.
    obstacle_to_focus: str | None
    #: The whole angle from its change across the range band, if that was asked for.
    dispersion: Hint | None


@step("Sampling the scene")
def sample_scene(
    scene: xr.Dataset,
    mask: PixelMask | None,
    grid: WindowGrid,
    settings: Settings,
    pauli: bool,
    findings: Findings,
) -> Sample:
    metadata = Metadata.from_attrs(scene.attrs)
    findings.extend(metadata.assumptions)
    if "simulation" in scene.attrs and metadata.mission != "simulation":
        findings.add("rotation-injected")
    if is_covariance(scene) and metadata.looks is None:
        findings.add("looks-unknown")
    obstacle = obstacle_to_focus(scene, metadata, settings) if settings.may_refocus else None
    split = cells_to_split(scene, grid.step[1]) if settings.may_refocus and not obstacle else None
    reading = PixelPass(scene, metadata, mask, grid, settings, pauli, split)
    shape = (scene.sizes["azimuth"], scene.sizes["range"])
    patches = Patches.over(shape, sample=settings.calibration_model in ("auto", None))
    sums = reading.run(patches=patches)
    if not sums.by_line[COUNT].any():
        raise SceneError(
            f"has no valid pixel{' within the mask' if mask else ''}: all are zero or not finite",
            "Check the product or the subset.",
            metadata.source,
        )
    if not (sums.by_line[VV].any() or metadata.faraday_corrected):
        raise symmetrised_error(metadata.source)
    findings.add("looks-counted", pixels_per_look=sums.oversampling)
    return Sample(reading, sums, patches, obstacle)


@step("Calibrating the radar")
def calibrate_radar(sample: Sample, settings: Settings, findings: Findings) -> Calibration | None:
    """The radar's errors, or None if the settings leave them in."""
    if settings.calibration_model is None:
        findings.add("radar-left-alone")
        return None
    radar = _fit_radar(sample, settings.calibration_model)
    radar.report(settings.self_calibrate == "auto", findings)
    return radar


@step("Summing the windows")
def sum_windows(
    sample: Sample, radar: Calibration | None, settings: Settings, findings: Findings
) -> Measurement:
    """Reads the scene again to remove a distortion, and again to leave out interference."""
    reading, mixing = sample.reading, radar.distortion.mixing if radar else None
    scene, metadata, grid = reading.scene, reading.metadata, reading.grid
    sums = _calibrated(sample, mixing, findings)
    skipped = _lines_to_skip(sample, sums, radar, findings)
    if skipped.any():
        findings.add("scene-read-again", purpose="without the lines that were hit")
        sums = reading.run(skipped, mixing)

    stacked = sums.windows
    if radar:
        whitened = radar.distortion.whiten(stacked)
        stacked = window_planes(whitened, sums.oversampling, settings.method, reading.pauli)
    planes = dict(zip(PLANE_NAMES, stacked, strict=False))
    _check_signal(planes, settings, metadata, findings)
    windows = Windows(
        angle=planes["estimate"],
        std=planes["estimate_std"],
        intensity=planes["intensity"],
        extents=(grid.extent(0), grid.extent(1)),
        overlap=grid.overlap,
        coupling=_coupling(reading, sums.oversampling, skipped),
        filled=planes.pop("count") / np.outer(grid.sizes(0), grid.sizes(1)),
    )
    sublooks = dispersion = None
    if sums.sublooks:
        distortion = radar.distortion if radar else None
        sublooks = SceneSublooks(scene, metadata, *sums.sublooks, distortion, grid.step[1])
    if settings.ambiguity == "dispersion" and settings.predicted is None:
        findings.add("scene-read-again", purpose="for the angle's change across the range band")
        dispersion = Hint("dispersion", *angle_from_dispersion(scene, metadata, skipped, mixing))
    return Measurement(
        scene=scene,
        metadata=metadata,
        mask=reading.mask,
        grid=grid,
        planes=planes,
        windows=windows,
        oversampling=sums.oversampling,
        skipped=skipped,
        radar=radar,
        sublooks=sublooks,
        obstacle_to_focus=sample.obstacle_to_focus,
        dispersion=dispersion,
    )


def _fit_radar(sample: Sample, model: CalibrationModel) -> Calibration:
    skipped = np.zeros(sample.sums.by_line.shape[1], bool)
    if _screens_lines(sample.reading):
        skipped = interference_lines(sample.sums.by_line)
    pooled = sample.patches.pool(sample.sums.patches, skipped)
    return calibrate(pooled, sample.patches.places, model, sample.sums.oversampling)


def _calibrated(sample: Sample, mixing: NDArray[Any] | None, findings: Findings) -> PassSums:
    if mixing is None:
        return sample.sums
    findings.add("scene-read-again", purpose="through the radar's calibration")
    return sample.reading.run(mixing=mixing, oversampling=sample.sums.oversampling)


def _screens_lines(reading: PixelPass) -> bool:
    # Interference follows the radar's lines, which a map's rows are not.
    return reading.settings.screen_interference and not reading.metadata.geocoded


def _lines_to_skip(
    sample: Sample, sums: PassSums, radar: Calibration | None, findings: Findings
) -> Flags:
    if not _screens_lines(sample.reading):
        return np.zeros(sums.by_line.shape[1], bool)
    hit, share = suspect_lines(sums.by_line)
    if share > LEAST_SHARE_OF_LINES and not (radar or sample.reading.settings.as_published):
        # A distortion makes bright ground look like interference, so the screen needs it removed
        # even where the angle is to be left as it is.
        mixing = _fit_radar(sample, "auto").distortion.mixing
        hit, share = suspect_lines(_calibrated(sample, mixing, findings).by_line)
    found = share > LEAST_SHARE_OF_LINES
    evidence = {"lines": hit.sum(), "share": hit.mean(), "threshold_share": LEAST_SHARE_OF_LINES}
    findings.add("interference-lines" if found else "interference-none", **evidence)
    return hit & found


def _check_signal(
    planes: dict[str, Plane], settings: Settings, metadata: Metadata, findings: Findings
) -> None:
    std = planes["estimate_std"]
    if not np.isfinite(planes["estimate"] + std).any():
        raise SceneError(
            f"no window holds a signal for {settings.method}", "Try another.", metadata.source
        )
    if (best := quantile(std, np.isfinite(std), 0.1)) > _INCOHERENT_STD_DEG:
        findings.add("windows-incoherent", best_std_deg=best, threshold_deg=_INCOHERENT_STD_DEG)


def _coupling(reading: PixelPass, oversampling: float, skip: Flags) -> float:
    """Pixels per look over a wide area, relative to that within one small window."""
    if oversampling == 1 or min(reading.grid.window) >= _WIDE_WINDOW:
        return 1.0
    given = reading.settings.oversampling
    wide = pixels_per_look(reading.scene, reading.metadata, (10**6,) * 2, given, skip, reading.mask)
    return max(float(wide.compute()) / oversampling, 1.0)
