import json
import re

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import frmap
from pipelines.imperfect_radar import gain, observed, simulated_ground
from tests.reference import CHANNELS, as_dataset, rotated_channels, rotated_scene

pytestmark = pytest.mark.filterwarnings("ignore:The Faraday rotation has already been removed")


def assert_same_pixels(found, expected, tolerance=3e-7):
    """To float32 rounding of each pixel's largest channel."""
    found, expected = (np.array([scene[name] for name in CHANNELS]) for scene in (found, expected))
    assert found.dtype == np.complex64
    assert (abs(found - expected) <= tolerance * abs(expected).max(axis=0)).all()


@given(st.floats(-720, 720))
def test_a_noise_free_scene_returns_to_its_original_channels(angle):
    corrected = frmap.correct(rotated_scene((9, 21), angle, noise=0), angle)
    assert_same_pixels(corrected, rotated_channels((9, 21), 0, noise=0))


def test_a_map_is_interpolated_between_its_nodes_and_beyond():
    def plane(azimuth, across):
        return 40 + 0.3 * azimuth[:, None] - 0.7 * across

    nodes = {"azimuth": np.array([12, 24.5, 49.5, 70]), "range": np.array([7.0, 30])}
    angles = xr.DataArray(plane(*nodes.values()), coords=nodes)
    scene = rotated_scene((90, 40), plane(np.arange(90), np.arange(40)), noise=0)
    ground = as_dataset(rotated_channels((90, 40), 0, noise=0))
    assert_same_pixels(frmap.correct(scene.chunk(azimuth=13, range=11), angles), ground)
    part = {"azimuth": slice(80, 5, -3), "range": slice(20, 30)}
    placed = scene.assign_coords(azimuth=np.arange(90), range=np.arange(40))
    assert_same_pixels(frmap.correct(placed.isel(part), angles), ground.isel(part))


def test_a_second_run_finds_nothing(tmp_path):
    scene = frmap.simulate((1000, 600), lambda y, x: 8 + 2 * x - y * y + x * y)
    frmap.save_scene(frmap.correct(scene, frmap.retrieve(scene)), tmp_path / "corrected.zarr")
    corrected = frmap.open_scene(tmp_path / "corrected.zarr")
    assert corrected.faraday_corrected
    assert "faraday_true" not in corrected
    with pytest.warns(frmap.FrmapWarning, match="residual"):
        second = frmap.retrieve(corrected)
    assert abs(second.faraday).max() < 0.01
    assert second.vtec.isnull().all()


def test_the_whole_chain_restores_a_noise_free_scene():
    scene = frmap.simulate(200, 17, snr_db=None, acquisition=None)
    corrected = frmap.correct(scene, frmap.retrieve(scene, window=20))
    assert_same_pixels(corrected, frmap.simulate(200, 0, snr_db=None), 6e-7)


@pytest.mark.parametrize(
    ("model", "system"),
    [
        ("reciprocal", {"imbalance_db": 1, "imbalance_deg": 5, "crosstalk_db": -15}),
        ("imbalance", {"imbalance_db": (1, -0.4), "imbalance_deg": (8, 2)}),
    ],
)
def test_self_calibration_is_removed_on_request(model, system):
    scene = frmap.simulate(400, 15, snr_db=50, acquisition=None, **system)
    result = frmap.retrieve(scene, window=20, self_calibrate=model, screen_interference=False)
    ground = frmap.simulate(400, 0, snr_db=None)[list(CHANNELS)].to_dataarray().values.ravel()

    def misfit(**options):
        found = frmap.correct(scene, result, **options).to_dataarray().values.ravel()
        gain = np.vdot(found, ground) / np.vdot(found, found)
        return np.linalg.norm(gain * found - ground) / np.linalg.norm(ground)

    assert misfit(calibrate=True) < 0.005 < 0.05 < misfit()


@pytest.mark.filterwarnings("ignore:The radar's phase error")
@pytest.mark.parametrize("calibrate", [False, True])
def test_the_rotation_is_removed_in_the_calibrated_basis(calibrate):
    ground, f = simulated_ground(0, (300, 300)), gain(np.array([1, -2]), np.array([-59, 20]))
    scene = observed(ground, 12, f, snr_db=70)
    corrected = frmap.correct(scene, frmap.retrieve(scene), calibrate=calibrate)
    # Calibration keeps the overall gain, the root of f1 f2.
    expected = observed(ground, 0, snr_db=200) * np.sqrt(f.prod())
    expected = expected if calibrate else observed(ground, 0, f, snr_db=200)
    difference = (corrected - expected).to_dataarray().values
    # The priors take about -60 dB of an imbalance for crosstalk, which one angle cannot refute.
    assert np.linalg.norm(difference) < 2e-3 * np.linalg.norm(ground)


@pytest.fixture(scope="module")
def distorted():
    """A scene through a radar with imbalance, and its retrieval."""
    radar = {"imbalance_db": 1, "imbalance_deg": 8, "snr_db": 40, "acquisition": None}
    scene = frmap.simulate(200, 15, **radar).compute()
    return scene, frmap.retrieve(scene, window=20, self_calibrate="imbalance")


def codes(scene):
    return [each["code"] for each in json.loads(scene.findings)]


