"""What is published of a disturbed ionosphere: its strength, its spectrum and its orientation.

Each is given only where the scene supports it.
"""

import json
import math
from typing import Any

import numpy as np

from frmap.arrays import Flags, Floats, Plane
from frmap.geometry.ellipsoid import dot, local_axes, to_cartesian
from frmap.ionosphere.geomagnetic_field import field_nt
from frmap.ionosphere.pierce_points import PierceGrid
from frmap.mapping.fitting import Map
from frmap.mapping.periodogram import Periodogram
from frmap.mapping.polynomial import detrended
from frmap.mapping.spectrum import Spectrum, deviances, expected, for_publication

#: Independent values of the periodogram that must stand above the noise.
_LEAST_MODES = 20
#: A slope needs the power law above the noise over this ratio of wavenumbers, and must fit there.
_LEAST_SPAN, _MOST_MISFIT, _MOST_SLOPE_STD = 3.0, 2.5, 0.3
#: The slope rests on the shortest waves, where the windows' blur and noise are known least well.
_SLOPE_MODEL_STD = 0.15
_LEAST_ELONGATION, _MOST_BEARING_STD = 1.3, 10.0
#: The field has no direction in the map if less than this share of it lies across the ray.
LEAST_PROJECTION = 0.1
_DRAWS = 200
_BANDS_PER_OCTAVE = 3
#: A band is kept while the error of its power is below this share of the fitted power.
_MOST_BAND_STD = 1.0
#: Windows only weaken a wave. A bin that holds much more than its own power has it from others.
_MOST_LEAKAGE = 2.0


def describe_irregularities(
    vtec: Plane,
    measured: Flags,
    pierce: PierceGrid,
    height_km: float,
    fit: Map,
    fit_step: tuple[float, float],
    step: tuple[int, int],
) -> dict[str, Any]:
    """Result attributes. `fit` has its own grid; both steps are in pixels."""
    known = measured & np.isfinite(vtec)
    if not fit.structured or min(vtec.shape) < 3:
        return {}
    found: dict[str, Any] = {}
    if known.mean() > 0.5 * measured.mean():
        rest = detrended(vtec, known)[known]
        found["detrended_vtec_rms_tecu"] = float(np.sqrt(np.mean(rest**2, dtype=float)))

    to_km, field = _frame(pierce, height_km)
    # From cycles for one step of the fit's grid, to cycles for one km east and north.
    per_km = np.linalg.inv(to_km * np.divide(fit_step, step)).T
    if fit.periodogram and fit.spectrum:
        periodogram, spectrum = for_publication(fit.periodogram, fit.spectrum)
        found |= _of_spectrum(periodogram, spectrum, per_km)
        if "spectral_slope" in found and "detrended_vtec_rms_tecu" in found:
            per_degree = np.mean((pierce.cos_zenith / pierce.deg_per_tecu)[known], dtype=float)
            found["spectrum"] = _in_bands(periodogram, spectrum, per_km, float(per_degree))
    if "structure_bearing_deg" in found and np.hypot(*field) > LEAST_PROJECTION:
        found["structure_to_field_deg"] = abs(
            _folded(found["structure_bearing_deg"] - _bearing(field))
        )
    return found


def projected_field(pierce: PierceGrid, height_km: float) -> Floats:
    """East and north: the unit field at the middle pierce point, cast onto the shell along the
    ray. That is how a field-aligned irregularity lies in the map.
    """
    middle = pierce.grid.centre
    place = pierce.crossing.latitude[middle], pierce.crossing.longitude[middle]
    east, north, up = local_axes(*place)
    field = field_nt(to_cartesian(*place, 1e3 * height_km), pierce.time)
    ray = pierce.rays.upward[middle]
    cast = (field - ray * dot(field, up) / dot(ray, up)) / np.linalg.norm(field)
    return np.array([dot(cast, east), dot(cast, north)])


def _frame(pierce: PierceGrid, height_km: float) -> tuple[Floats, Floats]:
    """The km east (row 0) and north of one step of the result's grid along each axis (columns),
    and the projected field.
    """
    crossing, grid = pierce.crossing, pierce.grid
    points = to_cartesian(crossing.latitude, crossing.longitude, 1e3 * height_km) / 1e3
    east, north, _ = local_axes(crossing.latitude[grid.centre], crossing.longitude[grid.centre])
    steps = []
    for axis, path in (
        (grid.azimuth, points[:, grid.centre[1]]),
        (grid.range, points[grid.centre[0]]),
    ):
        middle = len(axis.matrix) // 2
        steps.append((axis.matrix[middle] - axis.matrix[middle - 1]) @ path)
    return np.array([east, north]) @ np.transpose(steps), projected_field(pierce, height_km)


