"""Real clusters: a scheduler and worker processes on loopback."""

import socket
import threading
import time

import cloudpickle
import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, SchedulerPlugin, Security

from frmap import open_result, open_scene, retrieve, simulate
from frmap.cli.session import ClusterFlags
from frmap.pixels.mapped import MappedRaster
from frmap.scene import strips
from frmap.scene.dataset import make_scene
from frmap.scene.metadata import Metadata
from frmap.storage.hdf5.file import Hdf5File
from tests import workers
from tests.browser import browser_page
from tests.jobs import frmap, in_child, mount_privately, names, rotated
from tests.products import nisar, rasters
from tests.workers import LOOPBACK, cluster_of


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(strips, "_STREAMED_PIXELS", 100 * 200)
    return tmp_path


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    channels = {name: plane.values for name, plane in rotated(shape=(1000, 200)).items()}
    return rasters.write(tmp_path_factory.mktemp("scene"), channels, driver="VRT")


def test_a_cluster_gives_the_local_result_though_a_worker_is_killed(scene, here, monkeypatch):
    run = ["run", scene, "--no-report", "-o"]
    frmap(*run, "local").succeeded()
    channels = {name: plane.values for name, plane in rotated().items()}
    product = nisar.write(here, channels, Metadata.from_attrs(simulate((120, 100)).attrs))
    frmap("correct", product, "--angle", 3, "-o", "local.h5").succeeded()

    file = here / "scheduler.json"
    with (
        cluster_of(None, "dies on finishing", scheduler_file=str(file)) as (join, _, processes),
        monkeypatch.context() as patch,
    ):
        # This process is the client, and cannot read a pixel now.
        patch.delattr(MappedRaster, "read")
        patch.delattr(Hdf5File, "read")
        patch.delattr("frmap.formats.nisar.writer.write_rslc")
        frmap(*run, "distant", "--scheduler-file", file).succeeded()
        assert [process.is_alive() for process in processes] == [True, False]
        frmap("convert", scene, "-o", "copy.zarr", *join).succeeded()
        frmap("correct", product, "--angle", 3, "-o", "distant.h5", *join).succeeded()
    xr.testing.assert_identical(open_result("distant"), open_result("local"))
    xr.testing.assert_equal(open_scene("copy.zarr"), open_scene(scene))
    xr.testing.assert_equal(open_scene("distant.h5"), open_scene("local.h5"))


def test_the_graph_of_a_full_scene_is_small(here, monkeypatch):
    monkeypatch.undo()
    (here / "config.txt").write_text("Nrow\n23210\n---------\nNcol\n7384\n")
    for name in ("s11", "s12", "s21", "s22"):
        with (here / f"{name}.bin").open("wb") as sparse:
            sparse.truncate(23210 * 7384 * 8)

    def stop(graph, keys, **_):
        if any("covariance" in str(key) for key in graph):
            raise NotImplementedError(len(graph), len(cloudpickle.dumps(graph)))
        return dask.get(graph, keys)

    # The sample of these zeros would otherwise be taken again.
    monkeypatch.setattr("frmap.retrieval.preparation._LEAST_VALID_SHARE", 0)
    with dask.config.set(scheduler=stop), pytest.raises(NotImplementedError) as sent:
        retrieve(open_scene(here), pauli=True)
    tasks, size = sent.value.args
    assert 4 < tasks < 20 + 8 * dask.system.CPU_COUNT
    assert size < 200_000 * max(dask.system.CPU_COUNT / 4, 1)


def test_a_scheduler_that_is_not_there(scene, here):
    run = ["run", scene, "--wait", 0.2]
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        frmap(*run, "--scheduler", address).refused(address, "no Dask scheduler")
        ours.listen()
        frmap(*run, "--scheduler", address).refused(address, "no Dask scheduler")
    frmap(*run, "--scheduler-file", "none.json").refused("none.json", "cannot be read")
    assert names(here) == []


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ((), "has had no worker for 0.3 s"),
        ((None, "no frmap"), "this worker does not have frmap"),
        (("old frmap",), "this worker has frmap 0.0.1"),
        (("dies on starting",), "has had no worker"),
    ],
)
def test_a_cluster_that_cannot_work(scene, here, faults, cause):
    with cluster_of(*faults) as (join, _, _):
        frmap("run", scene, *join, "--wait", 0.3).refused(cause)
        assert names(here) == []
        frmap("batch", scene, "-o", "out", *join, "--wait", 0.3).refused(cause)