def test_a_calibration_is_recorded_and_the_record_survives_saving(distorted, tmp_path):
    plain, calibrated = (frmap.correct(*distorted, calibrate=each) for each in (False, True))
    assert "calibrated" not in plain.attrs
    assert "calibrated" not in plain.correction
    frmap.save_scene(calibrated, tmp_path / "a.zarr")
    reopened = frmap.open_scene(tmp_path / "a.zarr")
    for scene in (calibrated, reopened, frmap.correct(reopened, 1)):
        assert scene.attrs["calibrated"] == 1
        assert scene.correction.count("The channels were calibrated") == 1
    assert codes(reopened) == ["rotation-removed", "calibration-applied"]


def test_a_calibration_is_not_applied_twice(distorted, tmp_path):
    scene, first = distorted
    frmap.save_scene(frmap.correct(scene, first, calibrate=True), tmp_path / "a.zarr")
    once = frmap.open_scene(tmp_path / "a.zarr")
    with pytest.raises(frmap.FrmapError, match="before a correction"):
        frmap.correct(once, first, calibrate=True)

    # This retrieval finds no distortion, so it gets one that would show in the pixels.
    second = frmap.retrieve(once, window=20).assign_attrs(calibration=first.calibration)
    with pytest.warns(frmap.FrmapWarning, match="distortion had been removed before"):
        twice = frmap.correct(once, second, calibrate=True)
    assert_same_pixels(twice, once, tolerance=0.01)
    assert twice.attrs["calibrated"] == 1
    assert codes(twice) == ["rotation-removed", "removed-before"]


@pytest.mark.parametrize(("first", "second"), [(3, 2), (3, -3), (0, 2)])
def test_the_angles_of_two_corrections_add_up(first, second, tmp_path):
    total = first + second
    frmap.save_scene(frmap.correct(rotated_scene((8, 8), total, noise=0), first), tmp_path / "a")
    twice = frmap.correct(frmap.open_scene(tmp_path / "a"), second)
    assert twice.removed_faraday_deg == pytest.approx(total)
    assert re.findall(r"(\S+)°", twice.correction) == [str(first), str(second), str(total)]
    assert_same_pixels(twice, rotated_channels((8, 8), 0, noise=0), tolerance=1e-5)


def test_a_clean_scene_has_nothing_to_calibrate():
    scene = frmap.simulate(300, 5)
    result = frmap.retrieve(scene)
    xr.testing.assert_equal(
        frmap.correct(scene, result, calibrate=True), frmap.correct(scene, result.faraday)
    )


@pytest.mark.parametrize(
    ("model", "parameters", "f", "leak"),
    [
        ("imbalance", [[0.10016675, 0], [0.10016675, 0]], (np.exp(0.2), 1), 0),
        ("reciprocal", [[0, 0], [-0.2020202, 0]], (1, 1), 0.1),
    ],
)
def test_the_first_releases_two_parameters_still_calibrate(model, parameters, f, leak):
    ground = simulated_ground(0, (40, 40))
    result = xr.Dataset(
        {"faraday": (("azimuth", "range"), [[7.0]])},
        attrs={"calibration": json.dumps({"model": model, "parameters": parameters})},
    )
    corrected = frmap.correct(observed(ground, 7, f, leak, snr_db=200), result, calibrate=True)
    gains = corrected.hv.values / ground[1]
    np.testing.assert_allclose(gains, np.sqrt(f[0]) * (1 - leak**2), rtol=2e-3)


def test_invalid_pixels_stay_invalid_and_the_input_is_untouched():
    scene = rotated_scene((8, 8), 5)
    scene.hv[2, 2] = np.nan
    for name in CHANNELS:
        scene[name][0] = 0
    before = scene.copy(deep=True)
    corrected = frmap.correct(scene, 5).compute()
    assert (corrected.to_dataarray()[:, 0] == 0).all()
    assert np.argwhere(corrected.hv.isnull().values).tolist() == [[2, 2]]
    xr.testing.assert_identical(scene, before)


def test_a_retrieval_of_other_pixels_is_refused(tmp_path):
    scene = frmap.simulate(300, 5)
    frmap.save_scene(scene, tmp_path / "s.zarr")
    result = frmap.retrieve(scene.isel(azimuth=slice(200)), window=20)
    part = scene.isel(azimuth=slice(50, 150))
    swapped = frmap.open_scene(tmp_path / "s.zarr", swap_cross_pol=True).isel(azimuth=slice(200))
    for other, message in [
        (scene, "covers only azimuth 0 to 199"),
        (frmap.simulate((200, 300), frequency=435e6), "another scene"),
        (frmap.correct(part, result), "before a correction"),
        (swapped, "swap_cross_pol"),
    ]:
        with pytest.raises(frmap.FrmapError, match=message):
            frmap.correct(other, result)
    with pytest.raises(frmap.FrmapError, match="no self-calibration"):
        frmap.correct(part, result.faraday, calibrate=True)


@pytest.mark.parametrize(
    "angle",
    [
        np.nan,
        "5",
        np.ones((8, 8)),
        xr.Dataset(),
        xr.DataArray([[np.nan]], dims=("azimuth", "range")),
    ],
)
def test_impossible_angles_are_refused(angle):
    with pytest.raises(frmap.FrmapError):
        frmap.correct(rotated_scene((8, 8), 5), angle)
