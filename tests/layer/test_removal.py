"""Removing a screen and a delay, against FFTs of whole columns and lines."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frmap.layer.delay_removal import DelayRemoval
from frmap.layer.refocus import Refocusing
from frmap.layer.screen_removal import ScreenRemoval, Screens
from frmap.pixels.interpolation import BilinearField, PixelField
from frmap.scene.dataset import as_scene
from frmap.scene.derived import TransformedInStrips, derive
from tests.reference import CHANNELS, as_dataset, speckle

LINES, SAMPLES, SWEEP, PAD = 3000, 11, 1500.0, 2000


def band_limited(shape, band, centroid=0.0, axis=-2):
    """Four channels of it, and the frequency of each bin from the centroid."""
    offsets = (np.fft.fftfreq(shape[axis]) - centroid + 0.5) % 1 - 0.5
    offsets = offsets[:, None] if axis == -2 else offsets
    spectra = speckle(np.random.default_rng(0), (4, *shape)) * (abs(offsets) < band / 2)
    return np.fft.ifft(spectra, axis=axis, norm="ortho"), offsets


def rotation(line):
    return 20 + 3 * np.sin(line / 150)


def phase(line):
    return 6 * np.sin(line / 200) + line / 100


@pytest.mark.parametrize(("band", "centroid"), [(0.5, 0.0), (0.6, 1.3), (0.9, -0.4)])
@pytest.mark.parametrize("chunks", [None, 700])
def test_a_screen_at_the_layer_is_undone_with_no_seam(band, centroid, chunks):
    ground, offsets = band_limited((LINES + 2 * PAD, SAMPLES), band, centroid)
    chirp, line = np.exp(1j * np.pi * SWEEP * offsets**2), np.arange(-PAD, LINES + PAD)
    layer = np.fft.ifft(np.fft.fft(ground, axis=1) * chirp, axis=1).reshape(2, 2, -1, SAMPLES)
    cos, sin = (part(np.radians(rotation(line))) for part in (np.cos, np.sin))
    turn = np.array([[cos, sin], [-sin, cos]])
    layer = np.einsum("ijy,jkyx,kly->ilyx", turn, layer, turn) * np.exp(1j * phase(line))[:, None]
    seen = np.fft.ifft(np.fft.fft(layer, axis=2) * chirp.conj(), axis=2).reshape(ground.shape)
    seen, ground = (each[:, PAD:-PAD].astype(np.complex64) for each in (seen, ground))

    rows, across = line[::8].astype(float), np.ones(SAMPLES)
    screens = Screens.through(rotation(rows)[:, None], phase(rows)[:, None], rows, np.zeros(1))
    plan = Refocusing.plan(SWEEP * across, centroid * across, band, 0.04)
    assert plan.dechirps == (band < 0.9)
    scene = as_scene(as_dataset(dict(zip(CHANNELS, seen, strict=True))))
    scene = scene.chunk(azimuth=chunks, range=5) if chunks else scene
    removal = ScreenRemoval(screens, plan, 0, np.arange(SAMPLES, dtype=float))
    found = derive(
        scene, lambda pixels: TransformedInStrips(pixels, removal, plan.height, plan.margin), "test"
    ).compute()
    errors = np.mean(abs(np.array([found[name] for name in CHANNELS]) - ground) ** 2, axis=(0, 2))
    # Echoes that the screen moved past the scene's ends are lost.
    assert errors[40:-40].max() < 0.01 * band


@given(st.floats(-9, 9), st.sampled_from([0.5, 0.83, 0.93]))
def test_a_delay_is_undone_and_the_phase_kept(samples, band):
    ground, cycles = band_limited((3, 300), band, axis=-1)
    late = np.fft.ifft(np.fft.fft(ground) * np.exp(-2j * np.pi * cycles * samples))
    shifts = BilinearField.on([[samples]], [0], [0])
    removal = DelayRemoval(PixelField(shifts, np.arange(3), np.arange(300)), band)
    found = removal(list(late.astype(np.complex64)), slice(0, 3), slice(0, 3))
    inner = np.s_[..., 30:-30]
    assert np.mean(abs(found - ground)[inner] ** 2) < 1e-3 * band
    assert abs(np.angle(np.vdot(ground[inner], found[inner]))) < 2e-3
