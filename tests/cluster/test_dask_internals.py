"""The few uses of Dask's internals: that they still take effect, and that a run can do without."""

from types import SimpleNamespace
from urllib.request import ProxyHandler, build_opener

from distributed import Event

from frmap.cluster import connected, local, stopping


def test_the_local_cluster_serves_its_dashboard():
    opener = build_opener(ProxyHandler({}))
    with connected() as client, opener.open(client.dashboard_link) as page:
        assert b"bokeh" in page.read()


def test_the_local_cluster_works_if_the_dashboard_cannot_be_deferred(monkeypatch):
    real = local._defer_dashboard
    monkeypatch.setattr(local, "_defer_dashboard", lambda client: real(object()))
    with connected() as client:
        assert client.submit(abs, -1).result() == 1


def test_a_cancelled_task_is_seen_to_run_with_or_without_the_workers_state():
    with connected() as client:
        (worker,) = client.cluster.workers.values()
        started, released = Event("started"), Event("released")
        future = client.submit(lambda: (started.set(), released.wait(60)), key="write")
        assert started.wait(60)
        future.cancel()
        try:
            for seen in (worker, SimpleNamespace(active_threads=worker.active_threads)):
                assert stopping._still_holds(["write"], seen)
                assert not stopping._still_holds(["another"], seen)
        finally:
            released.set()