def test_workers_that_keep_dying(scene, here):
    with cluster_of(*["dies on starting"] * 2, allowed_failures=1) as (join, _, _):
        frmap("run", scene, "--subset", ":100,:", *join).refused("workers died again and again")
    assert names(here) == []


def test_a_scheduler_that_goes_away(scene, here):
    class Closing(SchedulerPlugin):
        def update_graph(self, scheduler, **_):
            scheduler.loop.add_callback(scheduler.close)

    impatient = dask.config.set({"distributed.comm.timeouts.connect": 1})  # for our own clean-up
    with impatient, cluster_of(None) as (join, cluster, _):
        cluster.scheduler.add_plugin(Closing())
        frmap("run", scene, *join, "--wait", 1).refused("connection to the scheduler was lost")
    assert names(here) == []


def test_paths_that_a_worker_cannot_see(scene, here):
    (private := here / "private").mkdir()
    in_child(mount_privately, private)
    frmap("convert", scene, "-o", private / "a.zarr").succeeded()
    with cluster_of(None, "private folder", folder=private) as (join, _, _):
        frmap("run", private / "a.zarr", *join).refused("a.zarr: the worker", "cannot see")
        frmap("convert", scene, "-o", private / "b", *join).refused("/b: the worker", "cannot see")
    assert (names(here), names(private)) == (["private"], ["a.zarr"])


def test_dasks_tls_settings_are_used(scene, here):
    keys = Security.temporary()
    (here / "cert.pem").write_text(keys.tls_client_cert)
    (here / "key.pem").write_text(keys.tls_client_key)
    tls = {"ca-file": "cert.pem", "client": {"cert": "cert.pem", "key": "key.pem"}}
    options = {"security": keys, "scheduler_kwargs": {"dashboard": False}, **LOOPBACK}
    with LocalCluster(n_workers=1, processes=False, protocol="tls://", **options) as cluster:
        run = ["run", scene, "--no-report", "--wait", 5, "--scheduler", cluster.scheduler_address]
        frmap(*run).refused("TLS")
        with dask.config.set({f"distributed.comm.tls.{key}": tls[key] for key in tls}):
            assert "10.00" in frmap(*run).succeeded()


def test_the_local_cluster_keeps_to_loopback(scene, here):
    listening, touched = in_child(workers.hosts_touched_by, "convert", scene, "-o", here / "a")
    assert listening == ["127.0.0.1"] * 4
    assert touched == {"127.0.0.1"}


def test_the_dashboard_shows_named_tasks_and_asks_nothing_of_the_internet(scene, here):
    def keep_working():
        while not seen.is_set():
            retrieve(open_scene(scene))

    bars = """() => (window.Bokeh?.documents ?? []).flatMap(page => [...page.all_models])
        .filter(model => model.data?.["show-name"]).flatMap(model => [...model.data.name])"""
    seen, requests, shown = threading.Event(), [], set()
    with browser_page() as page, ClusterFlags().session(None) as watch:
        page.on("request", lambda request: requests.append(request.url))
        page.goto(watch.client.dashboard_link)
        (working := threading.Thread(target=keep_working)).start()
        try:
            deadline = time.monotonic() + 90
            while not shown >= {"covariance", "boxcar"}:
                assert time.monotonic() < deadline, shown
                shown |= set(page.evaluate(bars))
        finally:
            seen.set()
            working.join()
        page.goto(watch.client.dashboard_link.replace("status", "info/main/workers.html"))
    assert {url.split("/")[2].split(":")[0] for url in requests if url[:4] == "http"} == {
        "127.0.0.1"
    }


def test_the_clusters_threads_decide_the_strips():
    source = strips.HeldPixels([np.broadcast_to(np.complex64(0), (23210, 7384))] * 4)
    scene, counts = make_scene(source, Metadata()), []
    for threads in (1, 12):
        options = LOOPBACK | {
            "protocol": "tcp",
            "processes": False,
            "n_workers": 1,
            "threads_per_worker": threads,
        }
        with LocalCluster(**options) as cluster, Client(cluster):
            counts.append(len(strips.map_strips(scene, print, "none", reduces=True).edges) - 1)
    assert counts == [4, 24]
