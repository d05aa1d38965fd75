"""The cache keeps to its limit, and never removes what a scene reads."""

import os
import subprocess
import sys
import time

import pytest

import frmap
from frmap import open_scene
from tests.jobs import child, rotated
from tests.products import biomass, ceos, dimap, netcdf, nisar, polsarpro, rasters, saocom, uavsar
from tests.products.sample import acquisition, assert_pixels, noise
from tests.remote.archive import PIXELS, granule, hold_for_ever, refusal, zipped


@pytest.fixture(autouse=True)
def no_collection(request, monkeypatch):
    """A full collection takes long in a large process, and only a batch should need one."""
    if "batch" not in request.node.name:
        monkeypatch.setattr("frmap.storage.cache_limit.gc.collect", lambda: None)


def copies(cache):
    return sorted(folder.name.partition("-")[0] for folder in cache.iterdir())


def archive(folder, name):
    """It unpacks to about 0.25 MB."""
    return zipped(granule(folder / name, noise((96, 80), seed=ord(name))).parent, folder / name)


def test_the_copies_used_longest_ago_go_first(tmp_path, cache, monkeypatch):
    monkeypatch.setenv("FRMAP_CACHE_LIMIT_GB", "0.0006")
    paths = {name: archive(tmp_path, name) for name in "abc"}
    (cache / "mine").mkdir(parents=True)
    for name in "abac":
        open_scene(paths[name]).compute()
        time.sleep(0.02)
    assert copies(cache) == ["a", "c", "mine"]


@pytest.mark.parametrize(
    "writer", [biomass, ceos, dimap, netcdf, nisar, polsarpro, rasters, saocom, uavsar, None]
)
def test_a_copy_stays_as_long_as_its_scene(tmp_path, cache, monkeypatch, writer):
    monkeypatch.setenv("FRMAP_CACHE_LIMIT_GB", "0")
    if writer:
        writer.write(tmp_path / "a", PIXELS, acquisition(look_side="left"))
    else:
        frmap.save_scene(open_scene(granule(tmp_path / "nisar")), tmp_path / "a")
    part = open_scene(zipped(tmp_path / "a", tmp_path / "a")).isel(azimuth=slice(5))
    open_scene(archive(tmp_path, "b"))
    assert_pixels(part, {name: pixels[:5] for name, pixels in PIXELS.items()}, atol=1e-5)
    del part
    open_scene(archive(tmp_path, "c"))
    assert copies(cache) == ["c"]


def test_a_worker_holds_a_copy_until_it_is_killed(tmp_path, cache, monkeypatch):
    monkeypatch.setenv("FRMAP_CACHE_LIMIT_GB", "0")
    scene, flag = open_scene(archive(tmp_path, "a")), tmp_path / "flag"
    with child(hold_for_ever, scene, flag) as worker:
        while not flag.exists() and worker.is_alive():
            time.sleep(0.01)
        del scene
        open_scene(archive(tmp_path, "b"))
        assert copies(cache) == ["a", "b"]
    open_scene(archive(tmp_path, "c"))
    assert copies(cache) == ["c"]


def test_another_machine_keeps_its_copy_for_a_day(tmp_path, cache, monkeypatch):
    monkeypatch.setenv("FRMAP_CACHE_LIMIT_GB", "0")
    open_scene(archive(tmp_path, "a"))
    (mark := cache.parent / "claims" / f"{next(cache.iterdir()).name}.elsewhere").touch()
    os.utime(mark, (earlier := time.time() - 23 * 3600, earlier))
    open_scene(archive(tmp_path, "b"))
    assert (copies(cache), mark.stat().st_mtime) == (["a", "b"], pytest.approx(earlier, abs=1))
    os.utime(mark, (0, 0))
    open_scene(archive(tmp_path, "c"))
    assert copies(cache) == ["c"]


def test_a_batch_of_zips_keeps_only_those_in_flight(tmp_path, cache, monkeypatch):
    monkeypatch.setenv("FRMAP_CACHE_LIMIT_GB", "0")
    for seed, name in enumerate("abc"):
        frmap.save_scene(rotated(seed=seed), tmp_path / name, format="polsarpro")
        zipped(tmp_path / name, tmp_path / name)
    table = frmap.run_batch(tmp_path / "*.zip", tmp_path / "out", in_flight=1, report=False)
    assert list(table["status"]) == ["ok"] * 3
    assert copies(cache) == ["c"]


def test_the_limit_holds_when_a_program_ends(tmp_path, cache):
    script = "import sys, frmap; scene = frmap.open_scene(sys.argv[1])"
    environment = os.environ | {"FRMAP_CACHE_LIMIT_GB": "0"}
    subprocess.run(
        [sys.executable, "-c", script, archive(tmp_path, "a")], env=environment, check=True
    )
    assert copies(cache) == []


@pytest.mark.parametrize("limit", ["-1", "nan", "20 GB"])
def test_a_bad_limit(tmp_path, monkeypatch, limit):
    monkeypatch.setenv("FRMAP_CACHE_LIMIT_GB", limit)
    assert "a number of gigabytes" in refusal(lambda: open_scene(archive(tmp_path, "a")))
