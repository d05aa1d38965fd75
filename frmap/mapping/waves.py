"""Plane waves on top of the quadratic, as travelling disturbances make.

A wave has four parameters, so it is recovered even where it is too short or too faint for a
general smoother, and across dark ground.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frmap.arrays import Plane
from frmap.mapping.axis_functions import harmonics
from frmap.mapping.coarse_smoother import fit_coarse
from frmap.mapping.polynomial import QUADRATIC
from frmap.mapping.residuals import centroid_shift, local_scale, with_centroid_error
from frmap.mapping.separable import SeparableTerms
from frmap.mapping.windows import FEWEST_WINDOWS_TO_SMOOTH, Surface, Windows, pooled
from frmap.significance import WAVE_FALSE_ALARM_RATE

_MOST_WAVES = 3
#: Waves are sought in this many blocks of windows, or in more if the residuals show structure.
_FEW_BLOCKS, _MANY_BLOCKS = 2**12, 2**19
#: The boxcar leaves this share of the shortest wave that is sought, which is 1.2 windows long.
_LEAST_GAIN = 0.2
#: A wave's envelope holds at most this share of the plane wave's power.
_MOST_ENVELOPE_SHARE = 1 / 3


@dataclass(frozen=True)
class Peaks:
    """What stands out in the spectrum of a quadratic's residuals."""

    #: (waves, 2), in radians over the scene.
    wavenumbers: Plane
    #: Whether a further peak is too broad for a plane wave, as that of an arc or a chirp is.
    broad: bool = False


def find_waves(windows: Windows, residuals: Plane, weights: Plane, structured: bool) -> Peaks:
    """A peak is a wave if a plane wave holds most of it, and its envelope little."""
    found: Plane = np.empty((0, 2))
    left, fair, blocks = residuals, weights, _MANY_BLOCKS if structured else _FEW_BLOCKS
    enough = np.count_nonzero(weights) > FEWEST_WINDOWS_TO_SMOOTH * windows.redundancy
    while enough and len(found) < _MOST_WAVES:
        if (peak := _strongest(windows, left, fair, blocks)) is None:
            break
        more, plane = fit_waves(windows, residuals, fair, np.vstack([found, peak]))
        fair = with_centroid_error(weights, plane.values, windows)
        centred = residuals - centroid_shift(windows.weights(), plane.values, windows)
        whole = with_envelopes(windows, centred, fair, more, plane)
        of_envelopes = (whole.fitted - plane.fitted) ** 2
        of_envelopes += (whole.variance - plane.variance) * windows.inflation
        if np.sum(fair * of_envelopes) > _MOST_ENVELOPE_SHARE * np.sum(fair * plane.fitted**2):
            return Peaks(found, broad=True)
        # Without its envelope, one curved wave would leave peaks beside its own.
        found, left = more, centred - whole.fitted
    return Peaks(found)


def with_envelopes(
    windows: Windows, values: Plane, weights: Plane, wavenumbers: Plane, surface: Surface
) -> Surface:
    """The `surface` of `fit_waves`, with each wave free to change across the scene."""
    if not len(wavenumbers):
        return surface
    noise = windows.inflation * local_scale(values - surface.fitted, weights, windows)
    for wave in wavenumbers:
        if envelope := fit_coarse(windows, values - surface.fitted, weights, noise, wave):
            surface = replace(
                surface,
                values=surface.values + envelope.values,
                fitted=surface.fitted + envelope.fitted,
                variance=surface.variance + envelope.variance,
            )
    return surface


def _strongest(windows: Windows, left: Plane, weights: Plane, blocks: int) -> Any:
    """The wavenumbers, in radians over the scene, of a peak that noise would not reach."""
    side = math.ceil(math.sqrt(left.size / blocks))
    sums, totals = pooled(np.array([weights * left, weights]), (side, side))
    padded = (2 * sums.shape[0], 2 * sums.shape[1])
    power = 2 * abs(np.fft.rfft2(sums, padded)) ** 2 / totals.sum(dtype=float)
    cycles = np.fft.fftfreq(padded[0]) / side, np.fft.rfftfreq(padded[1]) / side
    down, across = (
        np.sinc(c * lag) / np.sinc(c) for c, lag in zip(cycles, windows.overlap, strict=True)
    )
    gain = np.outer(down * np.sinc(cycles[0]), across * np.sinc(cycles[1]))
    # Overlapping windows filter their noise as they do the wave, except that their weights differ.
    noise = np.maximum(np.outer(down, across) ** 2 * windows.redundancy, 1) * windows.coupling
    scores = np.where(gain >= _LEAST_GAIN, power / noise, 0)
    peak = np.unravel_index(scores.argmax(), scores.shape)
    # The scatter that the wave would leave, where that exceeds the stated errors.
    squares = np.sum(weights * left**2, dtype=float) - power[peak]
    scale = max(squares / np.count_nonzero(weights), 1)
    if scores[peak] < 2 * math.log(scores.size / WAVE_FALSE_ALARM_RATE) * scale:
        return None
    return [2 * np.pi * cycles[axis][peak[axis]] * left.shape[axis] for axis in (0, 1)]


def fit_waves(
    windows: Windows, values: Plane, weights: Plane, found: Plane
) -> tuple[Plane, Surface]:
    """The refined wavenumbers, and the surface of those waves and a quadratic.

    This is Gauss-Newton. The grid is regular, so every term is made of products of two vectors.
    """
    amplitudes, weights = None, weights.astype(float)
    for _ in range(12):
        down, across = (
            harmonics(extent, k) for extent, k in zip(windows.extents, found.T, strict=True)
        )
        terms = SeparableTerms(down, across, _terms(len(found), amplitudes))
        covariance = np.linalg.pinv(terms.normal(weights), hermitian=True)
        solution = covariance @ terms.projections(weights * values)
        linear = len(QUADRATIC) + 2 * len(found)
        amplitudes, moves = solution[len(QUADRATIC) : linear].view(complex), solution[linear:]
        if len(moves):
            found = found + np.clip(moves, -1.5, 1.5).reshape(-1, 2)
            if abs(moves).max() < 0.02:
                break
    return found, terms.surface(solution, covariance)


def _terms(waves: int, amplitudes: Any) -> Plane:
    """(terms, functions down, functions across): how each term is made of `harmonics`.

    The quadratic, then each wave's two amplitudes, then its slopes with the two wavenumbers.
    """
    unit = np.eye(3 + 4 * waves)
    terms, slopes = [np.outer(unit[i], unit[j]) for i, j in QUADRATIC], []
    for wave in range(waves):
        plain, ramped = (unit[at] + 1j * unit[at + 1] for at in (3 + 4 * wave, 5 + 4 * wave))
        terms += [np.outer(plain, plain).real, -np.outer(plain, plain).imag]
        if amplitudes is not None:
            turned = 1j * amplitudes[wave]
            slopes += [
                (turned * np.outer(*pair)).real for pair in ((ramped, plain), (plain, ramped))
            ]
    return np.array(terms + slopes)
