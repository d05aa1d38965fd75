"""The test for structure, against SciPy's chi-square and against noise of known variance."""

import numpy as np
import pytest
from scipy import stats

from frmap.mapping.residuals import structure_left
from frmap.significance import (
    GROUND_STRUCTURE_SIGMAS,
    MEDIAN_CHI_SQUARE,
    BlockSums,
    structure_in,
)
from tests.mapping.grids import noisy_windows


def blocks(count, ratio, shared=1.0, least_ratio=1.0):
    """Blocks of unequal weight, whose means have exactly `ratio` times the variance of noise."""
    weights = np.linspace(1, 9, count)[None]
    means = np.sqrt(ratio * shared / weights) * (-1) ** np.arange(count)
    return BlockSums(weights * means, weights, shared, least_ratio)


def structure_of(field, overlap, seed, shape=(40, 30)):
    windows, _ = noisy_windows(field, shape, std=0.05, overlap=overlap, seed=seed)
    return structure_left(windows.angle, windows.weights(), windows)


def test_the_constants_are_the_quantiles_that_they_stand_for():
    assert stats.chi2.median(1) == pytest.approx(MEDIAN_CHI_SQUARE, rel=1e-5)


@pytest.mark.parametrize("count", [8, 50, 2000])
def test_sigmas_are_those_of_the_chi_square_distribution(count):
    for sigmas in (-2, 0, 2, 4, 5.5):
        ratio = stats.chi2.isf(stats.norm.sf(sigmas), count) / count
        found = structure_in([blocks(count, ratio, shared=2.5)], 3.0)
        assert found.sigmas == pytest.approx(sigmas, rel=0.04, abs=0.02)
        assert found.variance_ratio == pytest.approx(ratio)
        assert found.sharpness == pytest.approx((ratio - 2) * count)
        assert found.is_real == (sigmas > 3)


@pytest.mark.parametrize("threshold", [1.0, 2.0])
def test_noise_gives_false_alarms_at_the_stated_rate(threshold):
    rng, trials = np.random.default_rng(0), 3000
    weights = rng.uniform(0.2, 5, (6, 5))
    weights[:2] = 0
    sums = np.sqrt(1.3 * weights) * rng.standard_normal((trials, *weights.shape))
    tests = (structure_in([BlockSums(each, weights, 1.3, 1.0)], threshold) for each in sums)
    least, most = stats.binom.interval(0.999, trials, stats.norm.sf(threshold))
    assert least <= sum(test.is_real for test in tests) <= most


def test_structure_must_be_both_certain_and_large():
    faint, uncertain, real = (
        blocks(count, ratio, least_ratio=1.5) for count, ratio in [(9000, 1.3), (4, 3), (60, 2.5)]
    )
    assert structure_in([faint], 4).sigmas > structure_in([real], 4).sigmas
    assert not structure_in([faint, uncertain], 4).is_real
    # The more certain shape must not hide the one that a map can follow.
    assert structure_in([faint, real, uncertain], 4).evidence == {
        "sigmas": pytest.approx(stats.norm.isf(stats.chi2.sf(150, 60)), rel=0.02),
        "threshold_sigmas": 4,
        "variance_ratio": pytest.approx(2.5),
        "threshold_ratio": 1.5,
    }


def test_no_data_are_no_structure():
    empty = np.zeros((3, 3))
    assert not structure_in([], 4).is_real
    assert not structure_in([BlockSums(empty, empty, 1.0, 1.5)], 4).is_real


@pytest.mark.parametrize("overlap", [1, 2, 4])
def test_windows_of_noise_show_no_structure_however_they_overlap(overlap):
    found = [structure_of(lambda y, x: 0 * y, overlap, seed) for seed in range(100)]
    assert {each.threshold_sigmas for each in found} == {GROUND_STRUCTURE_SIGMAS}
    assert sum(each.is_real for each in found) <= 1


@pytest.mark.parametrize("overlap", [1, 2])
@pytest.mark.parametrize(
    "field",
    [
        lambda y, x: 0.05 * np.sin(2 * np.pi * (2 * y + x)),
        lambda y, x: 0.05 * np.sin(2 * np.pi * 5 * x),
        lambda y, x: 0.12 * np.exp(-((y - 0.4) ** 2 + (x - 0.6) ** 2) / 0.03),
    ],
    ids=["wave", "stripes", "patch"],
)
def test_structure_about_as_faint_as_one_windows_noise_is_found(field, overlap):
    assert all(structure_of(field, overlap, seed, (60, 50)).is_real for seed in range(10))
