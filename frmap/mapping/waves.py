"""Plane waves on top of the quadratic, as travelling disturbances make.

A wave has four parameters, so it is recovered even where it is too short or too faint for a
general smoother, and across dark ground.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from frmap.arrays import Plane
from frmap.mapping.axis_functions import AxisFunctions, harmonics, pairs
from frmap.mapping.polynomial import QUADRATIC
from frmap.mapping.residuals import structure_left
from frmap.mapping.windows import FEWEST_WINDOWS_TO_SMOOTH, Surface, Windows, pooled
from frmap.significance import WAVE_FALSE_ALARM_RATE

_MOST_WAVES = 3
#: Waves are sought in this many blocks of windows, or in more if the residuals show structure.
_FEW_BLOCKS, _MANY_BLOCKS = 2**12, 2**19
#: The boxcar leaves this share of the shortest wave that is sought, which is 1.2 windows long.
_LEAST_GAIN = 0.2
#: Waves that leave other structure are kept only if they explain this share of all of it.
_LEAST_EXPLAINED_SHARE = 0.75
#: A wave's amplitude is compared between this many parts along each axis.
_PARTS = 4
#: It is no plane wave if its amplitude varies between those parts by more than this share.
_MOST_UNEVENNESS = 0.3


def find_waves(
    windows: Windows, residuals: Plane, weights: Plane, structured: bool
) -> Plane | None:
    """The wavenumbers, (waves, 2), in `residuals`. None unless waves describe what is there."""
    found: Plane = np.empty((0, 2))
    left, explained, blocks = residuals, False, _MANY_BLOCKS if structured else _FEW_BLOCKS
    enough = np.count_nonzero(weights) > FEWEST_WINDOWS_TO_SMOOTH * windows.redundancy
    while enough and len(found) < _MOST_WAVES:
        if (peak := _strongest(windows, left, weights, blocks)) is None:
            break
        more, surface = fit_waves(windows, residuals, weights, np.vstack([found, peak]))
        if not _is_even(left - (residuals - surface.fitted), left, weights, windows):
            break
        found, left = more, residuals - surface.fitted
        before, after = (np.sum(weights * part**2, dtype=float) for part in (residuals, left))
        explained = before - after > _LEAST_EXPLAINED_SHARE * (before - np.count_nonzero(weights))
        if not structure_left(left, weights, windows).is_real:
            return found
    return found if explained else None


def _is_even(wave: Plane, residuals: Plane, weights: Plane, windows: Windows) -> bool:
    """Whether `residuals` hold `wave` equally all over the scene, as they would not an arc's."""
    down, across = (-(-size // _PARTS) for size in wave.shape)
    products = np.array([weights * wave * (residuals - wave), weights * wave**2])
    misses, powers = pooled(products, (down, across))
    uneven = np.sum(misses[powers > 0] ** 2 / powers[powers > 0])
    return bool(uneven < _MOST_UNEVENNESS**2 * powers.sum() + 2 * powers.size * windows.inflation)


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
        size = down.averaged.shape[1]
        terms = _terms(len(found), amplitudes).reshape(-1, size**2)
        moments = _swapped(pairs(down.averaged).T @ weights @ pairs(across.averaged), size)
        covariance = np.linalg.pinv(terms @ moments @ terms.T, hermitian=True)
        solution = (
            covariance @ terms @ (down.averaged.T @ (weights * values) @ across.averaged).ravel()
        )
        linear = len(QUADRATIC) + 2 * len(found)
        amplitudes, moves = solution[len(QUADRATIC) : linear].view(complex), solution[linear:]
        if len(moves):
            found = found + np.clip(moves, -1.5, 1.5).reshape(-1, 2)
            if abs(moves).max() < 0.02:
                break
    surface = _surface(
        down, across, (solution @ terms).reshape(size, size), terms.T @ covariance @ terms
    )
    return found, replace(surface, coefficients=len(terms))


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


def _surface(
    down: AxisFunctions, across: AxisFunctions, coefficients: Plane, covariance: Plane
) -> Surface:
    covariance = _swapped(covariance, len(coefficients))
    return Surface(
        kind="smooth",
        values=down.at_centres @ coefficients @ across.at_centres.T,
        fitted=down.averaged @ coefficients @ across.averaged.T,
        variance=pairs(down.at_centres) @ covariance @ pairs(across.at_centres).T,
        coefficients=0,
    )


def _swapped(matrix: Plane, size: int) -> Plane:
    """Between the indices (i i', j j') and (i j, i' j')."""
    return matrix.reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, size**2)
