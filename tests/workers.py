"""Dask workers for the tests of clusters, each with a fault of its own, in child processes."""

import asyncio
import logging
import os
import signal
import sys

import psutil
from distributed import Worker, WorkerPlugin

import frmap
from tests import jobs


class _Dying(WorkerPlugin):
    def __init__(self, state):
        self.state = state

    def transition(self, key, start, finish, **_):
        if finish == self.state and "covariance" in str(key):
            os.kill(os.getpid(), signal.SIGKILL)


def serve(scheduler, fault=None, folder=None):
    async def work():
        dying = {"dies on starting": "executing", "dies on finishing": "memory"}
        plugins = [_Dying(dying[fault])] if fault in dying else []
        async with Worker(scheduler, host="127.0.0.1", nthreads=1, plugins=plugins) as worker:
            await worker.finished()

    logging.disable()
    if fault == "no frmap":
        sys.modules["frmap"] = None
    elif fault == "old frmap":
        frmap.__version__ = "0.0.1"
    elif fault == "private folder":
        jobs.mount_privately(folder)
    asyncio.run(work())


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
