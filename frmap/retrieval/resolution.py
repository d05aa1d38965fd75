"""How much of the ionosphere a map can show, and findings where that is less than was there."""

from typing import Any

from frmap.findings import Findings
from frmap.ionosphere.shell import Shell
from frmap.layer.aperture import ground_resolution_km
from frmap.layer.focus import Focus
from frmap.layer.scene_sublooks import TOO_SHORT
from frmap.mapping.coverage import least_measured_share
from frmap.retrieval.angle_map import AngleMap
from frmap.retrieval.measurement import Measurement


def judge_resolution(
    measured: Measurement, focus: Focus, angle: AngleMap, shell: Shell, findings: Findings
) -> dict[str, Any]:
    """The result's attributes `structure` and `along_track_resolution_km`, where they apply."""
    metadata, settings, layer = measured.metadata, shell.settings, angle.source.layer
    share, least = float(angle.coverage.measured.mean()), least_measured_share(metadata.geocoded)
    if share < least:
        findings.add("coverage-low", share=share, threshold_share=least)
    attrs: dict[str, Any] = {}
    if settings.outliers != "paper":  # The paper's rule does not look for structure.
        attrs["structure"] = _kind_of_structure(focus, angle)
    if layer:
        return attrs | {"along_track_resolution_km": layer.resolution_km}

    km = ground_resolution_km(measured.scene, metadata, focus.height_km)
    blurs_the_ionosphere = not (metadata.airborne or settings.as_published)
    if blurs_the_ionosphere and (code := _cost_of_ground_focus(measured, focus, angle, shell)):
        findings.add(code, obstacle=focus.evidence.obstacle, resolution_km=km)
    return attrs | ({"along_track_resolution_km": km} if km else {})


def _kind_of_structure(focus: Focus, angle: AngleMap) -> str:
    """Where the map's departures from a quadratic were found to lie."""
    if not angle.fit.structured:
        return "none"
    return "layer" if focus.at_layer else "ground" if focus.fixed_to_ground else "unfocused"


def _cost_of_ground_focus(
    measured: Measurement, focus: Focus, angle: AngleMap, shell: Shell
) -> str | None:
    """The code of the finding that the user needs, if any."""
    obstacle, structured = focus.evidence.obstacle, angle.fit.structured
    if focus.fixed_to_ground:
        return "structure-fixed-to-ground" if structured else None
    if shell.settings.focus == "ground":
        return "structure-blurred-as-asked" if structured else None
    if obstacle and structured:
        return "structure-not-refocused"
    # The note on a missing orbit says so itself, and a chip lies all within one aperture.
    if obstacle and obstacle != TOO_SHORT and shell.pierce and not measured.sublooks:
        return "cannot-refocus"
    return None
