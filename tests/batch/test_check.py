"""A batch's check of measured against predicted angles, and the offset that it suggests."""

import json
from dataclasses import replace

import numpy as np
import pytest

import frmap
from frmap.batch.check import angles, as_record, check_missions, fit_line
from frmap.batch.picture import batch_picture
from frmap.batch.table import Row
from frmap.wording import naming_flags
from pipelines.batch_check import BIAS_DEG, SCENES, mapped_batch, tec_factors
from tests import jobs

SPREAD = np.linspace(-6, 6, 21)


def rows(predicted, slope=1.0, bias=0.0, **others):
    factors = tec_factors(np.random.default_rng(0), len(predicted))
    common = {"scene": "a", "input": "/a", "status": "ok", "mission": "M", "sign_source": "labels"}
    return [
        Row(
            predicted_faraday_deg=angle,
            predicted_faraday_std_deg=np.hypot(0.3 * angle, 0.1),
            mean_faraday_deg=bias + slope * angle * factor,
            faraday_std_deg=0.02,
            **common | others,
        )
        for angle, factor in zip(predicted, factors, strict=True)
    ]


@pytest.fixture(scope="module")
def forty():
    return list(mapped_batch(seed=0))


def test_forty_scenes_show_a_bias_of_one_degree(forty):
    latitudes = np.array([row.magnetic_latitude_deg for row in forty])
    assert latitudes.min() < -40 < 40 < latitudes.max()
    assert (abs(latitudes) < 10).sum() >= 3
    check = as_record(check_missions(forty))["simulation"]
    assert (check["scenes"], check["offset_deg"]) == (SCENES, pytest.approx(BIAS_DEG, abs=0.2))
    assert check["slope"] == pytest.approx(1, abs=3 * check["slope_std"])
    assert f"show a bias of {check['offset_deg']:.2f}° ± " in check["text"]


@pytest.mark.parametrize("radar_scatter", [0, 0.3])
def test_the_errors_are_honest_over_many_batches(forty, radar_scatter):
    """The forty scenes' geometry and noise, with new TEC each time."""
    random, sigmas = np.random.default_rng(1), []
    for _ in range(100):
        predicted, predicted_std, _, std = random.choice(angles(forty), SCENES, axis=1)
        radar = random.normal(BIAS_DEG, np.hypot(std, radar_scatter))
        measured = predicted * tec_factors(random, SCENES) + radar
        line = fit_line(predicted, predicted_std, measured, std)
        errors = (
            (line.offset_deg - BIAS_DEG) / line.offset_std_deg,
            (line.slope - 1) / line.slope_std,
        )
        sigmas.append(errors)
    assert np.sqrt(np.mean(np.square(sigmas), axis=0)) == pytest.approx([1, 1], abs=0.35)


@pytest.mark.parametrize(
    ("scenes", "offset", "phrases"),
    [
        (rows(SPREAD), 0, ["have the sign of B·k", "show no bias"]),
        (rows(SPREAD, -0.8, 1.5), 0, ["sign opposite", "a bias of 1.5", "--angle-offset 1.5"]),
        (rows(SPREAD, 1, 1.5), 1.5, ["agrees with the 1.5° that was taken off"]),
        (rows(np.linspace(5, 5.3, 20), 1, 1), 0, ["too alike to tell a bias or the sign"]),
        (rows(np.full(8, 5.0)), 0, ["too alike to tell a bias or the sign"]),
        (rows(np.linspace(8, 29, 60)), 0, ["have the sign of B·k", "too alike to tell a bias ("]),
        (rows(np.linspace(8, 29, 60), 1, 12), 0, ["show a bias of", "too rough to take off"]),
        (rows(np.zeros(8), 1, 2), 0, ["too alike to tell the sign", "a bias of 2.00°"]),
        (rows(SPREAD[:3]), 0, ["It takes 4 scenes", "it has 3"]),
    ],
)
def test_the_sentence_says_what_the_scenes_show(scenes, offset, phrases):
    with naming_flags():
        checks = check_missions(scenes, offset)
    assert all(phrase in checks[0].text for phrase in phrases), checks[0].text
    json.dumps(as_record(checks), allow_nan=False)


def test_each_mission_is_checked_on_the_angles_that_owe_nothing_to_the_model():
    corrected = [
        replace(row, mean_faraday_deg=0.0, mean_faraday_total_deg=row.mean_faraday_deg)
        for row in rows(SPREAD, 1, -2, mission="corrected")
    ]
    circular = rows([80.0, -120.0]) + rows([1.0, 2.0], -9, sign_source="field")
    failed = Row(scene="b", input="/b", status="failed")
    found = as_record(check_missions([*rows(SPREAD, 1, 1), *circular, *corrected, failed]))
    offsets = {mission: check["offset_deg"] for mission, check in found.items()}
    assert offsets == pytest.approx({"M": 1, "corrected": -2}, abs=0.2)
    assert found["M"]["scenes"] == len(SPREAD)
    assert found["M"]["text"].endswith("left out: 4.")


def test_the_picture_shows_the_check_whatever_the_mission_is_called():
    scenes = rows(SPREAD, 1, 1, mission="$\\x$ 雷达") + rows([90.0], mission="P-band")
    figure = batch_picture(scenes, check_missions(scenes))
    figure.draw_without_rendering()
    panel = figure.axes[-2]
    assert panel.get_title().startswith("$\\x$ ??: The angles of 21 scenes")
    assert panel.lines[0].get_xydata().tolist() == [
        [row.predicted_faraday_deg, row.mean_faraday_deg] for row in scenes[:-1]
    ]
    assert np.interp(0, *panel.lines[-1].get_data()) == pytest.approx(1, abs=0.2)


@pytest.mark.filterwarnings("ignore::frmap.FrmapWarning")
def test_an_offset_is_taken_off_before_tec_and_phase(tmp_path):
    true = frmap.simulate((200, 200), vtec=30)
    # This is the same scene, turned by a further 8° against the field.
    biased = frmap.correct(true, 8)
    biased.attrs = true.attrs | {"mission": "of unknown convention"}
    wanted, found = frmap.retrieve(true), frmap.retrieve(biased, angle_offset=-8)
    assert float(wanted.faraday.mean()) > 0 > float(found.faraday.mean())
    assert float(found.vtec.mean()) == pytest.approx(30, abs=0.5)
    np.testing.assert_allclose(found.faraday, wanted.faraday - 8, atol=0.02)
    np.testing.assert_allclose(found.phase_screen, wanted.phase_screen, rtol=0.02)
    delays = [
        frmap.correct(scene, result, delay=True).removed_delay_m
        for scene, result in ((true, wanted), (biased, found))
    ]
    assert delays[1] == pytest.approx(delays[0], rel=0.02)
    assert frmap.save_result(found, tmp_path, report=False)["settings"]["angle_offset"] == -8


@pytest.mark.parametrize("value", ["nan", "46", "-1e9"])
def test_an_impossible_offset_is_refused(value):
    jobs.frmap("run", "a.zarr", f"--angle-offset={value}").refused("angle_offset cannot be")
