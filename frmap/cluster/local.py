"""The cluster that a command starts for itself: in its own process, and on loopback only."""

import gc
import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security
from tornado.web import Application, RequestHandler

LOOPBACK = "127.0.0.1"

_DASHBOARD_PORT = 8787
_CONFIG = {
    # Left out: the info pages, which load a style sheet from the internet, and the proxy.
    "distributed.scheduler.http.routes": [
        "distributed.http.scheduler.json",
        "distributed.http.health",
        "distributed.http.statics",
    ],
    "distributed.worker.http.routes": ["distributed.http.health"],
    # Dask's debugging history would grow with every scene of a batch.
    "distributed.admin.low-level-log-length": 10,
    "distributed.diagnostics.computations.max-history": 10,
    # The only worker would stay paused for good.
    "distributed.worker.memory.pause": False,
}


@contextmanager
def local_client(threads: int | None) -> Iterator[Client]:
    # One threaded worker in this process: the kernels release the GIL, so more processes would
    # only add start-up time, memory and something to outlive a Ctrl-C.
    with dask.config.set(_CONFIG):
        cluster = LocalCluster(
            n_workers=1,
            threads_per_worker=threads or CPU_COUNT,
            processes=False,
            # Not inproc://, for which Dask looks up this machine's outward address.
            protocol="tcp://",
            host=LOOPBACK,
            security=Security(require_encryption=False),
            dashboard_address=f"{LOOPBACK}:{_free_port(_DASHBOARD_PORT)}",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL + 1,
        )
    # What is loaded by now stays; a full collection would search it all, with the GIL held.
    gc.freeze()
    try:
        with cluster, Client(cluster, direct_to_workers=True) as client:
            # Dask has no public way to do this. Should it change, the run has no dashboard.
            with suppress(AttributeError):
                _defer_dashboard(client)
            yield client
    finally:
        gc.unfreeze()


def _defer_dashboard(client: Any) -> None:
    scheduler = client.cluster.scheduler
    routes: Any = [(r"/.*", _FirstVisit, {"scheduler": scheduler})]
    scheduler.http_application.add_application(Application(routes))


class _FirstVisit(RequestHandler):
    """Starts the dashboard when someone opens it. Loading Bokeh would add a fifth to a run."""

    def initialize(self, scheduler: Any) -> None:
        self.scheduler = scheduler

    def get(self) -> None:
        from distributed.dashboard.scheduler import connect

        site = self.scheduler.http_application
        if self.application in site.applications:
            site.applications.remove(self.application)
            connect(site, self.scheduler.http_server, self.scheduler)
        self.redirect("/" + self.request.path.lstrip("/\\"))


def _free_port(wanted: int) -> int:
    """`wanted`, or 0 for any if it is taken."""
    with socket.socket() as probe:
        try:
            probe.bind((LOOPBACK, wanted))
        except OSError:
            return 0
    return wanted
