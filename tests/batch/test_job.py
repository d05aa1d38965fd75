import csv
import errno
import gc
import json
import os
import signal
import threading
import warnings
import zipfile

import numpy as np
import psutil
import pytest
import xarray as xr

from frmap import Settings, open_scene, save_scene, simulate
from frmap.batch import job, run_batch
from frmap.batch.listing import Entry
from frmap.cli import batch as command
from frmap.errors import OutputError
from frmap.storage import archive
from tests.jobs import contents, frmap, names, rotated, stored
from tests.products import rasters


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def mapped(monkeypatch):
    """The names of the scenes whose pixels were read."""

    def noted(scene, **options):
        seen.append(scene.attrs["source"].rpartition("/")[2])
        return retrieve(scene, **options)

    seen, retrieve = [], job.retrieve
    monkeypatch.setattr("frmap.batch.job.retrieve", noted)
    return seen


def table(folder):
    with (folder / "results.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def loose(folder, scene):
    channels = {name: plane.values for name, plane in scene.items()}
    return rasters.write(folder, channels, driver="VRT")


def test_fifty_scenes_with_three_broken(here, monkeypatch):
    for number in range(50):
        scene = rotated(number - 24.5, (100, 100), seed=number)
        broken = {7: scene.drop_vars("vh"), 21: scene.assign(vh=scene["hv"])}
        loose(here / "in" / f"{number:02}", broken.get(number, scene))
    os.truncate(max((here / "in" / "40").iterdir(), key=lambda file: file.stat().st_size), 999)

    def measuring(line):
        if line.startswith(("[15/", "[50/")):
            gc.collect()
            held = sum(type(item) is xr.Dataset for item in gc.get_objects())
            memory.append((held, psutil.Process().memory_info().rss))

    memory, filters = [], list(warnings.filters)
    monkeypatch.setattr(command, "say", measuring)
    outcome = frmap("batch", "in/*", "-o", "out", "--no-report")

    rows = table(here / "out")
    errors = {row["scene"]: row["error"] for row in rows if row["status"] == "failed"}
    assert (outcome.status, outcome.err.count("Failed: "), len(errors)) == (1, 3, 3)
    for name, cause in {"07": "lacks vh", "21": "symmetrised", "40": "truncated"}.items():
        assert cause in errors[name]
    angles = {row["scene"]: float(row["mean_faraday_deg"]) for row in rows if row["folder"]}
    assert angles == pytest.approx({name: int(name) - 24.5 for name in angles}, abs=0.05)
    assert len(angles) == len(list((here / "out").glob("*/summary.json"))) == 47
    datasets, resident = np.subtract(memory[-1], memory[0])
    assert datasets < 10
    assert resident < 30e6
    assert warnings.filters == filters


def test_a_rerun_redoes_only_what_changed(here, mapped):
    def rerun(**options):
        mapped.clear()
        frame = run_batch(["a.zarr", "b"], "out", report=False, **options)
        assert list(frame["status"]) == ["ok", "ok"]
        return sorted(name[0] for name in mapped)

    stored(rotated(1), here / "a.zarr")
    loose(here / "b", rotated(2))
    assert rerun() == ["a", "s"]
    first = contents(here / "out")
    assert rerun() == []
    assert contents(here / "out") == first
    stored(rotated(3), here / "a.zarr")
    assert rerun() == ["a"]
    max((here / "b").glob("*VV*"), key=lambda file: file.stat().st_size).touch()
    assert rerun() == ["s"]
    folder = here / "out" / table(here / "out")[0]["folder"]
    (folder / "result.zarr" / "faraday" / "c" / "0" / "0").unlink()
    assert rerun() == ["a"]
    assert rerun(angle_offset=0) == []
    assert rerun(angle_offset=0.5) == ["a", "s"]
    assert rerun(sigmas=4) == rerun(sigmas=4, overwrite=True) == ["a", "s"]
    assert rerun(sigmas=4, open_options={"swap_cross_pol": True}) == ["a", "s"]
    assert float(table(here / "out")[0]["mean_faraday_deg"]) == pytest.approx(-3, abs=0.05)


def test_a_users_file_in_a_result_folder_is_safe(here):
    stored(rotated(), here / "a.zarr")
    notes = here / "out" / run_batch("a.zarr", "out", report=False)["folder"][0] / "notes.txt"
    notes.write_text("mine")
    assert run_batch("a.zarr", "out", report=False)["status"][0] == "ok"
    assert "something other" in run_batch("a.zarr", "out", report=False, sigmas=2)["error"][0]
    assert notes.exists()


def test_a_finished_zip_is_not_unpacked_again(here, monkeypatch):
    monkeypatch.setenv("FRMAP_CACHE", str(here / "cache"))
    with zipfile.ZipFile(here / "a.zip", "w") as packed:
        for file in loose(here / "a", rotated()).iterdir():
            packed.write(file, file.name)
    run_batch("a.zip", "out", report=False)
    monkeypatch.delattr(archive, "unpack")
    assert run_batch("a.zip", "out", report=False)["status"][0] == "ok"


def test_a_full_disk_stops_the_batch_at_once(here, mapped, monkeypatch):
    def filling(result, folder, **options):
        if len(mapped) > 1:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write_result(result, folder, **options)

    for number in range(4):
        loose(here / "in" / str(number), rotated())
    words, write_result = ("batch", "in/*", "-o", "out", "--no-report"), job.write_result
    with monkeypatch.context() as patch:
        patch.setattr(job, "write_result", filling)
        frmap(*words, "--in-flight", 1).refused("the disk is full", "finished scenes are kept")
    assert len(mapped) == 2
    assert "3 mapped, 1 finished earlier" in frmap(*words).succeeded()


def test_the_fingerprint_of_the_last_release_still_holds(here, monkeypatch):
    """Release 0fbca4f gave this hash for these default settings and this file."""
    (here / "a.zip").write_bytes(b"12345")
    os.utime(here / "a.zip", (1e9, 1e9))
    monkeypatch.setattr(job, "__version__", "0.2.0")
    options = {"opening": {}, "report": True, "netcdf": False, "overwrite": False}
    scene_job = job.SceneJob(open=open_scene, settings=Settings(), **options)
    assert scene_job._fingerprint(Entry(str(here / "a.zip")), None).startswith("6746dc2a6aac797f")


def test_newer_state_is_refused(here):
    stored(rotated(), here / "a.zarr")
    folder = here / "out" / run_batch("a.zarr", "out", report=False)["folder"][0]
    newer = json.dumps({"format_version": 99, "frmap_version": "9"})
    (folder / "batch.json").write_text(newer)
    assert "batch format 99" in run_batch("a.zarr", "out", report=False)["error"][0]
    (here / "out" / "frmap-batch.json").write_text(newer)
    with pytest.raises(OutputError, match="batch format 99"):
        run_batch("a.zarr", "out")


def test_scenes_are_in_flight_together_and_a_bug_stops_only_one(here, monkeypatch):
    def meeting(scene, **options):
        together.wait(60)
        if "bad" in scene.attrs["source"]:
            raise ZeroDivisionError("oops")
        return retrieve(scene, **options)

    together, retrieve = threading.Barrier(3), job.retrieve
    monkeypatch.setattr("frmap.batch.job.retrieve", meeting)
    for angle, folder in enumerate(("bad", "one", "two")):
        stored(rotated(angle), here / folder / "scene.zarr")
    frame = run_batch(["*/scene.zarr", "one/../two/scene.zarr"], "out", report=False)
    assert "unexpected ZeroDivisionError: oops" in frame["error"][0]
    assert list(frame["mean_faraday_deg"][1:]) == pytest.approx([1, 2], abs=0.05)
    # The name does not depend on which other scenes there are.
    assert run_batch("two/*", "out", report=False)["folder"][0] == frame["folder"][2]


def test_hostile_names_stay_text_and_outputs_are_not_taken_for_scenes(here):
    for name in ("=cmd|' calc'!A0.zarr", "<script>alert(1).zarr"):
        save_scene(simulate((100, 100), -5), here / name)
    for _ in range(2):
        assert "Check of simulation: " in frmap("batch", "*", "-o", ".", "--no-report").succeeded()
    rows = table(here)
    assert [row["scene"] for row in rows] == ["<script>alert(1).zarr", "'=cmd|' calc'!A0.zarr"]
    assert [row["folder"][:-11] for row in rows] == ["script_alert_1_", "cmd_calc_A0"]
    for row in rows:
        assert row["time"].startswith("2014-11-02T1")
        assert float(row["mean_faraday_deg"]) == pytest.approx(-5, abs=0.2)
    assert (here / "results.png").read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_batch_keeps_only_whole_results(here, monkeypatch):
    def interrupting(scene, **options):
        if scene.attrs["source"].endswith("1.zarr"):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)
        return retrieve(scene, **options)

    retrieve = job.retrieve
    monkeypatch.setattr("frmap.batch.job.retrieve", interrupting)
    for number in range(3):
        stored(rotated(), here / f"{number}.zarr")
    outcome = frmap("batch", "*.zarr", "-o", "out", "--no-report", "--in-flight", "1")
    assert (outcome.status, outcome.err.splitlines()[-1]) == (143, "Interrupted.")
    assert [name[:2] for name in names(here / "out")] == ["0-", "fr"]
    assert not [thread for thread in threading.enumerate() if "frmap" in thread.name]
