"""Batches on a scheduler and worker processes on loopback, and what may befall those."""

import json
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from dask.utils import key_split
from distributed import Client, get_task_stream

from frmap import run_batch
from frmap.batch import job
from frmap.cli import batch as command
from frmap.cluster import checks
from frmap.cluster.thread_scheduler import computing_with
from tests import workers
from tests.jobs import child, contents, frmap, in_child, mount_privately, names, rotated
from tests.products import rasters
from tests.workers import cluster_of

# The other scenes here are no longer than one such strip.
SHORT_STRIPS = "import frmap.scene.strips as s; s._STREAMED_PIXELS = s._REDUCED_PIXELS = 12_000"
PASS = """frequency_hz = 1.27e9
time = "2014-11-02T05:00"
latitude = 50
longitude = 10
incidence = 30
altitude = 630
range_spacing = 9
azimuth_spacing = 3
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def write_scenes(folder, *labels):
    for angle, label in enumerate(labels, 1):
        channels = {name: plane.values for name, plane in rotated(angle).items()}
        rasters.write(folder / label, channels, driver="VRT")
    return ["batch", folder / "*", "--no-report", "-o"]


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    """The command for four scenes, less its output, and what it writes on the local cluster."""
    folder = tmp_path_factory.mktemp("batch")
    words = write_scenes(folder / "in", *"abcd")
    frmap(*words, folder / "out").succeeded()
    return words, contents(folder / "out")


@pytest.fixture(scope="module")
def private(tmp_path_factory):
    """In place of this folder, the shared workers see an empty one of their own."""
    return tmp_path_factory.mktemp("private")


@pytest.fixture(scope="module")
def two_workers(private):
    try:
        in_child(mount_privately, private)
        fault = "private folder"
    except pytest.skip.Exception:
        fault = None
    with cluster_of(fault, fault, folder=private) as (join, _, _):
        yield join, bool(fault)


@pytest.fixture
def join(two_workers):
    return two_workers[0]


@pytest.fixture
def hidden(two_workers, private, request):
    if not two_workers[1]:
        pytest.skip("this system allows no private mounts")
    (folder := private / request.node.name).mkdir()
    return folder


@pytest.fixture
def idle_client(batch, monkeypatch):
    """This process can neither open a scene, nor fit or write one."""
    for name in ("retrieve", "write_result"):
        monkeypatch.delattr(job, name)
    monkeypatch.delattr("frmap.formats.opening.open_scene")


def test_the_workers_do_all_of_a_scene_and_give_the_local_files(batch, join, here, idle_client):
    words, wanted = batch
    outcome = frmap(*words, "out", *join, "--verbose")
    assert "4 mapped" in outcome.succeeded()
    assert contents(here / "out") == wanted
    assert outcome.err.count(": Fitting the map\n") == 4
    assert "\nc: Fitting the map\n" in outcome.err
    assert "4 finished earlier" in frmap(*words, "out", *join).succeeded()


def test_workers_that_cannot_see_the_output_send_their_files(batch, join, hidden, idle_client):
    words, wanted = batch
    frmap(*words, hidden, *join).succeeded()
    assert contents(hidden) == wanted
    next(hidden.glob("b-*/result.zarr/faraday/c/0/0")).unlink()
    assert "1 mapped, 3 finished earlier" in frmap(*words, hidden, *join).succeeded()
    assert contents(hidden) == wanted


def test_a_relative_path_of_the_settings_reaches_the_workers(join, here, idle_client):
    (here / "pass.toml").write_text(PASS)
    words = write_scenes(here / "in", "a")
    assert "TECU" in frmap(*words, "out", *join, "--metadata", "pass.toml").succeeded()


def test_the_client_takes_over_a_scene_whose_settings_only_it_can_see(join, here, hidden):
    (hidden / "pass.toml").write_text(PASS)
    words = write_scenes(here / "in", "a")
    write_scenes(hidden, "b")
    outcome = frmap(*words, "out", hidden / "b", *join, "--metadata", hidden / "pass.toml")
    assert (outcome.status, outcome.out.count("TECU")) == (1, 1)
    assert outcome.err.count("fitted and written by this process") == 1
    assert "cannot see this path" in outcome.err


def test_many_scenes_are_one_task_each_and_a_single_one_spreads_out(batch, join, here):
    def workers_by_task(scenes, folder):
        with get_task_stream(client) as stream:
            assert set(run_batch(scenes, folder, report=False)["status"]) == {"ok"}
        tasks = [(key_split(task["key"]), task["worker"]) for task in stream.data]
        return [[at for name, at in tasks if name == wanted] for wanted in ("scene", "covariance")]

    channels = {name: plane.values for name, plane in rotated(shape=(1600, 100)).items()}
    rasters.write(here / "long", channels, driver="VRT")
    with Client(join[1]) as client:
        scenes, pixels = workers_by_task(batch[0][1], "many")
        client.run(exec, SHORT_STRIPS)
        (home,), helpers = workers_by_task("long", "one")
    assert len(set(scenes)) == 2
    # Only the last of the four may have found the other worker idle.
    assert len(pixels) < len(scenes) == 4
    assert set(helpers) - {home}


def test_a_frozen_worker_is_dropped_and_the_others_go_on(batch, here):
    words, wanted = batch
    impatient = dask.config.set({"frmap.worker-silence": "3s"})
    with impatient, cluster_of(None, None, "freezes") as (join, _, processes):
        # One is frozen before the first question, and the other in the middle of a scene.
        os.kill(processes[0].pid, signal.SIGSTOP)
        outcome = frmap(*words, "out", *join)
    assert "4 mapped" in outcome.succeeded()
    assert outcome.err.count("has not answered for 3 s, and is dropped") == 2
    assert contents(here / "out") == wanted


def test_a_scene_that_kills_workers_fails_alone(here):
    words = write_scenes(here / "in", "a-poison", "b", "c", "d", "e")
    with cluster_of(*["dies of poison"] * 3, allowed_failures=0) as (join, _, _):
        outcome = frmap(*words, "out", *join)
    assert "4 mapped, 0 finished earlier, 1 failed" in outcome.out
    assert "a-poison: " in outcome.err
    assert "workers died again and again" in outcome.err


def test_a_scheduler_that_is_killed_stops_the_batch(batch, here, monkeypatch):
    (words, wanted), file = batch, here / "scheduler.json"
    with child(workers.schedule, file) as scheduler:
        while not (file.exists() and file.read_text().endswith("}")):
            time.sleep(0.01)
        address = json.loads(file.read_text())["address"]
        with child(workers.serve, address), monkeypatch.context() as patch:
            patch.setattr(command, "say", lambda line: (scheduler.kill(), scheduler.join()))
            patch.delattr(job, "retrieve")
            joining = "--scheduler", address, "--wait", 3600, "--in-flight", 1
            frmap(*words, "out", *joining).refused("connection to the scheduler was lost")
    assert [name[:2] for name in names(here / "out")] == ["a-", "fr"]
    assert "3 mapped, 1 finished earlier" in frmap(*words, "out").succeeded()
    assert contents(here / "out") == wanted


def test_a_long_wait_for_workers_is_announced_once(batch, monkeypatch):
    monkeypatch.setattr(checks, "_SILENT_WAIT_S", 0.1)
    with cluster_of() as (join, _, _):
        notice, error = frmap(*batch[0], "out", *join, "--wait", 0.6).err.splitlines()
    assert notice == "The cluster has no worker. Waiting for one, for up to 0.6 s."
    assert "has had no worker" in error


def test_a_threads_choice_of_scheduler_leaves_other_threads_theirs():
    task = dask.delayed(abs)(-1)
    with dask.config.set(scheduler=lambda graph, keys, **_: ["the user's"]):
        with computing_with(lambda graph, keys, **_: ["chosen"]), ThreadPoolExecutor() as other:
            assert (task.compute(), other.submit(task.compute).result()) == ("chosen", "the user's")
        assert task.compute() == "the user's"
