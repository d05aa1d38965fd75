"""The terrain height from the option or the product to the result, and all that reads that."""

import hashlib
import json
from dataclasses import asdict, replace

import numpy as np
import pytest

import frmap
from frmap.batch.job import SceneJob, listings
from frmap.batch.listing import Entry
from frmap.cli import main
from frmap.errors import SceneError
from frmap.geometry.acquisition import PAPER_ALOS2
from frmap.scene.metadata import Metadata
from frmap.storage.input_paths import input_paths
from tests.products import uavsar
from tests.products.nisar_cubes import Flight, cartesian
from tests.products.sample import CHANNELS, METADATA

pytestmark = pytest.mark.filterwarnings("ignore::frmap.FrmapWarning")

QUICK = {"window": 10, "self_calibrate": None, "focus": "ground"}
PLACE = {"latitude": 33.0, "longitude": 88.0, "incidence": 30.0, "altitude": 700.0}


@pytest.fixture(scope="module")
def scene():
    coarse = replace(PAPER_ALOS2, range_spacing=100.0, azimuth_spacing=100.0)
    return frmap.simulate((100, 60), vtec=[[20, 30], [25, 35]], acquisition=coarse, snr_db=40)


@pytest.fixture(scope="module")
def high(scene):
    return frmap.retrieve(scene, terrain_height=4000, **QUICK)


def test_a_geocoded_phase_screen_lies_on_the_terrain(scene, high):
    screen = frmap.geocode(high, at="ground")["phase_screen"]
    flight = Flight(Metadata.from_attrs(scene.attrs))
    for row, column in ((2, 2), (9, 5), (15, 8)):
        cell = high["phase_screen"][row, column]
        x, y = flight.place(cell["azimuth"].item(), cell["range"].item(), 4000)
        assert screen.sel(x=x, y=y, method="nearest").item() == cell.item()


def test_the_option_replaces_the_scenes_own_height(scene, high):
    stated = scene.assign_attrs(terrain_height_m=4000.0)
    np.testing.assert_array_equal(frmap.retrieve(stated, **QUICK)["longitude"], high["longitude"])
    level = frmap.retrieve(stated, terrain_height=0, **QUICK)
    np.testing.assert_array_equal(level["longitude"], frmap.retrieve(scene, **QUICK)["longitude"])
    assert (level.attrs["terrain_height_m"], high.attrs["terrain_height_m"]) == (0, 4000)
    assert "terrain_height_m" not in scene.attrs


def test_predictions_follow_the_height(scene, high):
    predicted = frmap.predict(scene, terrain_height=4000) - frmap.predict(scene)
    retrieved = high["pierce_longitude"] - frmap.retrieve(scene, **QUICK)["pierce_longitude"]
    assert predicted["pierce_longitude"].item() == pytest.approx(retrieved.mean().item(), rel=0.01)
    assert retrieved.min() > 0.02
    place = {"lat": 0, "lon": 0, "time": "2014-11-02T17:00", "frequency": 1e9, "incidence": 30}
    # The ray lies in the equator's plane, where the Earth is a circle.
    zenith = np.degrees(np.arcsin(0.5 * (6378.137 + 4) / (6378.137 + 350)))
    assert frmap.predict(**place, terrain_height=4000)["zenith"].item() == pytest.approx(zenith)


def test_a_target_without_a_height_lies_on_the_terrain(scene):
    longitude, latitude = Flight(Metadata.from_attrs(scene.attrs)).place(50, 10, 4000)
    stated = scene.assign_attrs(terrain_height_m=4000.0)
    found = frmap.point_targets(stated, places=[(latitude, longitude)], search=0)
    assert (found["azimuth"].item(), found["range"].item()) == (50, 10)


def test_a_result_corrects_its_pass_described_at_another_height_but_no_other_pass(scene):
    result = frmap.retrieve(frmap.with_acquisition(scene, **PLACE), **QUICK)
    raised = frmap.with_acquisition(scene, **PLACE, terrain_height=4000)
    assert raised.attrs["near_range_m"] < result.attrs["near_range_m"] - 4000
    assert frmap.correct(raised, result).attrs["faraday_corrected"]
    with pytest.raises(SceneError, match="another scene"):
        frmap.correct(frmap.with_acquisition(raised, time="2014-11-02T18:00"), result)


def test_commands(scene, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frmap.save_scene(scene, "scene.zarr")
    described = ["scene.zarr", "--lat", "33", "--lon", "88", "--terrain-height"]
    assert main(["run", *described, "4000", "-o", "out", "--window", "20", "--no-report"]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["terrain_height_m"] == 4000
    centre = cartesian(summary["longitude"], summary["latitude"], 0)
    assert np.linalg.norm(centre - cartesian(88, 33, 0)) < 1

    assert main(["correct", *described, "100", "--from", "out", "-o", "new.zarr"]) != 0
    assert "made for 4000 m" in capsys.readouterr().err
    assert main(["correct", *described, "4000", "--from", "out", "-o", "new.zarr"]) == 0
    for command, height in (
        (["info", "new.zarr"], 4000),
        (["predict", "new.zarr", "--terrain-height", "-400"], -400),
    ):
        capsys.readouterr()
        assert main([*command, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["terrain_height_m"] == height


def test_a_batch_keeps_its_released_fingerprint_unless_a_height_is_given(tmp_path):
    path = uavsar.write(tmp_path, CHANNELS, METADATA)
    path.write_text(f"{path.read_text()}Average Terrain Height (m) = 1722\n")
    opened = frmap.open_scene(path)

    def fingerprint(**settings):
        options = {"opening": None, "report": False, "netcdf": False, "overwrite": False}
        job = SceneJob(open=frmap.open_scene, settings=frmap.Settings(**settings), **options)
        return job._fingerprint(Entry(str(path)), opened)

    attrs, settings = dict(opened.attrs), asdict(frmap.Settings())
    del attrs["source"], attrs["terrain_height_m"]
    for later in ("terrain_height", "angle_offset"):
        settings.pop(later, None)
    inputs, choices = listings(input_paths(opened)), (settings, None, False, False)
    parts = frmap.__version__, inputs, (attrs, dict(opened.sizes)), [], choices
    released = hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()
    assert fingerprint() == released
    assert fingerprint(terrain_height=0) != released
