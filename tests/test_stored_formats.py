"""What earlier releases stored still opens. Each sample is a simulated scene of 25 TECU."""

import csv
import json
import shutil
from pathlib import Path

import fsspec
import numpy as np
import pytest

import frmap
from frmap.batch.scene_output import read_stamp
from frmap.storage.locations import location_of
from tests.jobs import contents

STORED = Path(__file__).parent / "stored"
VERSIONS = sorted(STORED.iterdir())


@pytest.mark.parametrize("name", ["scene.zarr", "scene.tif"])
@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_stored_scene_and_its_result_still_belong_together(folder, name):
    scene, stored = frmap.open_scene(folder / name), frmap.open_result(folder / "result")
    fresh = frmap.retrieve(scene, window=4, step=4)
    for variable in ("estimate", "latitude", "longitude"):
        np.testing.assert_allclose(fresh[variable], stored[variable], atol=1e-4, rtol=0)
    assert float(stored.vtec.mean()) == pytest.approx(25, abs=1)
    residual = frmap.estimate(frmap.correct(scene, stored), window=24, step=24)
    assert residual.estimate.values.item() == pytest.approx(0, abs=0.1)


def stored_rows(batch):
    return list(csv.DictReader((batch / "results.csv").read_text().splitlines()))


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_stored_batch_still_opens(folder):
    row = stored_rows(folder / "batch")[0]
    result = folder / "batch" / row["folder"]
    assert float(frmap.open_result(result).vtec.mean()) == pytest.approx(25, abs=1)
    assert read_stamp(location_of(folder / "batch" / "frmap-batch.json"))
    for name, size in read_stamp(location_of(result / "batch.json"))["files"].items():
        assert (result / name).stat().st_size == size


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_rerun_into_a_stored_batch_loses_nothing(folder, tmp_path, request):
    def rerun(scenes):
        return frmap.run_batch(scenes, batch, window=4, step=4, report=False)

    # Its scenes were at memory://data, so their folders have the same names on any machine.
    memory = fsspec.filesystem("memory")
    memory.put(str(folder / "scene.zarr"), "/data/scene.zarr", recursive=True)
    request.addfinalizer(lambda: memory.rm("/data", recursive=True))
    batch = shutil.copytree(folder / "batch", tmp_path / "batch")
    rows, before = stored_rows(batch), contents(batch)
    result = batch / rows[0]["folder"]

    rerun(folder / "scene.tif")
    assert contents(result) == contents(folder / "batch" / result.name)

    table = rerun([row["input"] for row in rows])
    assert (list(table["status"]), table["folder"][0]) == (["ok", "failed"], result.name)
    assert table["mean_vtec_tecu"][0] == pytest.approx(float(rows[0]["mean_vtec_tecu"]), abs=0.5)
    assert stored_rows(batch)[0].keys() >= rows[0].keys()
    assert json.loads((result / "batch.json").read_text())["frmap_version"] == frmap.__version__
    after = contents(batch)
    assert after.keys() >= before.keys()
    rerun([row["input"] for row in rows])
    assert contents(batch) == after


@pytest.fixture(scope="module")
def layer():
    """Release 0fbca4f's scene of a layer at 300 km through an imperfect radar, its result, and
    the scene as that release corrected it with every option.
    """
    folder = STORED / "v1-0fbca4f" / "layer"
    scenes = [frmap.open_scene(folder / name) for name in ("scene.zarr", "corrected.zarr")]
    return *scenes, frmap.open_result(folder / "result")


def test_a_stored_result_at_a_layer_still_corrects_its_scene_as_it_did(layer):
    scene, stored, result = layer
    corrected = frmap.correct(scene, result, calibrate=True, phase=True, delay=True)
    for name in ("hh", "hv", "vh", "vv"):
        difference = abs(corrected[name] - stored[name]) ** 2
        assert float(difference.mean() / (abs(stored[name]) ** 2).mean()) < 1e-4
    for name in ("removed_faraday_deg", "removed_phase_rms_rad", "removed_delay_m"):
        assert corrected.attrs[name] == pytest.approx(stored.attrs[name], rel=1e-3)


def test_a_stored_corrected_scene_is_still_known_as_corrected(layer):
    _, stored, result = layer
    with pytest.raises(frmap.FrmapError, match="before a correction"):
        frmap.correct(stored, result)
    with pytest.warns(frmap.FrmapWarning) as caught:
        again = frmap.retrieve(stored, window=(64, 8))
    assert any("already been removed" in str(warning.message) for warning in caught)
    assert float(again.faraday.mean()) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("path", sorted(STORED.glob("**/result")), ids=lambda p: p.parent.name)
def test_a_stored_result_is_saved_again_with_its_report_and_its_numbers(path, tmp_path):
    summary = frmap.save_result(frmap.open_result(path), tmp_path)
    for key, stored in json.loads((path / "summary.json").read_text()).items():
        if isinstance(stored, float) or key == "error_budget":
            assert summary[key] == pytest.approx(stored, rel=1e-4), key
        elif key in ("warnings", "notes", "calibration", "settings", "limited_by"):
            assert summary[key] == stored, key
    assert (tmp_path / "report.html").exists()
