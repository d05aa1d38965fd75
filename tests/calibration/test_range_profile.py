"""Denoising a term of the radar across the swath."""

import numpy as np
import pytest

from frmap.calibration.range_profile import denoised

ACROSS = np.linspace(0, 1, 203)


def measured(truth, seed):
    rng = np.random.default_rng(seed)
    std = rng.uniform(0.5, 2, len(truth))
    return (truth + std * rng.normal(size=len(truth)))[:, None], std[:, None] ** -2


@pytest.mark.parametrize("seed", range(5))
def test_noise_alone_gives_the_weighted_mean(seed):
    values, precisions = measured(3 + 0 * ACROSS, seed)
    np.testing.assert_allclose(denoised(values, precisions), np.average(values, weights=precisions))


@pytest.mark.parametrize("truth", [30 * (ACROSS > 0.37), 20 * ACROSS**2, 9 * np.sin(70 * ACROSS)])
def test_steps_bends_and_ripples_are_kept_with_less_noise(truth):
    values, precisions = measured(truth, 0)
    assert np.std(denoised(values, precisions)[:, 0] - truth) < 1.1 * np.std(values[:, 0] - truth)
