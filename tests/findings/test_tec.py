"""Findings about TEC: where there is none, what the models lack, and what a correction did."""

from dataclasses import replace

import numpy as np
import pytest

import frmap
from frmap.geometry.acquisition import PAPER_ALOS2
from frmap.ionosphere import pyiri
from pipelines.layer.scenes import on_equator
from pipelines.paper.study import retrieve
from tests.findings.found import codes, found
from tests.ionosphere.maps import ionex_text
from tests.reference import rotated_scene

pytestmark = pytest.mark.filterwarnings("ignore::frmap.errors.FrmapWarning")

VIEW = {"lat": 0, "lon": 100, "time": "2020-03-01T12:00", "frequency": 1e9, "incidence": 30}


def simulated(rotation=4, **options):
    return frmap.simulate((300, 200), rotation, **options).compute()


@pytest.fixture(scope="module")
def scene():
    return simulated()


def test_tec_comes_with_its_shell_and_its_sensitivity(scene):
    result = retrieve(scene, shell_height=300)
    assert codes(result, "tec-", "no-tec-", "geometry-", "prediction-") == ["tec-mapped"]
    sensitivity = float(result.deg_per_tecu.mean())
    expected = {"share": 1, "height_km": 300, "deg_per_tecu": sensitivity}
    assert found(result, "tec-mapped") == pytest.approx(expected, rel=1e-3)


def test_an_aircraft_gives_no_tec(scene):
    assert codes(retrieve(scene.assign_attrs(airborne=True)), "tec-", "no-tec-") == [
        "no-tec-airborne"
    ]


def test_a_corrected_scene_gives_no_tec(scene):
    assert codes(retrieve(frmap.correct(scene, 4)), "tec-", "no-tec-") == ["no-tec-corrected"]


@pytest.mark.parametrize("mark", ["airborne", "faraday_corrected"])
def test_a_residual_is_not_asked_for_its_geometry(mark):
    result = retrieve(rotated_scene((100, 100), 1).assign_attrs({mark: True}), window=20)
    assert found(result, "residual-without-geometry") == {"airborne": mark == "airborne"}
    assert codes(result, "geometry-") == []


def test_a_satellite_below_the_shell_gives_no_tec():
    low = replace(PAPER_ALOS2, altitude=225, incidence=50)
    values = found(retrieve(simulated(acquisition=low)), "no-tec-below-shell")
    assert (values["altitude_km"], values["threshold_km"]) == pytest.approx((225, 350), abs=2)


def test_a_ray_across_the_field_gives_no_tec():
    result = retrieve(simulated(0.1, acquisition=on_equator(PAPER_ALOS2)))
    values = found(result, "no-tec-equator")
    assert values["percent"] == 100
    assert values["least_angle_deg"] < values["threshold_deg"]


def test_an_angle_against_the_field_gives_no_tec():
    values = found(retrieve(simulated(-4)), "no-tec-sign")
    assert values["percent"] == 100
    assert values["opposed_share"] > values["threshold_share"]


def test_a_poorly_calibrated_radar_gives_no_tec(scene):
    values = found(retrieve(scene, calibration_floor=3), "no-tec-error")
    assert values["percent"] == 100
    assert values["least_std_tecu"] > values["threshold_tecu"]


def test_without_iri_there_is_still_tec(scene, monkeypatch):
    monkeypatch.setattr(pyiri, "find_spec", lambda name: None)
    pyiri.coefficient_folder.cache_clear()
    result = retrieve(scene)
    assert found(result, "prediction-failed")["cause"] == "PyIRI is not installed"
    assert codes(result, "multiple-", "tec-") == ["multiple-unsettled", "tec-mapped"]


def predicted_from(folder, name="igsg0610.20i", view=VIEW, **maps):
    (folder / name).write_text(ionex_text(**maps))
    return frmap.predict(**view, ionex=folder)


def test_a_forecast_is_told_from_final_maps(tmp_path):
    forecast = predicted_from(tmp_path, "c1pg0610.20i")
    assert found(forecast, "ionex-forecast") == {"file": "c1pg0610.20i"}
    assert codes(predicted_from(tmp_path), "") == []


def test_a_lone_map_is_given_with_its_age(tmp_path):
    prediction = predicted_from(tmp_path, view=VIEW | {"time": "2020-03-01T12:40"}, hours=[12])
    values = found(prediction, "ionex-single-map")
    assert values["minutes"] == pytest.approx(40)
    assert values["minutes"] > values["threshold_minutes"]


def test_a_damaged_file_is_named_when_another_is_used(tmp_path):
    whole = ionex_text()
    (tmp_path / "igsg0610.20i").write_text(whole[: len(whole) // 4])
    prediction = predicted_from(tmp_path, "igrg0610.20i")
    assert found(prediction, "ionex-file-damaged")["file"] == "igsg0610.20i"
    assert prediction.attrs["source"] == "IONEX igrg0610.20i"


def test_places_beyond_a_regional_map_are_counted(tmp_path):
    prediction = predicted_from(tmp_path, view=VIEW | {"lon": [0, 100]}, longitudes=(60, 140, 20))
    assert found(prediction, "ionex-gaps")["share"] == 0.5
    assert np.isnan(prediction.vtec).sum() == 1


def test_maps_without_errors_are_given_one(tmp_path):
    assert found(predicted_from(tmp_path, rms=False), "ionex-no-rms")["assumed_tecu"] == 5


def test_each_correction_gives_its_own_angle_and_the_total(scene):
    once = frmap.correct(scene, 3)
    assert found(once, "rotation-removed") == {"mean_deg": 3, "at_layer": False, "total_deg": None}
    assert found(frmap.correct(once, 2), "rotation-removed")["total_deg"] == 5


def test_a_calibration_is_applied_once(scene):
    once = frmap.correct(scene, retrieve(scene), calibrate=True)
    assert codes(once, "") == ["rotation-removed", "calibration-applied"]
    twice = frmap.correct(once, retrieve(once), calibrate=True)
    assert codes(twice, "") == ["rotation-removed", "removed-before"]
    assert found(twice, "removed-before") == {"effect": "radar's distortion"}


def test_a_phase_screen_within_its_error_is_left(scene):
    corrected = frmap.correct(scene, retrieve(scene, focus="ground"), phase=True)
    values = found(corrected, "phase-within-its-error")
    assert values["removed_rad"] == 0 < values["left_rad"]
    assert not corrected.attrs.get("phase_corrected")


def test_a_gradient_of_tec_is_removed_as_a_phase_and_its_mean_as_a_delay():
    scene = simulated(None, vtec=lambda y, x: 20 + 10 * y + 0 * x)
    result = retrieve(scene)
    corrected = frmap.correct(scene, result, phase=True, delay=True)
    phase = found(corrected, "phase-removed")
    assert phase["removed_rad"] == pytest.approx(2 * float(result.phase_advance.std()), rel=0.2)
    assert phase["left_rad"] < phase["removed_rad"]
    delay = found(corrected, "delay-removed")["mean_m"]
    assert delay == pytest.approx(float(result.range_delay.mean()), rel=0.02)


def test_no_delay_is_removed_without_tec(scene):
    corrected = frmap.correct(scene, retrieve(scene, calibration_floor=3), delay=True)
    assert found(corrected, "not-removed-without-tec") == {"effect": "range delay"}
    assert not corrected.attrs.get("delay_corrected")
