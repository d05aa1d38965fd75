"""Checks that a cluster has workers, the same frmap, and sight of the same files."""

import math
import os
import pkgutil
import sys
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dask.base import get_scheduler

from frmap import __version__
from frmap.cluster.frozen_workers import dropping_frozen_workers
from frmap.cluster.notices import announce
from frmap.errors import ClusterError

if TYPE_CHECKING:
    from distributed import Client

# Asked through the standard library, which runs where frmap is missing.
_VERSION = "frmap:__version__"
_SECOND_LOOK_S = 0.5
#: A wait for workers that lasts this long is announced.
_SILENT_WAIT_S = 20.0

#: For each path: its bytes, 0 for a folder, and None for what cannot be read.
Sizes = dict[str, int | None]


class ClusterUnusable(ClusterError):
    """The cluster can run no job at all, so a batch stops and does not go on to the next scene."""


def distant_client() -> "Client | None":
    """The current client, unless there is none or its workers are threads of this process."""
    if "distributed" not in sys.modules:
        return None
    from distributed import default_client

    try:
        client = default_client()
    except ValueError:
        return None
    return client if getattr(client.cluster, "processes", True) else None


def computing_client() -> "Client | None":
    """The client that Dask would now compute on, if it would on one."""
    from distributed import Client

    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, Client) else None


class WaitForWorkers:
    """How long a cluster has been without workers. It may be for `limit` seconds."""

    def __init__(self, limit: float, scheduler: str | None) -> None:
        self.limit, self.scheduler = limit, scheduler
        self.since, self._is_announced = time.monotonic(), False

    def note(self, workers: int) -> None:
        waited = time.monotonic() - self.since
        if workers:
            self.since, self._is_announced = time.monotonic(), False
        elif waited > self.limit:
            raise ClusterUnusable(
                f"the cluster has had no worker for {self.limit:g} s",
                "Start some. If they wait in a job queue, allow more time with --wait.",
                self.scheduler,
            )
        elif waited > _SILENT_WAIT_S and not self._is_announced:
            self._is_announced = True
            bound = f", for up to {self.limit:g} s" * math.isfinite(self.limit)
            announce(f"The cluster has no worker. Waiting for one{bound}.")


def wait_for_a_worker(client: "Client", wait: float) -> None:
    waiting = WaitForWorkers(wait, address_of(client))
    while not client.nthreads():
        waiting.note(0)
        time.sleep(0.1)


def address_of(client: Any) -> str | None:
    return str(client.scheduler.address) if client.scheduler else None


def check_scheduler(client: "Client") -> None:
    """The scheduler unpacks task graphs, so it needs frmap too."""
    try:
        answer = client.run_on_scheduler(pkgutil.resolve_name, _VERSION)
    except Exception as failure:
        answer = failure
    _check_version("the scheduler", address_of(client), answer)


def check_workers(client: "Client", addresses: Collection[str] | None = None) -> None:
    for address, answer in _ask(client, addresses, pkgutil.resolve_name, _VERSION).items():
        _check_version("this worker", address, answer)


def check_own_version(wanted: str, worker: str) -> None:
    """On a worker, which may get its first task before the client has asked for its version."""
    _check_version("this worker", worker, __version__, wanted)


def check_visible(paths: Sequence[str], shown: str | None = None) -> None:
    """Refuse if a worker of the current client does not see these local paths as we do."""
    if not paths or (client := distant_client()) is None:
        return
    here = sizes_at(paths)
    # Network file systems can take a moment to show a new file.
    for pause in (0, _SECOND_LOOK_S):
        time.sleep(pause)
        answers = _ask(client, None, sizes_at, paths)
        if not (blind := {address: seen for address, seen in answers.items() if seen != here}):
            return
    check_workers(client, blind)
    address, seen = next(iter(blind.items()))
    if isinstance(seen, Exception):
        raise seen
    path = next(path for path in paths if seen[path] != here[path])
    unpacked = " For a zip, set FRMAP_CACHE to a shared folder." * ("/unpacked/" in path)
    raise ClusterError(
        f"the worker {address} cannot see this path, or has something else there",
        f"Use a file system that all machines mount at the same path, or S3.{unpacked}",
        shown or path,
    )


def sizes_at(paths: Sequence[str]) -> Sizes:
    readable = (path for path in paths if os.access(path, os.R_OK))
    sizes = {path: Path(path).stat().st_size * Path(path).is_file() for path in readable}
    return {path: sizes.get(path) for path in paths}


def _ask(
    client: "Client", addresses: Collection[str] | None, function: Any, argument: Any
) -> dict[str, Any]:
    """Each worker's answer or exception. One that has just died is no reason to stop."""
    workers = None if addresses is None else list(addresses)
    with dropping_frozen_workers(client):
        answers = client.run(function, argument, workers=workers, on_error="return")
    return {name: answer for name, answer in answers.items() if not isinstance(answer, OSError)}


def _check_version(
    who: str, address: str | None, answer: object, wanted: str = __version__
) -> None:
    if answer == wanted:
        return
    if isinstance(answer, str):
        cause = f"{who} has frmap {answer}, and this machine has {wanted}"
    elif isinstance(answer, ImportError | AttributeError):
        cause = f"{who} does not have frmap ({answer})"
    else:
        cause = f"{who} does not tell its version of frmap ({answer})"
    remedy = f"Install frmap {wanted} and the same Dask on the scheduler and every worker."
    raise ClusterUnusable(cause, remedy, address)
