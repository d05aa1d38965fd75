"""Lists of reflectors, from the command line and from Python."""

import json

import numpy as np
import pytest

import frmap
from frmap.geometry.ellipsoid import to_geodetic
from frmap.geometry.rays import rays_of
from frmap.scene.metadata import Metadata
from tests import jobs
from tests.reference import CHANNELS

HEADER = "Corner reflector ID,Latitude (deg),Longitude (deg),Height above ellipsoid (m),"
HEADER += "Azimuth (deg),Tilt / Elevation (deg),Side length (m)"
NAME = "[red]=CR01"


@pytest.fixture(scope="module")
def scene():
    """Taken in November 2014, with one reflector, at 30,12."""
    scene = frmap.simulate((96, 64), rotation=7.27).compute().copy(deep=True)
    turn = np.radians(2 * 7.27)
    echo = 500 * np.array([np.cos(turn), np.sin(turn), -np.sin(turn), np.cos(turn)])
    for name, value in zip(CHANNELS, echo, strict=True):
        scene[name][30, 12] = value
    return scene


def row(scene, name, line, sample, *survey):
    ground = rays_of(Metadata.from_attrs(scene.attrs), [line], [sample]).ground
    place = [value.item() for value in to_geodetic(ground)]
    return ",".join(map(str, [name, *place, 170, 12, 2.4, *survey, *[0, 0, 0] * bool(survey)]))


@pytest.fixture(scope="module")
def folder(scene, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    frmap.save_scene(scene, folder / "scene.zarr")
    rows = [row(scene, NAME, 31, 11), row(scene, "002", 900, 12), "CR03,-36.1,-98.9,0,170,12,2.4"]
    (folder / "list.csv").write_text("\n".join([HEADER, *rows]))
    return folder


@pytest.mark.parametrize("flag", ["", "--reflectors", "--place", "--places", "--list", "--csv"])
def test_a_list_keeps_its_ids_and_names_those_outside(folder, flag):
    words = [*flag.split(), folder / "list.csv", "--json"]
    outcome = jobs.frmap("targets", folder / "scene.zarr", *words)
    found, *others = json.loads(outcome.out)
    assert [found[key] for key in ("id", "azimuth", "range", "status")] == [NAME, 30, 12, "ok"]
    assert found["faraday"] == pytest.approx(7.27, abs=1e-3)
    assert [(one["status"], one["faraday"]) for one in others] == [("outside", None)] * 2
    assert "Outside the scene: 002, CR03." in outcome.err


def test_the_table_and_typed_places(folder):
    assert NAME in jobs.frmap("targets", folder / "scene.zarr", folder / "list.csv").out
    places = ["--place", "-36.1,-98.9", "--place", "20.104,105.8266", "--json"]
    outcome = jobs.frmap("targets", folder / "scene.zarr", *places)
    assert [one["status"] for one in json.loads(outcome.out)] == ["outside", "weak"]
    assert "peak is weak" in outcome.err


def test_the_survey_of_the_scenes_date_is_used(scene, tmp_path):
    surveys = [
        ("moved", 70, 50, "2015-01-01", 7),
        ("moved", 30, 12, "2014-01-01T00:00:00.0000", 7),
        ("moved", 70, 50, "2013-01-01", 0),
        ("fallen", 30, 12, "2013-01-01", 7),
        ("fallen", 30, 12, "2014-06-01", 0),
        ("new", 30, 12, "2016-01-01", 7),
        ("bent", 30, 12, "2014-01-01", 4),
        ("beside", 35, 15, "2014-01-01", 7),
        ("absent", 70, 50, "2014-01-01", 7),
    ]
    path = tmp_path / "nisar.csv"
    path.write_text("\n".join(row(scene, *survey) for survey in surveys))
    with pytest.warns(frmap.FrmapWarning):
        found, *same = (
            frmap.point_targets(scene, **{name: path})
            for name in ("reflectors", "places", "pixels")
        )
    assert all(found.identical(other) for other in same)
    assert dict(zip(found["id"].values, found.status.values, strict=True)) == {
        "moved": "ok",
        "fallen": "out of service",
        "new": "not yet surveyed",
        "bent": "not for polarimetry",
        "beside": "shared peak",
        "absent": "weak",
    }
    np.testing.assert_array_equal(found["azimuth"][:4], [30, np.nan, np.nan, 30])
    records = json.loads(found.attrs["findings"])
    assert {record["code"]: record["values"] for record in records} == {
        "target-out-of-service": {"ids": "fallen", "count": 1},
        "target-not-yet-surveyed": {"ids": "new", "count": 1},
        "target-weak": {"ids": "absent", "count": 1, "threshold_db": 20},
        "target-shares-peak": {"ids": "beside", "count": 1},
        "target-not-for-polarimetry": {"ids": "bent", "count": 1},
    }
    assert found.attrs["warnings"] == "\n".join(record["text"] for record in records)


def test_warnings_are_raised_at_the_caller_logged_and_kept(scene, tmp_path, caplog):
    rows = [row(scene, "Peña", 30, 12), row(scene, "{ids}", 900, 12), row(scene, "b", 950, 12)]
    (tmp_path / "list.csv").write_bytes("\n".join(rows).encode("cp1252"))
    empty = scene.where(scene.azimuth > 70)
    with caplog.at_level("INFO", "frmap"), pytest.warns(frmap.FrmapWarning) as raised:
        found = frmap.point_targets(empty, reflectors=tmp_path / "list.csv")
    records = json.loads(found.attrs["findings"])
    assert [(record["code"], record["values"]) for record in records] == [
        ("list-encoding-guessed", {"file": "list.csv"}),
        ("target-outside", {"ids": "{ids}, b", "count": 2}),
        ("target-without-data", {"ids": "Peña", "count": 1}),
    ]
    assert [str(warning.message) for warning in raised] == found.attrs["warnings"].splitlines()
    assert {warning.filename for warning in raised} == {__file__}
    assert "warning [target-outside] Outside the scene: {ids}, b." in caplog.text


def test_a_sound_target_has_no_findings(scene):
    assert frmap.point_targets(scene, [30, 12]).attrs == {"warnings": "", "findings": "[]"}


def test_a_list_of_another_site_is_no_error(scene, tmp_path):
    (tmp_path / "far.csv").write_text("CR03,36.1,-98.9,0,170,12,2.4")
    with pytest.warns(frmap.FrmapWarning, match="Outside the scene: CR03"):
        assert frmap.point_targets(scene, reflectors=tmp_path / "far.csv").faraday.isnull().all()
