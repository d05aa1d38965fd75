"""From a map of rotation to maps of TEC, with errors, and only where it can be had."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frmap.arrays import Flags, Plane
from frmap.findings import Findings
from frmap.geometry.rays import LOWEST_ORBIT_M
from frmap.ionosphere.pierce_points import ELECTRONS_PER_TECU, SHELL_HEIGHT_STD_M, PierceGrid
from frmap.ionosphere.shell import Shell
from frmap.mapping.angle_error import AngleError
from frmap.scene.metadata import SPEED_OF_LIGHT
from frmap.significance import OPPOSED_SIGN_SIGMAS

ELECTRON_RADIUS_M = 2.8179403e-15
#: Closer to perpendicular than this, B·k changes too much along the ray for a thin shell.
LEAST_ANGLE_DEG = 10.0
LEAST_ALIGNMENT = math.sin(math.radians(LEAST_ANGLE_DEG))
#: The error allowed in slant TEC: this share of the value, but within these bounds in TECU.
ERROR_SHARE, ERROR_BOUNDS = 0.25, (5.0, 25.0)
#: Noise puts 2.3 % of the cells on the wrong side of zero when TEC is zero; twice that is a fault.
_MOST_OPPOSED_SHARE = 0.05

#: The units and long name of each variable that a retrieval or a prediction gains here.
_DESCRIPTIONS = {
    "latitude": ("degrees_north", "latitude on the ground"),
    "longitude": ("degrees_east", "longitude on the ground"),
    "pierce_latitude": ("degrees_north", "latitude where the ray crosses the ionospheric shell"),
    "pierce_longitude": ("degrees_east", "longitude where the ray crosses the ionospheric shell"),
    "zenith": ("degree", "zenith angle of the ray at the shell"),
    "field_along_ray": ("nT", "geomagnetic field along the downward ray"),
    "deg_per_tecu": ("degree TECU-1", "one-way Faraday rotation per slant TEC"),
    "faraday": ("degree", "predicted one-way Faraday rotation"),
    "faraday_std": ("degree", "standard deviation of the predicted rotation"),
    "stec": ("TECU", "slant TEC below the platform"),
    "stec_std": ("TECU", "standard deviation of slant TEC"),
    "vtec": ("TECU", "vertical TEC below the platform"),
    "vtec_std": ("TECU", "standard deviation of vertical TEC"),
    "vtec_column": ("TECU", "vertical TEC of the whole column"),
    "phase_advance": ("rad", "one-way ionospheric phase advance"),
    "range_delay": ("m", "ionospheric group delay in slant range"),
}


def cf_attributes(name: str) -> dict[str, str]:
    units, long_name = _DESCRIPTIONS[name]
    return {"units": units, "long_name": long_name}


def two_way_radians_per_tecu(wavelength_m: float) -> float:
    """The phase advance of an echo: twice equation 8."""
    return 2 * wavelength_m * ELECTRON_RADIUS_M * ELECTRONS_PER_TECU


@dataclass(frozen=True)
class Heights:
    """Where the electrons lie, if not all of them at the shell."""

    #: Parts of the angle in degrees with the sign of B·k, each with the rays at its own height.
    parts: Sequence[tuple[Plane, PierceGrid]] = ()
    #: The error of the height of most of them.
    std_m: float = SHELL_HEIGHT_STD_M


@dataclass(frozen=True)
class Tec:
    """Maps in TECU, which are NaN wherever TEC cannot be had."""

    pierce: PierceGrid
    #: The angle of one slant TECU, in the convention of the product.
    deg_per_tecu: Plane
    stec: Plane
    vtec: Plane
    stec_std: Plane
    vtec_std: Plane
    #: The part of `stec_std` by which calibration and the shell's height move the whole map.
    stec_common_std: Plane
    #: What `stec` has beyond the angle over `deg_per_tecu`, since some of it lies elsewhere.
    stec_added: Plane | float = 0.0

    def variables(self) -> dict[str, Plane]:
        """Those of a result: TEC, its effects and the positions."""
        pierce, wavelength = self.pierce, SPEED_OF_LIGHT / self.pierce.frequency_hz
        radians_per_tecu = two_way_radians_per_tecu(wavelength) / 2
        maps = {name: getattr(self, name) for name in ("stec", "vtec", "stec_std", "vtec_std")}
        maps["phase_advance"] = self.stec * np.float32(radians_per_tecu)
        maps["range_delay"] = self.stec * np.float32(radians_per_tecu * wavelength / (2 * np.pi))
        maps["deg_per_tecu"] = self.deg_per_tecu
        maps["latitude"], maps["longitude"] = pierce.ground
        maps["pierce_latitude"], maps["pierce_longitude"] = pierce.pierce
        return maps


def tec_from_angle(
    degrees: Plane,
    error: AngleError,
    far: Flags,
    shell: Shell,
    findings: Findings,
    convention: int = 1,
    heights: Heights | None = None,
) -> Tec | None:
    """STEC = Ω / σ and VTEC = STEC cos χ (equation 20). None if the scene has no geometry.

    Ω is `degrees` plus what the agency removed. Cells that are `far` from data get no TEC.
    A `convention` of -1 says that the product's angle has the sign opposite to that of B·k.
    """
    if (pierce := shell.pierce) is None:
        return None
    residual, heights = np.asarray(degrees, np.float32), heights or Heights()
    angle = residual + shell.agency.degrees if shell.agency else residual
    sigma, cos_zenith, floor = (
        convention * pierce.deg_per_tecu,
        pierce.cos_zenith,
        shell.settings.calibration_floor,
    )
    angle_variance = error.total**2 + np.float32(floor**2)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        stec = angle / sigma
        vtec, added = stec * cos_zenith, np.zeros((), np.float32)
        for part, rays in heights.parts:
            here, there = part / pierce.deg_per_tecu, part / rays.deg_per_tecu
            added, vtec = added + there - here, vtec + there * rays.cos_zenith - here * cos_zenith
        stec, doubt = stec + added, np.float32(heights.std_m / SHELL_HEIGHT_STD_M)
        slant_shift = pierce.grid.fill(pierce.crossing.slant_shift) * stec * doubt
        vertical_shift = pierce.grid.fill(pierce.crossing.vertical_shift) * vtec * doubt
        stec_std = np.sqrt(angle_variance + slant_shift**2) / np.abs(sigma)
        vtec_std = np.sqrt(angle_variance + vertical_shift**2) / np.abs(sigma) * cos_zenith
        common_std = np.sqrt(np.float32(error.radar**2 + floor**2) + slant_shift**2) / np.abs(sigma)
        sign_sigmas = angle * np.sign(sigma) / np.sqrt(angle_variance)

    kept = np.zeros(angle.shape, bool)
    if _can_give_tec(shell, pierce, convention, findings):
        kept = _reliable(pierce, ~far & ~np.isnan(stec_std), stec, stec_std, sign_sigmas, findings)
        if shell.agency and (gaps := np.isnan(shell.agency.degrees)).any():
            findings.add("no-tec-agency-gaps", percent=100 * gaps.mean())
    maps = stec, vtec, stec_std, vtec_std, common_std
    if not kept.all():
        for values in maps:
            values[~kept] = np.nan
    if kept.any():
        findings.add(
            "tec-mapped",
            share=kept.mean(),
            height_km=shell.settings.shell_height,
            deg_per_tecu=convention * pierce.grid.mean(pierce.crossing.deg_per_tecu),
        )
        if shell.agency and shell.prediction:
            shell.agency.check_multiple(residual, shell.prediction, convention, findings)
    return Tec(pierce, sigma, *maps, added)


def _can_give_tec(shell: Shell, pierce: PierceGrid, convention: int, findings: Findings) -> bool:
    """Whether the scene as a whole can. If not, a finding says why."""
    metadata, settings = shell.metadata, shell.settings
    altitude_km = float(pierce.crossing.altitude_m.min()) / 1e3
    least_opposed = -OPPOSED_SIGN_SIGMAS * settings.calibration_floor
    if metadata.airborne or altitude_km < LOWEST_ORBIT_M / 1e3:
        findings.add("no-tec-airborne", altitude_km=altitude_km, threshold_km=LOWEST_ORBIT_M / 1e3)
    elif metadata.faraday_corrected and shell.agency is None:
        only_mean = metadata.agency_faraday_deg and metadata.agency_faraday_table is None
        findings.add("no-tec-corrected", agency_gives_only_a_mean=bool(only_mean))
    elif altitude_km < settings.shell_height:
        findings.add(
            "no-tec-below-shell", altitude_km=altitude_km, threshold_km=settings.shell_height
        )
    # The agency's angle is checked apart from the total, whose sign a residual could put right.
    elif (
        shell.agency
        and (along := _along_field(convention * shell.agency.degrees, pierce)) < least_opposed
    ):
        findings.add(
            "no-tec-agency-sign",
            along_field_deg=along,
            threshold_deg=least_opposed,
            swapped=metadata.cross_pol_swapped,
        )
    else:
        return True
    return False


def _along_field(degrees: Plane, pierce: PierceGrid) -> float:
    """The mean angle, counted as positive if it has the sign of B·k. It is 0 on the equator."""
    telling = np.isfinite(degrees) & (_alignment(pierce) >= LEAST_ALIGNMENT)
    along = (degrees * np.sign(pierce.deg_per_tecu))[telling]
    return float(along.mean()) if along.size else 0.0


def _alignment(pierce: PierceGrid) -> Plane:
    return abs(pierce.grid.fill(pierce.crossing.alignment))


def _reliable(
    pierce: PierceGrid,
    kept: Flags,
    stec: Plane,
    stec_std: Plane,
    sign_sigmas: Plane,
    findings: Findings,
) -> Flags:
    """Those of the cells `kept` so far that keep their TEC. Findings say why the others do not."""
    total = np.count_nonzero(kept)

    def drop(cells: Flags, code: str, **evidence: float) -> None:
        if count := np.count_nonzero(kept & cells):
            findings.add(code, percent=100 * count / total, **evidence)
            kept[cells] = False

    alignment = _alignment(pierce)
    closest = math.degrees(math.asin(min(float(alignment.min()), 1)))
    across = alignment < np.float32(LEAST_ALIGNMENT)
    drop(across, "no-tec-equator", least_angle_deg=closest, threshold_deg=LEAST_ANGLE_DEG)

    # A wrong sign is a fault of the whole scene, so the cells that pass are no better than the
    # rest, and a mean over them would be biased. All are dropped, or none.
    if kept.any() and (opposed := float(np.mean(sign_sigmas[kept] < -OPPOSED_SIGN_SIGMAS))):
        wrong = bool(opposed > _MOST_OPPOSED_SHARE or stec[kept].mean() < 0)
        drop(
            kept & wrong, "no-tec-sign", opposed_share=opposed, threshold_share=_MOST_OPPOSED_SHARE
        )

    allowed = np.clip(ERROR_SHARE * stec, *ERROR_BOUNDS)
    if (vague := kept & ~(stec_std <= allowed)).any():
        least, most = float(stec_std[vague].min()), float(allowed[vague].max())
        drop(vague, "no-tec-error", least_std_tecu=least, threshold_tecu=most)
    return kept
