"""The fit of a power law, on random fields that were drawn from a known one."""

from dataclasses import replace

import numpy as np
import pytest

from frmap.mapping.periodogram import BinnedAxis, Periodogram
from frmap.mapping.spectrum import (
    Spectrum,
    deviances,
    error_left_in_mean,
    expected,
    fit_spectrum,
    for_publication,
)
from tests.mapping.grids import noisy_windows, rms

SHAPE, STD = (128, 96), 0.05
#: The field is drawn on a grid this much finer, since a window averages what lies within it.
FINE = 2
ROUND = np.diag([20.0, 20.0])


def power_law(down, across, index, lengths, level=300.0):
    stretched = np.tensordot(lengths, np.broadcast_arrays(down, across), 1)
    return level * (1 + np.sum(stretched**2, axis=0)) ** (-index / 2)


def periodogram_of(index=4.0, lengths=ROUND, level=300.0, seed=0, true_std=STD):
    """Of windows that state an error of `STD`. The field is cut from a larger, periodic one."""
    size = [FINE * (cells + 32) for cells in SHAPE]
    down, across = np.fft.fftfreq(size[0], 1 / FINE)[:, None], np.fft.rfftfreq(size[1], 1 / FINE)
    gain = FINE * np.sqrt(power_law(down, across, index, lengths, level))
    gain = gain * np.sinc(down) * np.sinc(across)
    white = np.random.default_rng([seed, 1]).standard_normal(size)
    field = np.fft.irfft2(gain * np.fft.rfft2(white))[::FINE, ::FINE][: SHAPE[0], : SHAPE[1]]
    windows, _ = noisy_windows(lambda y, x: field, SHAPE, true_std, seed=seed)
    windows = replace(windows, std=np.full(SHAPE, STD, np.float32))
    axes = BinnedAxis.along(windows, 0), BinnedAxis.along(windows, 1)
    return Periodogram.from_estimates(axes, windows.angle, windows.weights(), None)


def elongation_and_bearing(lengths):
    """The bearing of the long axis is in degrees, from the first axis toward the second."""
    _, (long, short), axes = np.linalg.svd(lengths)
    return long / short, np.degrees(np.arctan2(axes[0, 1], axes[0, 0])) % 180


def stretched(elongation, bearing_deg):
    cos, sin = np.cos(np.radians(bearing_deg)), np.sin(np.radians(bearing_deg))
    return np.diag([12.0 * elongation, 12.0]) @ [[cos, sin], [-sin, cos]]


def test_the_parameters_mean_what_the_equation_says():
    parameters = [np.log(7), 3.5, np.log(30), np.log(8), -0.5, np.log(2), np.log(0.01)]
    spectrum = Spectrum(np.array(parameters), np.eye(7))
    down, across = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 50))
    plain = power_law(down, across, 3.5, [[30, -4], [0, 8]], level=7)
    np.testing.assert_allclose(spectrum.power(down, across), plain, rtol=1e-10)
    assert (spectrum.index, spectrum.noise, spectrum.floor) == pytest.approx((3.5, 2, 0.01))


@pytest.mark.parametrize("index", [3.0, 4.0, 6.0])
def test_the_index_and_the_power_are_recovered(index):
    spectrum = fit_spectrum(periodogram_of(index))
    assert spectrum.index == pytest.approx(index, rel=0.1)
    cycles = np.array([0.05, 0.1, 0, -0.15]), np.array([0.05, 0, 0.1, 0.1])
    np.testing.assert_allclose(spectrum.power(*cycles), power_law(*cycles, index, ROUND), rtol=0.2)


def test_the_stated_error_of_the_index_is_about_its_scatter():
    fits = [fit_spectrum(periodogram_of(seed=seed)) for seed in range(10)]
    assert 0.5 < rms([(fit.index - 4) / np.sqrt(fit.covariance[1, 1]) for fit in fits]) < 1.7


@pytest.mark.parametrize(("elongation", "bearing_deg"), [(3, 20), (3, 90), (2, 135), (7, 70)])
def test_the_published_spectrum_has_the_fields_elongation_and_bearing(elongation, bearing_deg):
    periodogram = periodogram_of(lengths=stretched(elongation, bearing_deg))
    _, spectrum = for_publication(periodogram, fit_spectrum(periodogram))
    found, bearing = elongation_and_bearing(spectrum.lengths)
    assert found == pytest.approx(elongation, rel=0.15)
    assert bearing == pytest.approx(bearing_deg, abs=3)


@pytest.mark.parametrize("factor", [1, 3])
def test_noise_beyond_the_stated_errors_is_not_taken_for_the_map(factor):
    periodogram = periodogram_of(6.0, true_std=factor * STD)
    signal, noise = expected(periodogram, spectrum := fit_spectrum(periodogram))
    np.testing.assert_allclose(noise, (factor * STD) ** 2, rtol=0.15)
    assert spectrum.index == pytest.approx(6, rel=0.15)
    assert deviances(periodogram, signal + noise).mean() < 1.3
    assert deviances(periodogram, 2 * (signal + noise)).mean() > 2


def test_pure_noise_leaves_the_map_almost_no_power():
    for seed in range(3):
        periodogram = periodogram_of(level=0, seed=seed)
        signal, noise = expected(periodogram, fit_spectrum(periodogram))
        assert periodogram.modes @ signal < 0.05 * (periodogram.modes @ noise)


def test_a_mean_over_rows_keeps_about_its_share_of_the_error():
    periodogram = periodogram_of()
    spectrum = fit_spectrum(periodogram)
    assert error_left_in_mean(periodogram, spectrum, 0) == pytest.approx(1)
    # This error is nearly white, and the mean of n independent values would keep 1 / n of it.
    for rows in (2, 8, 32):
        assert 0.5 < rows * error_left_in_mean(periodogram, spectrum, rows) < 2
