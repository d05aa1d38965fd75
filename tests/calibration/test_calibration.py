"""Self-calibration against distortions applied by plain matrix products."""

import cmath
import json

import numpy as np
import pytest

import frmap
from tests.reference import CHANNELS, as_dataset, rotated_channels, speckle

pytestmark = pytest.mark.filterwarnings("ignore:The estimates change with:frmap.FrmapWarning")


def distorted(degrees, f1=1, f2=1, leak=0, seed=0, noise=0.05, shape=(200, 200)):
    pure = rotated_channels(shape, degrees, seed=seed, noise=0)
    matrices = np.array([pure[name] for name in CHANNELS]).reshape(2, 2, *shape)
    left, right = [[1, leak], [leak, f1]], [[1, leak], [leak, f2]]
    measured = np.einsum("ij,jk...,kl->il...", left, matrices, right).reshape(4, *shape)
    measured = measured + noise * speckle(np.random.default_rng([seed, 1]), measured.shape)
    return as_dataset(dict(zip(CHANNELS, measured.astype(np.complex64), strict=True)))


def calibrate(scene, model):
    result = frmap.retrieve(scene, window=10, step=10, self_calibrate=model)
    return result, json.loads(result.attrs["calibration"])


def gain(found, name):
    return cmath.rect(10 ** (found[f"{name}_db"] / 20), np.radians(found[f"{name}_deg"]))


@pytest.mark.parametrize("degrees", [-25, 10, 44])
def test_the_reciprocal_model_finds_imbalance_and_crosstalk(degrees):
    f, leak = cmath.rect(1.1, 0.15), cmath.rect(0.1, 0.7)
    result, found = calibrate(distorted(degrees, f, f, leak), "reciprocal")
    assert gain(found, "f1") == pytest.approx(f, abs=0.005)
    assert gain(found, "crosstalk") == pytest.approx(leak, abs=0.005)
    assert float(result["faraday"].mean()) == pytest.approx(degrees, abs=0.02)


@pytest.mark.parametrize("degrees", [-25, 10])
def test_the_imbalance_model_finds_unequal_gains(degrees):
    f1, f2 = cmath.rect(1.12, 0.17), cmath.rect(0.9, -0.3)
    result, found = calibrate(distorted(degrees, f1, f2), "imbalance")
    assert (gain(found, "f1"), gain(found, "f2")) == pytest.approx((f1, f2), abs=0.005)
    assert float(result["faraday"].mean()) == pytest.approx(degrees, abs=0.02)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", ["reciprocal", "imbalance"])
def test_what_cannot_be_seen_stays_zero(model, seed):
    assert not calibrate(distorted(0, 1.1, 1.1, 0.3, seed), model)[1]["seen"]
    assert not calibrate(distorted(44.9, seed=seed), model)[1]["seen"]


def test_without_rotation_only_the_ratio_of_the_gains_is_taken():
    _, found = calibrate(distorted(0, 1.2, 1.05), "imbalance")
    assert gain(found, "f1") / gain(found, "f2") == pytest.approx(1.2 / 1.05, abs=0.005)
    assert gain(found, "f1") * gain(found, "f2") == pytest.approx(1, abs=0.005)


def test_an_unbelievable_fit_is_refused():
    scene = distorted(1, 1.2, 0.85)
    with pytest.warns(frmap.FrmapWarning, match="no self-calibration was applied"):
        result, found = calibrate(scene, "reciprocal")
    assert found["refused"]
    np.testing.assert_allclose(
        result["estimate"], frmap.estimate(scene, window=10, step=10).estimate, atol=1e-4
    )


def test_noise_that_calibration_colours_biases_neither_the_angle_nor_its_error():
    result, _ = calibrate(distorted(30, leak=0.3, noise=0.3, shape=(400, 400)), "reciprocal")
    errors = result["estimate"].values - 30
    assert abs(errors.mean()) < 0.1
    assert np.std(errors / result["estimate_std"].values) == pytest.approx(1, abs=0.06)


def test_the_real_chip_shows_palsars_imbalance(rio_branco):
    """ISCE3's tests expect, for this uncalibrated product, transmit 1.015 at 20.287° and
    receive 0.725 at -3.174°, and their ratio within 0.13 and 5°."""
    with pytest.warns(frmap.FrmapWarning, match="No TEC"):
        _, found = calibrate(frmap.open_scene(rio_branco), "imbalance")
    # Labels are transmit first, so the left matrix is the transmitter's.
    size, phase = cmath.polar(gain(found, "f2") / gain(found, "f1"))
    assert size == pytest.approx(0.725 / 1.015, abs=0.13)
    assert np.degrees(phase) == pytest.approx(-3.174 - 20.287, abs=5)
