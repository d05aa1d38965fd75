"""Starting or joining a Dask cluster. Only the command line does; the API uses the current one."""

import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

LOOPBACK = "127.0.0.1"
_DASHBOARD_PORT = 8787


@contextmanager
def connected(scheduler: str | None = None, threads: int | None = None) -> Iterator[Client]:
    """A client of the cluster at `scheduler`, or of a local one that ends with the block."""
    if scheduler is not None:
        with Client(scheduler) as client:
            yield client
        return
    # One threaded worker in this process: the kernels release the GIL, so more processes would
    # only add start-up time, memory and something to outlive a Ctrl-C.
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=threads or CPU_COUNT,
            processes=False,
            protocol="tcp://",
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:{_free_port(_DASHBOARD_PORT)}",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def _free_port(wanted: int) -> int:
    """`wanted`, or 0 for any if it is taken."""
    with socket.socket() as probe:
        try:
            probe.bind((LOOPBACK, wanted))
        except OSError:
            return 0
    return wanted
