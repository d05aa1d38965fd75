"""How the rotation changes as the ray turns along the track, and the TEC that this gives.

dΩ/dθ = K STEC (B·v̂) / f², which is largest where B·k vanishes.
"""

import math

import numpy as np

from frmap.arrays import Floats
from frmap.geometry.ellipsoid import dot, height_and_up
from frmap.geometry.rays import lacking_geometry
from frmap.ionosphere.geomagnetic_field import field_nt
from frmap.ionosphere.pierce_points import SHELL_HEIGHT_STD_M, degrees_per_tecu
from frmap.ionosphere.tec import ERROR_BOUNDS
from frmap.layer.aperture import Aperture
from frmap.layer.squint_slope import SquintSlope
from frmap.mapping.witnesses import Witness
from frmap.significance import SQUINT_TEC_SIGMAS

#: An antenna whose cross-pol changes with squint may feign a slope of this many degrees a cycle.
_ANTENNA_SLOPE_DEG = 0.05
#: The field's change along the track, at an unknown height, feigns this share of the slope.
_FIELD_SHARE = 0.05


def slope_per_tecu(aperture: Aperture, height_km: float) -> Floats:
    """Degrees for one slant TECU and one cycle a line of Doppler, at each range position."""
    metadata = aperture.metadata
    if metadata.start_time is None or metadata.frequency_hz is None:
        raise lacking_geometry(metadata)
    pierce, turn = aperture.squint(height_km)
    longer = _lengthening(aperture, pierce, turn)[:, None]
    along = dot(field_nt(pierce, metadata.start_time), turn - longer * aperture.rays.upward)
    return np.asarray(aperture.across.matrix @ degrees_per_tecu(along, metadata.frequency_hz))


def lengthening(aperture: Aperture, height_km: float) -> tuple[Floats, Floats]:
    """Slant TEC grows by the share a ν + b ν², at ν cycles a line from the centroid: a and b."""
    pierce, turn = aperture.squint(height_km)
    linear, square = _lengthening(aperture, pierce, turn), dot(turn, turn) / 2
    return aperture.across.matrix @ linear, aperture.across.matrix @ square


def _lengthening(aperture: Aperture, pierce: Floats, turn: Floats) -> Floats:
    up = height_and_up(pierce)[1]
    return dot(turn, up) / dot(aperture.rays.upward, up)


def stec_from_squint(
    slope: SquintSlope, sign: int, aperture: Aperture, height_km: float, height_std_km: float
) -> tuple[float, float] | None:
    """The scene's mean slant TEC and its error, or None if the slope does not show it.

    `sign` multiplies the measured angles; 0 where it is unknown.
    """
    lowered = max(height_km - SHELL_HEIGHT_STD_M / 1e3, 0)
    own, lower = (float(slope_per_tecu(aperture, height).mean()) for height in (height_km, lowered))
    if not own:
        return None
    stec = sign * slope.mean / own if sign else abs(slope.mean / own)
    measured = math.hypot(slope.std, slope.per_km * height_std_km) / abs(own)
    std = math.hypot(measured, stec * (lower / own - 1))
    return (stec, std) if measured <= ERROR_BOUNDS[0] and stec > SQUINT_TEC_SIGMAS * std else None


def angle_from_squint(
    slope: SquintSlope, aperture: Aperture, height_km: float, feigned: float, deg_per_tecu: float
) -> Witness | None:
    """The scene's whole mean angle, in the sign of the pixels.

    `feigned` is the slope that a gradient along the track may add, by lying at another height.
    """
    if not (own := float(slope_per_tecu(aperture, height_km).mean())):
        return None
    std = math.hypot(slope_std(slope), feigned) * abs(deg_per_tecu / own)
    return Witness("squint", slope.mean / own * deg_per_tecu, std + 1e-9)


def slope_std(slope: SquintSlope) -> float:
    """How far the measured slope may be from the one that the field and the TEC give."""
    return math.hypot(slope.std, _ANTENNA_SLOPE_DEG, _FIELD_SHARE * slope.mean)
