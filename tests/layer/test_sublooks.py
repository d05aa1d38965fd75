"""The sub-look sums against NumPy's FFT."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import frmap
from frmap.layer.sublooks import SublookCells, SublookPass
from frmap.polarimetry.mixing import Mixing
from frmap.scene.dataset import as_scene
from tests.reference import CHANNELS, as_dataset, rotated_channels, speckle

NO_LINES = np.empty(0, np.intp)


def plain_sums(channels, width, skipped=NO_LINES, mixing=None):
    """(rows, cells, 3, bins), and the valid pixels of each cell."""
    pixels = np.array([channels[name] for name in CHANNELS], complex)
    valid = np.isfinite(pixels).all(axis=0) & pixels.any(axis=0)
    valid[skipped] = False
    pixels = np.where(valid, pixels, 0)
    if mixing:
        pixels = np.einsum("xij,jyx->iyx", mixing.matrices[mixing.bins], pixels)
    hh, hv, vh, vv = pixels
    rows = (len(hh) + 31) // 64 + 1
    padded = np.pad([hh + vv, hv - vh, valid], ((0, 0), (32, 64 * rows - len(hh)), (0, 0)))
    segments = np.lib.stride_tricks.sliding_window_view(padded, 64, axis=1)[:, ::32]
    taper = np.sin(np.pi * (np.arange(64) + 0.5) / 64)
    u, v = np.fft.fft(segments[:2] * taper)
    terms = np.stack([abs(u) ** 2, abs(v) ** 2, (u * v.conj()).real], axis=2)
    starts = np.arange(0, hh.shape[1], width)
    return [
        np.add.reduceat(each[::2] + each[1::2], starts, axis=1)
        for each in (terms, segments[2].real @ taper**2)
    ]


def sums_of(scene, width, skipped=NO_LINES, mixing=None):
    cells = SublookCells.whole(scene["hh"].shape, width)
    return SublookPass(cells, skipped, mixing).over(as_scene(scene)).compute()


def assert_same(found, expected):
    powers, counts = expected
    np.testing.assert_allclose(found.powers, powers, atol=1e-5 * abs(powers).max())
    np.testing.assert_allclose(found.counts[..., 0], counts, atol=1e-2)


@given(
    shape=st.tuples(st.integers(1, 400), st.integers(1, 150)),
    chunks=st.tuples(st.integers(20, 300), st.integers(30, 150)),
    width=st.integers(1, 80),
    calibrated=st.booleans(),
)
def test_sums_are_those_of_tapered_segments(shape, chunks, width, calibrated):
    rng = np.random.default_rng(shape)
    channels = rotated_channels(shape, 12)
    channels["hv"][rng.random(shape) < 0.02] = np.nan
    skipped = np.flatnonzero(rng.random(shape[0]) < 0.05)
    matrices = np.eye(4) + 0.2 * speckle(rng, (3, 4, 4))
    mixing = Mixing(matrices, rng.integers(3, size=shape[1])) if calibrated else None
    scene = as_dataset(channels).chunk(azimuth=chunks[0], range=chunks[1])
    assert_same(
        sums_of(scene, width, skipped, mixing), plain_sums(channels, width, skipped, mixing)
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.zarr", {}), ("b.zarr", {"compress": True}), ("c.tif", {}), ("d", {"format": "polsarpro"})],
)
def test_every_storage_gives_the_same_sums(tmp_path, name, options):
    channels = rotated_channels((700, 1100), 12)
    frmap.save_scene(as_dataset(channels), tmp_path / name, **options)
    assert_same(sums_of(frmap.open_scene(tmp_path / name), 25), plain_sums(channels, 25))
