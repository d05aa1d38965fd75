"""Waves that are not plane, empty areas and steep ramps, against the fields that were put in."""

from dataclasses import replace

import numpy as np
import pytest

from frmap.findings import Findings
from frmap.mapping.coarse_smoother import fit_coarse
from frmap.mapping.fitting import fit_by_residuals, fit_irregularities
from frmap.mapping.quadratic import fit_quadratic
from frmap.pixels.blas_threads import one_blas_thread
from pipelines.paper.study import error, retrieve
from pipelines.uneven_waves import FORMS, uneven_wave
from tests.mapping.grids import bowl, noisy_windows, ripple, rms
from tests.reference import as_dataset, rotated_channels, speckle


@one_blas_thread()
def mapped(windows, wanted="auto"):
    return fit_by_residuals(windows, wanted, 3, Findings())


@pytest.mark.parametrize("form", FORMS)
def test_the_intervals_of_an_uneven_wave_hold_and_are_not_wide(form):
    errors, stds = [], []
    for seed in (10, 11, 12):
        windows, true = noisy_windows(uneven_wave(FORMS[form], 0.2, seed), (60, 40), 0.06, 2, seed)
        fit = mapped(windows)
        errors.append(fit.values - true)
        stds.append(fit.std)
    assert np.mean(np.abs(errors) < 1.96 * np.array(stds)) > 0.85
    assert np.median(stds) < 2 * rms(errors)


def test_the_intervals_hold_around_a_lone_broad_feature():
    def blob(y, x):
        return 5 + np.exp(-((y - 0.4) ** 2 + (x - 0.5) ** 2) / 0.02)

    windows, true = noisy_windows(blob, (90, 60), overlap=2)
    fit = mapped(windows)
    assert np.mean(abs(fit.values - true) < 1.96 * fit.std) > 0.9


@pytest.mark.parametrize("overlap", [1, 3])
def test_the_coarse_smoother_states_its_error(overlap):
    def swell(y, x):
        return 0.05 * np.sin(9 * y + 4 * x) * np.cos(5 * x)

    scores, before, after = [], [], []
    for seed in range(12):
        windows, true = noisy_windows(swell, (24 * overlap, 16 * overlap), 0.05, overlap, seed)
        weights, noise = windows.weights(), windows.inflation
        trend = fit_quadratic(windows, windows.angle, weights)
        bend = fit_coarse(windows, windows.angle - trend.fitted, weights, noise)
        before.append(trend.values - true)
        after.append(trend.values + bend.values - true)
        scores.append(after[-1] / np.sqrt(noise * (trend.variance + bend.variance)))
    assert rms(scores) == pytest.approx(1, abs=0.2)
    assert rms(after) < 0.7 * rms(before)


def test_the_coarse_smoother_mostly_finds_no_variance_in_noise():
    found = []
    for seed in range(30):
        windows, _ = noisy_windows(lambda y, x: 0 * x, overlap=2, seed=seed)
        found.append(fit_coarse(windows, windows.angle, windows.weights(), windows.inflation))
    assert found.count(None) > 20


def test_a_quadratic_that_was_asked_for_counts_what_it_misses():
    windows, true = noisy_windows(ripple, std=0.5)
    fit = mapped(windows, "quadratic")
    assert fit.kind == "quadratic"
    assert np.mean(abs(fit.values - true) < 1.96 * fit.std) > 0.9


def steep(y, x):
    return 5 + 3 * y + 4 * y**2 + x


@pytest.mark.parametrize(
    "fit_to",
    [
        mapped,
        lambda windows: mapped(windows, "quadratic"),
        lambda windows: fit_irregularities(windows, 3, Findings()),
    ],
)
def test_away_from_data_the_map_settles_within_the_measured_values(fit_to):
    windows, true = noisy_windows(steep, (60, 30))
    windows.angle[20:] = np.nan
    fit = fit_to(windows)
    assert fit.values[:20].min() <= fit.values.min() < fit.values.max() <= fit.values[:20].max()
    assert abs(fit.values[45:] - true[19]).max() < 0.1
    assert (abs(fit.values - true)[20:] < 3 * fit.std[20:]).all()


def test_a_diagonal_strip_does_not_send_the_corners_wild():
    windows, true = noisy_windows(bowl, (60, 60), std=0.2)
    rows, columns = np.indices(true.shape)
    fit = mapped(replace(windows, std=np.where(abs(rows - columns) < 2, windows.std, np.nan)))
    assert abs(fit.values - true).max() < 0.6


@pytest.mark.parametrize("surface", ["auto", "smooth"])
def test_a_steep_ramp_over_streaky_ground_is_mapped_better_than_its_windows(surface):
    def ramp(y, x):
        return 20 + 120 * x + 0 * y

    shape, rng = (400, 500), np.random.default_rng(0)
    streaks = np.exp(rng.normal(0, 0.4, (4, 125))).repeat(100, 0).repeat(4, 1)
    pure = rotated_channels(shape, ramp(*np.ogrid[0:1:400j, 0:1:500j]), noise=0)
    scene = as_dataset({name: streaks * pure[name] + 0.05 * speckle(rng, shape) for name in pure})
    result = retrieve(scene, window=20, predicted=80, surface=surface, self_calibrate=None)
    assert rms(error(ramp, result)) < 0.5 * rms(error(ramp, result, "estimate"))
    assert np.mean(abs(error(ramp, result)) < 1.96 * result["faraday_std"]) > 0.85
