"""Where rays cross the thin ionospheric shell, and how much an electron there rotates them."""

from dataclasses import dataclass

import numpy as np

from frmap.ionosphere.ellipsoid import (
    Floats,
    climb,
    dot,
    length,
    local_axes,
    to_cartesian,
    to_geodetic,
)
from frmap.ionosphere.field import check_date, field_nt
from frmap.ionosphere.geometry import Rays
from frmap.settings import IonosphereSettings

#: K = e³ / (8 π² c ε0 m²), in SI units.
FARADAY_CONSTANT = 23_648.0
ELECTRONS_PER_TECU = 1e16
#: Standard deviation of the height at which the electrons really sit.
SHELL_HEIGHT_STD_M = 50e3


@dataclass(frozen=True)
class Crossing:
    """The state of each ray at its pierce point. Angles are in degrees."""

    latitude: Floats
    longitude: Floats
    #: Of the platform. Below the shell, the platform itself stands in for the pierce point.
    altitude_m: Floats
    cos_zenith: Floats
    #: B·k, with k the downward ray.
    field_along_ray_nt: Floats
    #: Cosine of the angle between B and k.
    alignment: Floats
    #: σ = K (B·k) / f²: one-way rotation per slant TECU (equation 9).
    deg_per_tecu: Floats
    #: How far σ, and σ sec χ, move when the shell is lowered by its uncertainty.
    slant_shift: Floats
    vertical_shift: Floats


def cross_shell(
    rays: Rays, time: np.datetime64, frequency_hz: float, settings: IonosphereSettings
) -> Crossing:
    check_date(time)
    altitude = rays.altitude_m
    shell = np.minimum(1e3 * settings.shell_height, altitude)
    heights = np.stack([shell, np.maximum(shell - SHELL_HEIGHT_STD_M, 0)])
    if settings.geometry == "paper":
        # Equation 19 is B·k for a ray that heads east, with B taken straight above the target.
        latitude, longitude, _ = to_geodetic(np.stack([rays.ground] * 2))
        east, _, up = local_axes(latitude, longitude)
        incidence = np.radians(rays.incidence_deg)[..., None]
        downward = np.sin(incidence) * east - np.cos(incidence) * up
        pierce = to_cartesian(latitude, longitude, heights)
        cos_zenith = np.stack([altitude / rays.slant_range_m] * 2)
    else:
        downward = -rays.upward
        pierce = climb(rays.ground, -downward, heights)
        latitude, longitude, _ = to_geodetic(pierce)
        cos_zenith = -dot(downward, local_axes(latitude, longitude)[2])
    field = field_nt(pierce, time)
    along = dot(field, downward)
    slant = np.degrees(FARADAY_CONSTANT * 1e-9 * along * ELECTRONS_PER_TECU / frequency_hz**2)
    vertical = slant / cos_zenith
    return Crossing(
        latitude=latitude[0],
        longitude=longitude[0],
        altitude_m=altitude,
        cos_zenith=cos_zenith[0],
        field_along_ray_nt=along[0],
        alignment=along[0] / length(field[0]),
        deg_per_tecu=slant[0],
        slant_shift=slant[1] - slant[0],
        vertical_shift=vertical[1] - vertical[0],
    )
