"""Dask workers for the tests of clusters, each with a fault of its own, in child processes."""

import asyncio
import logging
import os
import signal
import sys
import time
from contextlib import ExitStack, contextmanager

import psutil
from distributed import LocalCluster, Scheduler, Worker, WorkerPlugin

import frmap
from frmap.batch import job
from tests import jobs

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


class _Dying(WorkerPlugin):
    def __init__(self, state, number=signal.SIGKILL):
        self.state, self.number = state, number

    def transition(self, key, start, finish, **_):
        if finish == self.state and any(name in str(key) for name in ("covariance", "scene-")):
            os.kill(os.getpid(), self.number)


def _dying_of_poison(retrieve):
    def poisoned(scene, **options):
        if "poison" in scene.attrs["source"]:
            os.kill(os.getpid(), signal.SIGKILL)
        return retrieve(scene, **options)

    return poisoned


def schedule(file):
    async def work():
        async with Scheduler(
            scheduler_file=str(file), dashboard=False, port=0, **LOOPBACK
        ) as scheduler:
            await scheduler.finished()

    logging.disable()
    asyncio.run(work())


def serve(scheduler, fault=None, folder=None):
    async def work():
        plugin = {
            "dies on starting": _Dying("executing"),
            "dies on finishing": _Dying("memory"),
            "freezes": _Dying("executing", signal.SIGSTOP),
        }.get(fault)
        options = {"nthreads": 1, "plugins": [plugin] if plugin else []}
        async with Worker(scheduler, host="127.0.0.1", **options) as worker:
            await worker.finished()

    logging.disable()
    if fault == "no frmap":
        sys.modules["frmap"] = None
    elif fault == "old frmap":
        frmap.__version__ = "0.0.1"
    elif fault == "private folder":
        jobs.mount_privately(folder)
    elif fault == "dies of poison":
        job.retrieve = _dying_of_poison(job.retrieve)
    os.chdir("/")  # A worker does not share the client's working folder.
    asyncio.run(work())


@contextmanager
def cluster_of(*faults, folder=None, **scheduler):
    """Yields the flags that join it, the cluster, and one worker process for each fault."""
    with ExitStack() as stack:
        options = {"scheduler_kwargs": {"dashboard": False, **scheduler}, **LOOPBACK}
        cluster = stack.enter_context(
            LocalCluster(n_workers=0, silence_logs=logging.CRITICAL, **options)
        )
        address = cluster.scheduler_address
        processes = [stack.enter_context(jobs.child(serve, address, f, folder)) for f in faults]
        while len(cluster.scheduler.running) < len(faults):
            assert all(process.is_alive() for process in processes)
            time.sleep(0.01)
        yield ["--scheduler", address], cluster, processes


def hosts_touched_by(*words):
    """The hosts that a command listens on, and those that it binds to, connects to or looks up."""
    listening, touched = set(), set()

    def watch(event, details):
        if event in ("socket.bind", "socket.connect", "socket.sendto"):
            touched.add(details[1][0])
            sockets = psutil.Process().net_connections()
            listening.update(one.laddr for one in sockets if one.status == psutil.CONN_LISTEN)
        elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
            touched.add(details[0])

    sys.addaudithook(watch)
    jobs.frmap(*words).succeeded()
    return [address.ip for address in listening], touched
