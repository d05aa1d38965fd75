"""From the map of the angle to TEC, the phase screen and the figures of a disturbed ionosphere."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from frmap.arrays import Plane
from frmap.errors import ModelError
from frmap.findings import Findings, step
from frmap.ionosphere.convention import is_nisar
from frmap.ionosphere.pierce_points import SHELL_HEIGHT_STD_M, PierceGrid, trace_to_shell
from frmap.ionosphere.shell import Shell, model_shell, report_shell
from frmap.ionosphere.tec import Heights, Tec, tec_from_angle
from frmap.layer.focus import Focus
from frmap.layer.phase_screen import phase_screen
from frmap.layer.squint import stec_from_squint
from frmap.mapping.polynomial import detrended
from frmap.polarimetry.window_grid import WindowGrid
from frmap.retrieval.angle_map import AngleMap
from frmap.settings import Settings
from frmap.significance import DISAGREEMENT_SIGMAS

_LOWEST_F_REGION_KM = 180.0


@dataclass(frozen=True)
class IonosphereMaps:
    shell: Shell
    #: None if the scene has no geometry.
    tec: Tec | None = None
    phase: dict[str, Plane] = field(default_factory=dict)
    #: The result's attributes for whatever the scene supports: irregularities, and TEC from squint.
    figures: dict[str, Any] = field(default_factory=dict)
    #: The rotation of one TECU at a second layer, over that at the first.
    second_field_ratio: float = 1.0


def shell_at(focus: Focus, assumed: Shell, grid: WindowGrid) -> Shell:
    """The shell traced again, if the looks have measured its height or the beam's direction."""
    comparison = focus.evidence.comparison
    if not (focus.at_layer and comparison):
        return assumed
    metadata = comparison.metadata_as_measured
    if metadata is None and focus.height_std_km is None:
        return assumed
    settings = replace(assumed.settings, shell_height=focus.height_km)
    return model_shell(metadata or assumed.metadata, grid, assumed.agency, settings)


@step("Converting the angle to TEC")
def to_tec(
    angle: AngleMap, focus: Focus, shell: Shell, settings: Settings, findings: Findings
) -> IonosphereMaps:
    report_shell(shell, findings)
    far, convention = angle.coverage.far, angle.source.convention
    offset = shell.settings.angle_offset
    heights, field_ratio = _heights(angle, focus, shell, settings, findings)
    degrees = angle.values - offset
    tec = tec_from_angle(degrees, angle.error, far, shell, findings, convention, heights)
    if tec and is_nisar(shell.metadata) and np.isfinite(tec.stec).any():
        findings.add("nisar-bias-reported")
    from_squint = _tec_from_squint(angle, focus, shell, tec, findings)
    if tec is None:
        return IonosphereMaps(shell, figures=from_squint)
    degrees, error = angle.as_the_pixels_see_it()
    if shell.agency and not shell.metadata.phase_corrected:
        degrees = degrees + shell.agency.degrees
    figures = _irregularities(angle, focus, tec) | from_squint
    return IonosphereMaps(
        shell, tec, phase_screen(degrees - offset, error, tec), figures, field_ratio
    )


def _heights(
    angle: AngleMap, focus: Focus, shell: Shell, settings: Settings, findings: Findings
) -> tuple[Heights, float]:
    """Each layer's structure lies at its own height. Also the field's ratio at a second layer.

    The smooth part lies at a layer in the F region, where most electrons are, or else at the shell.
    """
    if not (measured := focus.heights_km) or (pierce := shell.pierce) is None:
        return Heights(), 1.0
    assert angle.source.layer is not None
    grid, sign = angle.source.layer.grid, angle.source.convention

    def rays_at(height_km: float) -> PierceGrid:
        there = replace(settings, shell_height=height_km)
        return trace_to_shell(shell.metadata, grid.centres(0), grid.centres(1), there)

    parts, ratio, bulk_km = [], 1.0, focus.height_km
    if angle.second is not None:
        parts = [(sign * angle.second, rays_at(min(measured)))]
        ratio = float(abs(parts[0][1].deg_per_tecu).mean() / abs(pierce.deg_per_tecu).mean())
    if min(measured) > _LOWEST_F_REGION_KM:
        return Heights(parts), ratio
    if bulk_km <= _LOWEST_F_REGION_KM:
        whole = angle.values - settings.angle_offset - (0 if angle.second is None else angle.second)
        whole = whole + (np.nan_to_num(shell.agency.degrees) if shell.agency else 0)
        smooth, bulk_km = whole - detrended(whole, angle.coverage.measured), settings.shell_height
        parts.append((sign * smooth, rays_at(bulk_km)))
    # Any share of it, from none to all, may lie in the lower layer.
    std_km = math.hypot(SHELL_HEIGHT_STD_M / 1e3, (bulk_km - min(measured)) / math.sqrt(3))
    findings.add("tec-above-layer", height_km=bulk_km, height_std_km=std_km, layer_km=min(measured))
    return Heights(parts, 1e3 * std_km), ratio


def _irregularities(angle: AngleMap, focus: Focus, tec: Tec) -> dict[str, Any]:
    if (layer := angle.source.layer) is None:
        return {}
    # It needs SciPy's optimiser, which a quiet scene should not wait for.
    from frmap.layer.irregularities import describe_irregularities

    steps = (layer.step, layer.grid.step[1]), layer.grid.step
    return describe_irregularities(
        tec.vtec, angle.coverage.measured, tec.pierce, focus.height_km, angle.fit, *steps
    )


def _tec_from_squint(
    angle: AngleMap, focus: Focus, shell: Shell, tec: Tec | None, findings: Findings
) -> dict[str, float]:
    """A second measurement of the mean slant TEC, which is held against the first."""
    comparison, slope, radar = focus.evidence.comparison, focus.evidence.squint, angle.source.radar
    slope = angle.source.layer.slope if angle.source.layer else slope
    if not (slope and comparison) or shell.metadata.faraday_corrected or focus.fixed_to_ground:
        return {}
    sign = 0 if radar and radar.sign == "unknown" else angle.source.sign * angle.source.convention
    height = focus.height_km, focus.height_std_km or SHELL_HEIGHT_STD_M / 1e3
    try:
        found = stec_from_squint(slope, sign, comparison.aperture, *height)
    except ModelError:  # The field's model does not reach the date, which has its own warning.
        return {}
    if found is None:
        return {}
    stec, std = found
    if tec is None or not (known := np.isfinite(tec.stec)).any():
        findings.add("squint-tec-alone", stec_tecu=stec, stec_std_tecu=std)
    else:
        mapped, mapped_std = (float(each[known].mean()) for each in (tec.stec, tec.stec_std))
        sigmas = abs(stec - mapped) / math.hypot(std, mapped_std)
        findings.add(
            "squint-tec-disagrees" if sigmas > DISAGREEMENT_SIGMAS else "squint-tec-agrees",
            stec_tecu=stec,
            stec_std_tecu=std,
            mapped_tecu=mapped,
            mapped_std_tecu=mapped_std,
            sigmas=sigmas,
            threshold_sigmas=DISAGREEMENT_SIGMAS,
        )
    return {"squint_stec_tecu": stec, "squint_stec_std_tecu": std}
