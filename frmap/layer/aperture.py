"""Where the pulses of one pixel cross a layer, from the orbit.

The pulse at Doppler frequency f crosses on the beam-centre ray of the pixel that lies
(f - centroid) D seconds earlier. D = 1/K(ground) - 1/K(pierce point), with K the Doppler rate.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from frmap.arrays import Floats
from frmap.errors import SceneError
from frmap.geometry.chebyshev_grid import ChebyshevAxis
from frmap.geometry.ellipsoid import dot, length, point_at_height
from frmap.geometry.orbit import state_at
from frmap.geometry.rays import (
    Rays,
    centroid_hz,
    lacking_geometry,
    missing_for_geometry,
    rays_of,
    time_seen,
)
from frmap.geometry.times import seconds_between
from frmap.scene.dataset import DIMS, is_covariance
from frmap.scene.metadata import SPEED_OF_LIGHT, Metadata

#: The share of the line rate that radars commonly process.
USUAL_BAND = 0.8

_NODES = 7
_CLEARANCE_M = 20e3


def why_not_refocusable(scene: xr.Dataset, metadata: Metadata) -> str | None:
    """A clause, or None if the scene has single-look lines and the orbit that made them."""
    if is_covariance(scene):
        return "it holds covariance matrices"
    if metadata.geocoded:
        return "it is geocoded"
    if metadata.airborne:
        return "it is airborne"
    if missing := missing_for_geometry(metadata):
        return f"it lacks the {', '.join(missing)}"
    if (np.diff(scene[DIMS[0]].values) != 1).any():
        return "its lines are not consecutive"
    return None


@dataclass(frozen=True)
class Aperture:
    """That of a scene's middle line. Methods give one value for each of its range positions."""

    metadata: Metadata
    line: float
    samples: Floats
    across: ChebyshevAxis
    #: At the nodes of `across`, at the centre of the beam.
    rays: Rays
    velocity: Floats
    acceleration: Floats
    wavelength_m: float

    @classmethod
    def at(cls, metadata: Metadata, azimuth: ArrayLike, range: ArrayLike) -> Self:
        """For a scene with these 1-D pixel positions."""
        orbit, start, hertz = metadata.orbit, metadata.start_time, metadata.frequency_hz
        if orbit is None or start is None or hertz is None:
            raise lacking_geometry(metadata)
        line = float(np.min(azimuth) + np.max(azimuth)) / 2
        across, wavelength = ChebyshevAxis.over(range, _NODES), SPEED_OF_LIGHT / hertz
        ground = rays_of(metadata, [line], across.nodes).ground[0]
        near_s = seconds_between(orbit.epoch, start) + line * (metadata.line_interval_s or 0)
        closing = centroid_hz(metadata, [line], across.nodes)[0] * wavelength / 2
        seen_s = time_seen(orbit, ground, near_s, closing)
        platform, velocity = state_at(orbit, seen_s)
        acceleration = state_at(orbit, seen_s + 0.5)[1] - state_at(orbit, seen_s - 0.5)[1]
        samples, rays = np.asarray(range, float), Rays(ground, platform)
        return cls(metadata, line, samples, across, rays, velocity, acceleration, wavelength)

    @property
    def line_rate_hz(self) -> float:
        if self.metadata.line_interval_s is None:
            raise lacking_geometry(self.metadata)
        return 1 / self.metadata.line_interval_s

    @property
    def highest_km(self) -> float:
        """The greatest height at which a layer can be brought into focus."""
        return (float(self.rays.altitude_m.min()) - _CLEARANCE_M) / 1e3

    @property
    def ground_speed_m_s(self) -> float:
        radii = length(self.rays.ground) / length(self.rays.platform)
        return float(np.mean(length(self.velocity) * radii))

    def centroid(self) -> Floats:
        """The Doppler centroid, in cycles a line."""
        return centroid_hz(self.metadata, [self.line], self.samples).ravel() / self.line_rate_hz

    def sweep(self, height_km: float) -> Floats:
        """By how many lines the crossing moves back when the Doppler rises by one cycle a line."""
        return self._seconds_per_hertz(height_km) * self.line_rate_hz**2

    def squint(self, height_km: float) -> tuple[Floats, Floats]:
        """At the nodes: the pierce points, and how the downward unit ray through each one changes
        when the Doppler rises by one cycle a line.

        That is 5 % more than the λ f / 2|v| of a straight track, since the orbit curves.
        """
        pierce = self._pierce(height_km)
        ray, distance = self.rays.upward, length(self.rays.platform - pierce)
        sideways = self.velocity - dot(self.velocity, ray)[:, None] * ray
        seconds = self.line_rate_hz / self._doppler_rate(pierce)
        return pierce, sideways * (seconds / distance)[:, None]

    def length_km(self, height_km: float, bandwidth_hz: float) -> float:
        """The stretch of image over which a focused pixel averages the layer."""
        seconds = float(self._seconds_per_hertz(height_km).mean()) * bandwidth_hz
        return seconds * self.ground_speed_m_s / 1e3

    def _seconds_per_hertz(self, height_km: float) -> Floats:
        pierce = self._pierce(height_km)
        spread = 1 / self._doppler_rate(self.rays.ground) - 1 / self._doppler_rate(pierce)
        return np.asarray(self.across.matrix @ spread)

    def _pierce(self, height_km: float) -> Floats:
        return point_at_height(self.rays.ground, self.rays.upward, 1e3 * height_km)

    def _doppler_rate(self, point: Floats) -> Any:
        """In Hz/s. It is the hyperbola's at the beam's centre, so it holds at a large squint."""
        sight = self.rays.platform - point
        distance = length(sight)
        sideways = dot(self.velocity, self.velocity) - (dot(self.velocity, sight) / distance) ** 2
        return 2 * (sideways + dot(self.acceleration, sight)) / (self.wavelength_m * distance)


def ground_resolution_km(scene: xr.Dataset, metadata: Metadata, height_km: float) -> float | None:
    """The stretch of track over which the focused pixels average the layer, if that is known."""
    hertz = metadata.azimuth_bandwidth_hz
    if hertz is None and metadata.line_interval_s and "hh" in scene and not metadata.geocoded:
        hertz = USUAL_BAND / metadata.line_interval_s
    if hertz is None or metadata.airborne:
        return None
    try:
        aperture = Aperture.at(metadata, *(scene[dim].values for dim in DIMS))
    except SceneError:
        return None
    return aperture.length_km(height_km, hertz) if height_km < aperture.highest_km else None
