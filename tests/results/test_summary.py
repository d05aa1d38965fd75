"""Where and when a result was measured, and what limits it."""

from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

import frmap
from frmap.batch.table import Row
from frmap.geometry.acquisition import PAPER_ALOS2
from frmap.geometry.times import local_time_h
from frmap.results.figures_in_words import clock
from frmap.results.summary import summarise

pytestmark = pytest.mark.filterwarnings("ignore::frmap.FrmapWarning")


def summary_of(vtec=20, snr_db=20, acquisition=PAPER_ALOS2, shape=(300, 200), **options):
    scene = frmap.simulate(shape, vtec=vtec, snr_db=snr_db, acquisition=acquisition)
    return summarise(frmap.retrieve(scene, **options))


@pytest.mark.parametrize(
    ("time", "longitude", "expected"),
    [
        ("2020-06-01T12:00", 0, "12:00"),
        ("2020-06-01T17:00", 112.5, "00:30"),
        ("2020-06-01T01:00", -90, "19:00"),
        ("2020-06-01T01:00", 270, "19:00"),
        ("2020-06-01T23:59:50", 0, "00:00"),
    ],
)
def test_local_time(time, longitude, expected):
    hours = local_time_h(np.datetime64(time), longitude)
    assert 0 <= hours < 24
    assert clock(hours) == expected


def test_time_and_latitude_are_those_of_the_pierce_point():
    # Flying north and looking east, so the pierce point is about 4° west of the scene.
    over_sweden = replace(
        PAPER_ALOS2, latitude=60, longitude=19, heading=0, time="2015-04-20T10:00"
    )
    summary = summary_of(acquisition=over_sweden, shell_height=300)
    assert (summary["pierce_latitude"], summary["pierce_longitude"]) == pytest.approx(
        (60, 15), abs=0.6
    )
    assert summary["local_time_h"] == pytest.approx(11, abs=0.04)
    # apexpy's value for 60° N 15° E at 300 km. On the ground below, it is 0.2° more.
    assert summary["magnetic_latitude_deg"] == pytest.approx(56.62, abs=0.15)


def test_without_an_orbit_there_is_no_place():
    summary = summarise(frmap.retrieve(frmap.simulate(200, 5, acquisition=None)))
    assert summary["local_time_h"] is summary["magnetic_latitude_deg"] is None
    assert summary["error_budget"]["noise_tecu"] is None
    assert summary["limited_by"] == "calibration"


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({"vtec": 5}, "calibration"),
        ({"vtec": 100}, "shell height"),
        ({"vtec": 5, "snr_db": 0, "calibration_floor": 0.01}, "noise"),
    ],
)
def test_the_largest_share_of_the_error_limits_the_result(options, limit):
    summary = summary_of(**options)
    assert summary["limited_by"] == limit
    shares = [value for key, value in summary["error_budget"].items() if key.endswith("tecu")]
    assert np.linalg.norm(shares) == pytest.approx(summary["vtec_std_tecu"], rel=0.02)


def test_the_share_of_the_height_is_what_a_lower_shell_changes():
    usual, lower = (summary_of(100, shell_height=km) for km in (350, 300))
    change = abs(usual["mean_vtec_tecu"] - lower["mean_vtec_tecu"])
    assert usual["error_budget"]["shell_height_tecu"] == pytest.approx(change, rel=0.05)


def test_faults_that_no_error_bar_holds_come_first():
    mask = np.zeros((600, 200), bool)
    mask[:200] = True
    assert summary_of(shape=mask.shape, mask=mask)["limited_by"] == "coverage"

    def wave(y, x):
        return 20 + 3 * np.sin(20 * y)

    assert summary_of(wave, shape=(600, 200), focus="ground")["limited_by"] == "resolution"


def test_the_manual_names_every_variable_attribute_key_and_column():
    scene = frmap.simulate((200, 200), vtec=20, imbalance_db=1)
    result = frmap.retrieve(scene, pauli=True, mask=np.ones((200, 200), bool))
    summary = summarise(result)
    names = {*result.data_vars, *result.attrs.keys() - scene.attrs.keys(), *summary}
    names |= {key for part in ("error_budget", "calibration", "input") for key in summary[part]}
    names |= {*frmap.geocode(result).attrs, *(field.name for field in fields(Row))}
    page = (Path(__file__).parents[2] / "docs" / "outputs.md").read_text(encoding="utf-8")
    assert {name for name in names if f"`{name}`" not in page} == set()