def _of_spectrum(periodogram: Periodogram, spectrum: Spectrum, per_km: Plane) -> dict[str, float]:
    signal, noise = expected(periodogram, spectrum)
    clear = signal > noise
    if periodogram.modes[clear].sum() < _LEAST_MODES:
        return {}
    # The stated errors hold only as far as the model describes the periodogram.
    misfit = max(float(deviances(periodogram, signal + noise)[clear].mean()), 1)
    covariance, found = spectrum.covariance * misfit, {}
    radii = np.sqrt(spectrum.radius_squared(*periodogram.cycles)[clear])
    slope_std = math.sqrt(covariance[1, 1])
    wide = radii.max() > _LEAST_SPAN * max(radii.min(), 1)
    if wide and misfit < _MOST_MISFIT and slope_std < _MOST_SLOPE_STD:
        slope_std = math.hypot(slope_std, _SLOPE_MODEL_STD)
        found = {"spectral_slope": spectrum.index - 1, "spectral_slope_std": slope_std}

    elongation, bearing = _long_axis(spectrum, per_km)
    draws = np.random.default_rng(0).multivariate_normal(
        spectrum.parameters, covariance, _DRAWS, method="cholesky"
    )
    others = np.array([_long_axis(Spectrum(draw, covariance), per_km)[1] for draw in draws])
    bearing_std = float(np.sqrt(np.mean(_folded(others - bearing) ** 2)))
    if elongation > _LEAST_ELONGATION and bearing_std < _MOST_BEARING_STD:
        found |= {"structure_bearing_deg": bearing, "structure_elongation": elongation}
    return found


def _in_bands(periodogram: Periodogram, spectrum: Spectrum, per_km: Plane, tecu: float) -> str:
    """JSON: the two-dimensional spectrum of vertical TEC, of which a degree is `tecu`.

    The bands follow the fitted ellipse, and a band's wavenumber is that across the irregularities.
    Its power is the fitted one times what the periodogram shows of that, once noise is taken off.
    """
    signal, noise = expected(periodogram, spectrum)
    radii = np.sqrt(spectrum.radius_squared(*periodogram.cycles))
    bands = np.unique(np.floor(_BANDS_PER_OCTAVE * np.log2(radii)), return_inverse=True)[1]
    weights = periodogram.modes * signal / (signal + noise) ** 2
    weights *= signal < _MOST_LEAKAGE * spectrum.power(*periodogram.cycles)
    information, seen, of_noise, of_radius = (
        np.bincount(bands, weights * each)
        for each in (signal, periodogram.power - noise, noise, signal * np.log(radii))
    )
    kept = information > _MOST_BAND_STD**-2
    information = information[kept]
    radius = np.exp(of_radius[kept] / information)
    level = spectrum.power(0, 0) * tecu**2 / abs(np.linalg.det(per_km))
    fitted = level * (1 + radius**2) ** (-spectrum.index / 2)
    across_km = np.linalg.svd(spectrum.lengths @ np.linalg.inv(per_km), compute_uv=False)[1]
    columns = {
        "cycles_per_km": radius / across_km,
        "power": fitted * seen[kept] / information,
        "power_std": fitted / np.sqrt(information),
        "fitted": fitted,
        "noise": fitted * of_noise[kept] / information,
    }
    return json.dumps({name: values.tolist() for name, values in columns.items()})


def _long_axis(spectrum: Spectrum, per_km: Plane) -> tuple[float, float]:
    """The irregularities' length over their width, and the bearing of their length."""
    _, lengths, directions = np.linalg.svd(spectrum.lengths @ np.linalg.inv(per_km))
    return float(lengths[0] / lengths[1]), _bearing(directions[0]) % 180


def _bearing(east_north: Floats) -> float:
    return math.degrees(math.atan2(east_north[0], east_north[1]))


def _folded(degrees: Any) -> Any:
    """The angle between two lines, within ±90°."""
    return (degrees + 90) % 180 - 90
