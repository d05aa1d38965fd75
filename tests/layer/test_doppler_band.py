"""The Doppler band of echoes whose spectrum is known, from sub-looks made with NumPy's FFT."""

import numpy as np
import pytest

from frmap.layer.doppler_band import DopplerBand
from frmap.layer.sublooks import Sublooks

BINS, LINES, CELLS, WIDTH = 64, 2048, 3, 16
TAPER = np.sin(np.pi * (np.arange(BINS) + 0.5) / BINS)


def measured(looks, stated):
    centroid = np.zeros(CELLS) if stated is None else stated
    return DopplerBand.measured(looks, centroid, stated is not None)


def wrapped(cycles):
    return (cycles + 0.5) % 1 - 0.5


def flat(width):
    return lambda offset: abs(offset) <= width / 2


def bell(offset):
    return np.exp(-((offset / 0.1) ** 2) / 2)


def sublooks(centroid, power=None, noise=0.01, tone=0.0):
    """`power` is the echo's spectrum about the centroid, which may differ between the cells.

    A `tone` of this amplitude, at 0.4 cycles a line, lies in the first two rows.
    """
    rng = np.random.default_rng(0)
    spectrum, *noises = rng.standard_normal((3, CELLS, WIDTH, LINES, 2)).view(complex)[..., 0]
    offsets = wrapped(np.fft.fftfreq(LINES) - np.reshape(centroid, (-1, 1, 1)))
    echo = np.fft.ifft(spectrum * np.sqrt(1.0 * (power or flat(0.6))(offsets)), norm="ortho")
    echo[..., : 2 * BINS] += tone * np.exp(2j * np.pi * 0.4 * np.arange(2 * BINS))
    # A rotation of 15° shares the echo between u and v like this.
    pixels = np.array([np.cos(np.pi / 6) * echo, np.sin(np.pi / 6) * echo])
    pixels += np.sqrt(noise) * np.array(noises)
    u, v = np.fft.fft(pixels.reshape(2, CELLS, WIDTH, -1, BINS) * TAPER)
    powers = np.array([abs(u) ** 2, abs(v) ** 2, (u * v.conj()).real]).sum(axis=2)
    counts = np.full((LINES // BINS, CELLS, 2), WIDTH * BINS, np.float32)
    return Sublooks(0, powers.transpose(2, 1, 0, 3).astype(np.float32), counts)


@pytest.mark.parametrize("centroid", [-0.47, -0.2, 0.0, 0.13, 0.49])
def test_a_missing_centroid_is_measured(centroid):
    band = measured(sublooks(centroid), None)
    assert band.source == "measured"
    np.testing.assert_allclose(wrapped(band.centroid - centroid), np.zeros(CELLS), atol=0.005)


@pytest.mark.parametrize(
    ("error", "source", "left"),
    [(0.06, "stated", 0.06), (-0.06, "stated", -0.06), (0.2, "measured", 0), (-0.4, "measured", 0)],
)
def test_a_stated_centroid_is_kept_unless_the_pixels_contradict_it(error, source, left):
    # The pixels cannot show the two whole line rates, so those must come from the metadata.
    truth = np.array([2.2, 2.25, 2.3])
    band = measured(sublooks(truth), truth + error)
    assert band.source == source
    np.testing.assert_allclose(band.centroid, truth + left, atol=0.005)


def test_a_full_band_shows_no_centroid_and_loses_only_the_bin_at_its_edges():
    looks = sublooks(0.3, flat(1.0))
    assumed, stated = (measured(looks, each) for each in (None, np.full(CELLS, 0.3)))
    assert (assumed.source, assumed.centroid.tolist()) == ("assumed", [0] * CELLS)
    assert (stated.source, stated.centroid.tolist()) == ("stated", [0.3] * CELLS)
    assert assumed.bins[assumed.shares == 0].tolist() == [BINS // 2] * CELLS


@pytest.mark.parametrize("noise", [0.01, 0.3])
@pytest.mark.parametrize("width", [0.3, 0.55, 0.8])
def test_the_band_is_as_wide_as_the_echo_and_not_as_the_noise(width, noise):
    band = measured(sublooks(0.35, flat(width), noise), np.full(CELLS, 0.35))
    # The taper spreads each edge by about a bin.
    assert width <= band.width <= width + 3 / BINS
    offsets, shares = band.profile
    assert shares.sum() == pytest.approx(1)
    assert shares @ offsets == pytest.approx(0, abs=0.005)
    assert np.sqrt(shares @ offsets**2) == pytest.approx(width / np.sqrt(12), rel=0.03)


def test_each_bin_has_the_mean_frequency_and_the_share_of_the_echo_that_it_passes():
    band = measured(sublooks(0.41, bell, noise=0), np.full(CELLS, 0.41))
    used = band.shares[0] > 0
    offsets = np.linspace(-0.5, 0.5, 1001)
    apart = 0.41 + offsets - band.bins[0, used, None] / BINS
    passed = bell(offsets) * abs(np.exp(2j * np.pi * apart[..., None] * range(BINS)) @ TAPER) ** 2
    means = passed @ offsets / passed.sum(axis=1)
    # The bins' own frequencies are up to a tenth of a bin from these means.
    np.testing.assert_allclose(band.offsets[0, used], means, atol=0.03 / BINS)
    np.testing.assert_allclose(band.profile[1], passed.sum(axis=1) / passed.sum(), rtol=0.1)


def test_a_bright_tone_in_a_few_lines_does_not_move_the_centroid():
    band = measured(sublooks(0.1, tone=100), None)
    assert band.centroid == pytest.approx(0.1, abs=0.025)


def test_other_cells_get_the_same_band_about_their_own_centroids():
    band = measured(sublooks(0.0), np.zeros(CELLS))
    steps = np.array([5, -40, 100, 0])
    moved = band.about(steps / BINS)
    np.testing.assert_array_equal(moved.bins, (band.bins[0] + steps[:, None]) % BINS)
    np.testing.assert_allclose(moved.offsets, band.offsets[[0] * 4], atol=1e-12)
    np.testing.assert_allclose(moved.shares, band.shares[[0] * 4], atol=1e-12)


def test_an_empty_scene_gives_a_band_of_finite_numbers():
    looks = sublooks(0.0)
    band = measured(looks._replace(powers=0 * looks.powers), None)
    assert band.source == "assumed"
    assert np.isfinite([band.offsets, band.shares]).all()
