"""A smoother that learns the map's spectrum: kriging, with FFTs in place of matrices.

Under even weights it would be a Wiener filter. Under real ones, conjugate gradients solve for the
Fourier coefficients with that filter as the preconditioner. They converge slowly across gaps, so
they start on a coarse grid, where steps are cheap, and go on to ever finer ones.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from frmap.arrays import Plane
from frmap.mapping.cut_windows import CutWindows
from frmap.mapping.periodogram import BinnedAxis, Periodogram
from frmap.mapping.smooth_error import posterior_variance
from frmap.mapping.spectrum import Spectrum, cautious, fit_spectrum
from frmap.mapping.windows import Surface, Windows, pooled, quantile

_COARSEST_CELLS = 500
_MOST_STEPS = 300
#: The solver stops once its error is about this share of the map's: in a first fit, and the last.
_TOLERANCES = (1.0, 0.15)
#: A window's error counts as at least this share of the structure's RMS, for single precision.
_LEAST_NOISE = 1e-3


class Smoother:
    """Fits one grid of windows. Each fit learns the spectrum with the help of the one before."""

    def __init__(self, windows: Windows) -> None:
        self.axes = BinnedAxis.along(windows, 0), BinnedAxis.along(windows, 1)
        # The padding keeps opposite edges, which the FFT joins, from seeing each other.
        self.shape = tuple(_padded(size) for size in windows.angle.shape)
        self.cycles = tuple(
            cycles.astype(np.float32)
            for cycles in (fft.fftfreq(self.shape[0])[:, None], fft.rfftfreq(self.shape[1]))
        )
        (down, down_noise), (across, across_noise) = (
            windows.response(axis, self.cycles[axis]) for axis in (0, 1)
        )
        self.kept, self.noise_kept = down * across, down_noise * across_noise
        self.at_layer = windows.along_azimuth is not None
        self.periodogram: Periodogram | None = None
        self.spectrum: Spectrum | None = None
        self.cut = CutWindows.along(windows, 0), CutWindows.along(windows, 1)
        #: What the last fit gives for whole windows on the grid, and what cut ones differ by.
        self.fitted: Plane | None = None
        self.off_grid: Plane | float = 0.0

    def fit(
        self, values: Plane, weights: Plane, *, final: bool = True, least_floor: float = 0.0
    ) -> Surface:
        """`weights` must be 1 / variance with the overlap allowed for, and `values` finite.

        A fit that is not `final` takes fewer steps, and leaves the variance at zero.
        `least_floor` is the share of the noise that the windows are known not to filter.
        """
        values = values - self.off_grid
        if self.fitted is None and not final:
            # Until a fit says how far off the cut windows are, whole ones stand in for them.
            whole = weights.copy()
            whole[self.cut[0].indices] = whole[:, self.cut[1].indices] = 0
            weights = whole if 2 * whole.sum() > weights.sum() else weights
        size = math.sqrt(np.sum(weights * values**2, dtype=float) / weights.sum(dtype=float))
        # In units of the usual error, so that single precision holds whatever the noise.
        unit = max(quantile(weights, weights > 0, 0.5) ** -0.5, _LEAST_NOISE * size)
        weights = np.minimum(weights, (_LEAST_NOISE * size + 1e-12) ** -2).astype(np.float32)
        self.periodogram = Periodogram.from_estimates(self.axes, values, weights, self.fitted)
        self.spectrum = spectrum = fit_spectrum(
            self.periodogram, self.spectrum, least_floor=least_floor
        )
        if final and self.at_layer:
            self.spectrum = spectrum = cautious(self.periodogram, spectrum, least_floor)
        weights /= np.float32(spectrum.noise)

        # The windows filter their noise as they do the map. Undoing both leaves white noise.
        power = spectrum.power(*self.cycles)
        noise = self.noise_kept + np.float32(spectrum.floor)
        amplitudes = np.sqrt(power / noise) / np.float32(unit)
        scaled = (values / unit).astype(np.float32), weights * np.float32(unit**2)
        solution = self._solve(amplitudes * self.kept, *scaled, spectrum, _TOLERANCES[final])
        solution *= amplitudes * np.float32(unit)
        inside = tuple(slice(size) for size in values.shape)
        down, across = self.cut
        on_grid = [fft.irfft2(solution * kept, self.shape, norm="ortho") for kept in (1, self.kept)]
        at_centres, fitted = (across.at_centres(down.at_centres(each))[inside] for each in on_grid)
        fitted = at_centres + (fitted - at_centres) * np.outer(down.spread, across.spread)
        self.fitted = on_grid[1][inside]
        self.off_grid = fitted - self.fitted
        variance = np.zeros((), np.float32)
        if final:
            gain = self.kept**2 / noise
            variance = posterior_variance(spectrum, self.cycles, power, gain, weights, self.shape)
        return Surface("smooth", at_centres, fitted, variance, coefficients=0)

    def _solve(
        self, amplitudes: Plane, values: Plane, weights: Plane, spectrum: Spectrum, within: float
    ) -> Any:
        """The x that minimises |x|² + Σ weights (values - IFFT(amplitudes x))²."""
        solution = np.zeros(amplitudes.shape, np.complex64)
        sums, squares = np.array([weights * values, weights]), amplitudes**2
        for block in reversed(list(self._blocks(spectrum))):
            shape = (self.shape[0] // block[0], self.shape[1] // block[1])
            rows = np.r_[: (shape[0] + 1) // 2, -(shape[0] // 2) : 0]
            band = np.s_[rows, : shape[1] // 2 + 1]
            # A block's mean keeps less of a wave, and lies half a block on.
            down, across = (
                np.sinc(k * size) / np.sinc(k) * np.exp(1j * np.pi * k * (size - 1))
                for k, size in zip(
                    (self.cycles[0][rows], self.cycles[1][band[1]]), block, strict=True
                )
            )
            response = amplitudes[band] * (down * across / math.sqrt(math.prod(block)))
            weighted, total = pooled(sums, block)
            if block != (1, 1):
                response[shape[0] // 2] *= shape[0] % 2
                response[:, -1] *= shape[1] % 2
                # The finer waves that this grid cannot hold are noise to it.
                finer = (squares.sum(dtype=float) - squares[band].sum(dtype=float)) / squares.size
                damping = 1 / (1 + total * np.float32(max(finer, 0) / 2))
                weighted, total = weighted * damping, total * damping
            solution[band] = _conjugate_gradients(
                response.astype(np.complex64), weighted, total, shape, solution[band], within
            )
        return solution

    def _blocks(self, spectrum: Spectrum) -> Iterator[tuple[int, int]]:
        """Ever larger ones, growing first along the axis on which the map is smoother."""
        block, reach = [1, 1], np.linalg.norm(spectrum.lengths, axis=0)
        yield 1, 1
        while math.prod(self.shape) / math.prod(block) > _COARSEST_CELLS:
            before = tuple(block)
            for _ in range(2):
                free = [i for i in (0, 1) if self.shape[i] % (2 * block[i]) == 0]
                if free := [i for i in free if self.shape[i] >= 8 * block[i]]:
                    block[max(free, key=lambda i: reach[i] / block[i])] *= 2
            if tuple(block) == before:
                return
            yield block[0], block[1]


def _padded(size: int) -> int:
    """A length that the FFT is quick at, and that can be halved down to a few dozen."""
    wanted = size + max(0.3 * size, min(3 * size, 64))
    unit = 2 ** max(0, int(math.log2(wanted / 8)))
    return int(unit * fft.next_fast_len(math.ceil(wanted / unit), real=True))


def _conjugate_gradients(
    response: Any,
    weighted: Plane,
    weights: Plane,
    shape: tuple[int, int],
    start: Any,
    within: float,
) -> Any:
    inside, back = tuple(slice(size) for size in weights.shape), response.conj()

    def spread(field: Plane) -> Any:
        return back * fft.rfft2(field, shape, norm="ortho")

    def seen(coefficients: Any) -> Any:
        return fft.irfft2(response * coefficients, shape, norm="ortho", overwrite_x=True)[inside]

    def dot(first: Any, second: Any) -> float:
        """Over the whole spectrum, of which these are the half."""
        once = [0] if shape[1] % 2 else [0, -1]
        return float((2 * np.vdot(first, second) - np.vdot(first[:, once], second[:, once])).real)

    usual = np.float32(np.sum(weights**2, dtype=float) / weights.sum(dtype=float))
    inverse = 1 / (1 + usual * (response.real**2 + response.imag**2))
    solution, residual = start, spread(weighted - weights * seen(start)) - start
    direction = inverse * residual
    energy = dot(residual, direction)
    # The objective is a chi-square, with one unit for each value that the data determine.
    enough = within**2 * 2 * float(np.mean(1 - inverse)) * inverse.size * weights.size
    enough /= math.prod(shape)
    for step in range(1, _MOST_STEPS + 1):
        if energy < 1e-6:
            break
        pushed = spread(weights * seen(direction)) + direction
        stride = energy / dot(direction, pushed)
        solution += stride * direction
        # Slow convergence has about as much left to gain as so many more steps would.
        if step > 1 and step * stride * energy < enough:
            break
        residual -= stride * pushed
        filtered = inverse * residual
        before, energy = energy, dot(residual, filtered)
        direction = filtered + (energy / before) * direction
    return solution
