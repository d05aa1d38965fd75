"""The default retrieval on real flight data, and on real ground through imperfect radars."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import frmap
from frmap.geometry.acquisition import PAPER_ALOS2
from frmap.results.summary import summarise
from pipelines import imperfect_radar as radars
from pipelines.imperfect_radar import cautions, gain, observed, simulated_ground
from pipelines.paper.study import error, retrieve, rms
from pipelines.paper.trials import uniform_ground, with_interference
from tests.jobs import frmap as command
from tests.reference import CHANNELS

SMALL = (400, 300)


def found(result):
    return json.loads(result.attrs["calibration"])


def mean(result):
    return float(result.faraday.mean())


def test_the_nisar_chip_needs_no_option(real_data, tmp_path):
    chip = real_data / "nisar_gcov"
    matrices = np.load(chip / "covariance.npz")["covariance"]
    xr.Dataset({"covariance": (("azimuth", "range", "row", "column"), matrices)}).to_zarr(
        tmp_path / "chip.zarr", consolidated=False
    )
    words = ["run", tmp_path / "chip.zarr", "--metadata", chip / "pass.toml"]
    command(*words, "-o", tmp_path / "out").succeeded()
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["mean_faraday_deg"] == pytest.approx(1.626, abs=0.02)
    assert summary["mean_vtec_tecu"] == pytest.approx(4.4, abs=0.2)
    calibration = summary["calibration"]
    assert (calibration["f1_deg"] - calibration["f2_deg"]) % 360 == pytest.approx(259, abs=1)
    assert "agrees with the geomagnetic field" in calibration["finding"]
    assert calibration["finding"] in (tmp_path / "out" / "report.html").read_text()


def test_rio_branco_agrees_with_isce3_in_size(rio_branco):
    summary = summarise(retrieve(frmap.open_scene(rio_branco)))
    assert abs(summary["mean_faraday_deg"]) == pytest.approx(1.65, abs=0.5)
    assert summary["mean_vtec_tecu"] is None


@pytest.mark.parametrize("any_phase", [False, True])
def test_imbalance_on_real_ground(real_ground, any_phase):
    for row in radars.imbalance(real_ground, 6, any_phase):
        assert abs(row["error"]) < 0.05
        assert row["lines_dropped"] == 0


def test_unequal_noise_on_real_ground(real_ground):
    for row in radars.noise(real_ground, 1, (-4, 1, 4)):
        assert abs(row["error"]) < 0.05 < abs(row["plain_error"])


def test_waves_on_real_ground(real_ground):
    for row in radars.waves(real_ground, (0.15, 0.5), (3, 7), (0, 90)):
        assert row["share"] < 0.25
        assert not row["warned"]


@pytest.mark.parametrize("model", ["auto", None])
@pytest.mark.parametrize("centre", [0.1, 0.3, 0.6])
def test_an_arc_along_a_real_coast_is_not_blamed_on_the_ground(real_ground, centre, model):
    def arc(y, x):
        return 5 + 0.5 * np.exp(-0.5 * ((y - centre) / 0.05) ** 2) + 0 * x

    result = retrieve(observed(real_ground(0), arc), self_calibrate=model)
    assert rms(error(arc, result)) < 0.06  # the arc itself has 0.15
    assert not any("ground cover" in text for text in cautions(result))


@pytest.mark.parametrize("seed", [1, 2])
def test_a_wave_as_short_as_a_patch_does_not_pass_for_crosstalk(seed):
    def short(y, x):
        return 62 + 0.9 * np.sin(2 * np.pi * 4.5 * x + 1) + 0 * y

    result = retrieve(frmap.simulate(rotation=short, shape=(8192, 512), snr_db=18, seed=seed))
    assert not found(result)["seen"]


@pytest.mark.parametrize(
    ("angle", "f"), [(2.2, (0.59 + 0.52j, 0.7 + 1j)), (1.1, (1.33 + 0.45j, 1.02 + 0.06j))]
)
def test_imbalance_is_found_where_cross_pol_noise_drowns_the_sea(real_ground, angle, f):
    scene = observed(real_ground(0), angle, f, snr_db=12, cross_noise_db=3.7)
    assert abs(mean(retrieve(scene))) == pytest.approx(angle, abs=0.06)


def test_random_radars_are_never_silently_wrong(real_ground):
    rows = list(radars.random_radars(real_ground, 10))
    assert not any(row["silent"] for row in rows)
    assert sum(row["within_2_std"] for row in rows) >= 7


@given(st.floats(1, 44), *[st.floats(-180, 180)] * 2, *[st.floats(-3, 3)] * 2)
def test_the_size_survives_any_imbalance(angle, first_deg, second_deg, first_db, second_db):
    f = gain(first_db, first_deg), gain(second_db, second_deg)
    result = retrieve(observed(simulated_ground(0, SMALL), angle, f, snr_db=25))
    assert abs(mean(result)) == pytest.approx(angle, abs=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_a_clean_scene_is_not_changed(seed):
    scene = frmap.simulate(SMALL, lambda y, x: 8 * seed + x * y, seed=seed).compute()
    ours, plain = retrieve(scene), retrieve(scene, self_calibrate="none")
    xr.testing.assert_equal(ours[["estimate", "faraday"]], plain[["estimate", "faraday"]])
    assert ours.warnings == plain.warnings
    assert "nothing was changed" in found(ours)["finding"]
    assert "calibration" not in plain.attrs


@pytest.mark.parametrize("options", [{"outliers": "paper"}, {"method": "chen3"}], ids=str)
def test_the_papers_methods_stay_raw(options):
    scene = frmap.simulate(SMALL, 5, imbalance_deg=(-59, 0)).compute()
    result = retrieve(scene, ambiguity="none", screen_interference=False, **options)
    raw = frmap.estimate(scene, options.get("method", "bickel-bates")).estimate
    np.testing.assert_allclose((result.estimate - raw + 45) % 90, 45, atol=1e-4)


@pytest.mark.parametrize("angle", [10, 25, 40])
@pytest.mark.parametrize("decibels", [-20, -10])
def test_crosstalk_is_removed(angle, decibels):
    scene = observed(simulated_ground(1, SMALL), angle, (1.1, 1.1), gain(decibels, 20), snr_db=30)
    result = retrieve(scene)
    assert found(result)["crosstalk_db"] == pytest.approx(decibels, abs=0.5)
    assert mean(result) == pytest.approx(angle, abs=0.03)


@pytest.mark.parametrize("angle", [1, 10, 40])
def test_a_quarter_turn_on_both_paths_has_an_honest_error(angle):
    """At a small angle it cannot be told from crosstalk, unless the user names the model."""
    scene = observed(simulated_ground(1, SMALL), angle, (1.1j, 1.1j), gain(-20, 20), snr_db=30)
    result = retrieve(scene)
    assert abs(mean(result) - angle) < 2.5 * float(result.faraday_std.mean())
    assert abs(mean(retrieve(scene, self_calibrate="reciprocal"))) == pytest.approx(angle, abs=0.03)


def test_the_grounds_symmetry_tells_crosstalk_from_the_imbalance_that_fits_alike():
    # Real crosstalk at one angle is exactly an imbalance at another.
    result = retrieve(observed(simulated_ground(0, SMALL), 30, leak=0.03, snr_db=30))
    assert mean(result) == pytest.approx(30, abs=0.01)


def test_a_named_model_that_does_not_hold_is_not_believed():
    scene = frmap.simulate(rotation=5, seed=2, imbalance_deg=(-59, 0)).compute()
    result = retrieve(scene, self_calibrate="reciprocal")
    assert abs(mean(result) - 5) < 2 * float(result.faraday_std.mean())
    assert any("`self_calibrate=` at auto" in text for text in result.warnings)
    assert mean(retrieve(scene)) == pytest.approx(5, abs=0.01)


def test_an_absurd_radar_is_refused():
    result = retrieve(observed(simulated_ground(0, SMALL), 10, (1, 0.1), snr_db=50))
    assert found(result)["refused"]
    assert any("unbelievable" in text and "self_calibrate" not in text for text in result.warnings)


def test_unequal_noise_that_uniform_ground_hides_goes_into_the_error():
    a, b, _, c = uniform_ground(SMALL, 0).to_dataarray().values
    # With hh and vv of one power, hh - vv says nothing of the angle.
    result = retrieve(observed([a, b, c / 0.61**0.5], 10, snr_db=10, cross_noise_db=3))
    assert 0.1 < abs(mean(result) - 10) < 3 * float(result.faraday_std.mean())


@pytest.mark.parametrize("latitude", [50, -50])
@pytest.mark.parametrize("phases", [(-59, 0), (170, 120)])
def test_the_field_settles_the_sign_after_a_large_phase_error(latitude, phases):
    place = frmap.Acquisition(**vars(PAPER_ALOS2) | {"latitude": latitude})
    scene = frmap.simulate(SMALL, vtec=15, imbalance_deg=phases, acquisition=place).compute()
    result = frmap.retrieve(scene)
    assert float(result.vtec.mean()) == pytest.approx(15, abs=0.2)
    assert (found(result)["f1_deg"], found(result)["f2_deg"]) == pytest.approx(phases, abs=1)
    assert any("agrees with the geomagnetic field" in text for text in result.warnings)


def test_without_a_field_the_sign_is_called_uncertain_or_given():
    with pytest.warns(frmap.FrmapWarning, match="sign of the angle is uncertain"):
        assert mean(frmap.retrieve(observed(simulated_ground(0, SMALL), 4, (1j, 1)))) > 0
    scene = observed(simulated_ground(0, SMALL), -4, (gain(0, 120), -1))
    assert mean(frmap.retrieve(scene, predicted=-6)) == pytest.approx(-4, abs=0.05)


def test_a_calibrated_radar_with_the_wrong_sign_is_not_flipped():
    with pytest.warns(frmap.FrmapWarning, match="swap_cross_pol=True"):
        result = frmap.retrieve(frmap.simulate(SMALL, -4, imbalance_deg=(12, 0)))
    assert mean(result) == pytest.approx(-4, abs=0.05)
    assert result.vtec.isnull().all()


def test_dispersion_is_measured_in_the_calibrated_basis():
    options = {"frequency": 435e6, "dispersive": True, "imbalance_deg": (150, 70), "snr_db": 30}
    result = retrieve(frmap.simulate((600, 512), 110, **options), ambiguity="dispersion")
    assert mean(result) == pytest.approx(110, abs=1)


@pytest.mark.parametrize("model", ["auto", None])
def test_a_phase_error_does_not_pass_for_interference(real_ground, model):
    scene = observed(real_ground(0), 10, (gain(0, -80), 1))
    assert retrieve(scene, outliers="paper").interference_lines > 0
    assert retrieve(scene, self_calibrate=model).interference_lines == 0


@pytest.mark.parametrize("kind", ["noise", "tone"])
def test_interference_does_not_spoil_calibration(kind):
    scene = observed(simulated_ground(0, (600, 300)), 10, (gain(1, -59), 1))
    result = retrieve(with_interference(scene, kind, False, 0))
    assert result.interference_lines == 30
    assert mean(result) == pytest.approx(10, abs=0.05)


def test_half_empty_frames_have_honest_errors(real_ground):
    for row in radars.half_empty(real_ground, [(0.5, 1, 0), (0.2, 2, 45)], ("last", "far")):
        assert row["beyond_3_std"] < 0.05


@pytest.mark.parametrize("filling", [0, np.nan, 0.02])
def test_the_empty_half_has_no_tec_and_no_say_in_the_means(filling):
    scene = frmap.simulate((1000, 400), vtec=lambda y, x: 20 + 6 * y + 0 * x).compute()
    noise = filling * radars.speckle(np.random.default_rng(0), (4, 500, 400))
    for name, plane in zip(CHANNELS, noise, strict=True):
        scene[name].values[500:] = plane
    result = retrieve(scene)
    assert any(text.startswith("Only 5") for text in result.warnings)
    assert result.faraday.notnull().all()
    assert result.vtec.sel(azimuth=slice(0, 500)).notnull().all()
    assert result.vtec.sel(azimuth=slice(750, None)).isnull().all()
    summary = summarise(result)
    assert summary["measured_share"] == pytest.approx(0.53, abs=0.05)
    assert summary["mean_vtec_tecu"] == pytest.approx(21.5, abs=0.2)
