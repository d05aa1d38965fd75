import numpy as np
import pytest

from frmap.calibration.interference import interference_lines
from tests.reference import CHANNELS, rotated_channels, speckle

SHAPE = (600, 300)
LINES = np.arange(SHAPE[0])[:, None]


def pixels(degrees=10, brightness=1.0, noise=0.1, seed=0):
    channels = rotated_channels(SHAPE, degrees, seed=seed, noise=0)
    signal = np.array([channels[name] for name in CHANNELS]) * np.sqrt(brightness)
    return signal + noise * speckle(np.random.default_rng([seed, 1]), signal.shape)


def flagged(channels):
    hh, hv, vh, vv = channels
    u, v = hh + vv, hv - vh
    terms = [u != 0, abs(u) ** 2, abs(v) ** 2, (u * v.conj()).real]
    return np.flatnonzero(interference_lines(np.sum(terms, axis=2)))


@pytest.mark.parametrize("noise", [0.05, 0.3])
@pytest.mark.parametrize("hit", [np.arange(7, 600, 20), np.arange(200, 230), np.arange(30)])
@pytest.mark.parametrize(
    "polarisation", [None, (1, 0, 0, 0), (0, 1, 0, 0), (1, 0.6j, -0.8, 0.5), (1, 0.25, -0.25, 1)]
)
def test_exactly_the_hit_lines_are_found(noise, hit, polarisation):
    channels = pixels(noise=noise)
    added = speckle(np.random.default_rng(5), (4, len(hit), SHAPE[1]))
    if polarisation:
        added = np.reshape(polarisation, (4, 1, 1)) * np.exp(0.8j * np.arange(SHAPE[1]))
    channels[:, hit] += np.sqrt(10 * np.mean(abs(channels) ** 2)) * added
    np.testing.assert_array_equal(flagged(channels), hit)


CLEAN = {
    "plain": {},
    "no noise": {"noise": 0},
    "mostly noise": {"noise": 2},
    "an island": {"brightness": np.where(abs(LINES - 300) < 25, 1, 0.01)},
    "a coast": {"brightness": np.where(LINES < 250, 1, 0.003)},
    "a narrow arc": {"degrees": 10 + 15 * np.exp(-0.5 * ((LINES - 300) / 4) ** 2)},
    "a steep gradient": {"degrees": LINES / 5 + np.linspace(0, 20, SHAPE[1])},
    "rough texture": {"brightness": np.random.default_rng(3).gamma(0.5, 2, SHAPE)},
}


@pytest.mark.parametrize("name", CLEAN)
def test_clean_scenes_raise_no_alarm(name):
    for seed in range(2):
        assert not flagged(pixels(**CLEAN[name], seed=seed)).size


def test_a_ragged_zero_border_raises_no_alarm():
    channels = pixels()
    channels[:, np.arange(SHAPE[1]) > 3 * (LINES - 40)] = 0
    assert not flagged(channels).size
