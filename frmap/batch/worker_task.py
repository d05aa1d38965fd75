"""A whole scene as one task on a Dask worker: opening, fitting, the report and the files."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, Literal, NamedTuple
from uuid import uuid4

import dask.threaded
import xarray as xr
from distributed import Client, Event, KilledWorker, get_client, get_worker

from frmap.batch.attempt import Outcome, SceneRunner
from frmap.batch.job import SceneJob
from frmap.batch.listing import Entry
from frmap.batch.scene_output import Parcel
from frmap.cluster.checks import Sizes, check_own_version, sizes_at
from frmap.cluster.thread_scheduler import computing_with
from frmap.findings import listening
from frmap.storage.locations import Location
from frmap.storage.urls import is_url
from frmap.wording import naming_flags

# Two tasks that asked at once would each make a client.
_MAKING_CLIENT = threading.Lock()


class InputView(NamedTuple):
    """What a process sees of a scene's local inputs."""

    sizes: Sizes
    #: The name of the result's folder, which depends on where links lead.
    folder: str


def input_view(entry: Entry, job: SceneJob) -> InputView:
    paths = [] if is_url(entry.address) else [entry.address]
    return InputView(sizes_at([*paths, *job.side_files()]), entry.folder)


@dataclass(frozen=True)
class Answer:
    #: The scene's outcome, or else what the worker cannot reach.
    outcome: Outcome | Literal["input", "output"]
    parcel: Parcel | None = None
    log: list[str] = field(default_factory=list)


class _CannotOpen(Exception):
    """The client may yet: it may have a token, a cache or a file that the worker lacks."""


@dataclass(frozen=True, kw_only=True)
class SceneTask:
    runner: SceneRunner
    #: The client's version of frmap.
    version: str
    #: A file in the output with a random name. It exists for as long as the batch runs.
    token: Location
    #: The name of a Dask event that is set while the workers outnumber the scenes.
    idle_event: str
    names_flags: bool
    verbose: bool

    def run(self, entry: Entry, view: InputView, parcel: Parcel | None) -> Answer:
        """`view` is the client's."""
        check_own_version(self.version, get_worker().address)
        if input_view(entry, self.runner.job) != view:
            return Answer("input")
        if parcel is None and not self._can_write():
            return Answer("output")

        def check_stopped(_: xr.Dataset | None) -> None:
            # Dask cannot stop a task that has begun.
            if parcel is None and not self.token.exists():
                raise CancelledError

        job = replace(self.runner.job, open=partial(_opened, self.runner.job.open))
        runner, log = self.runner._replace(job=job), list[str]()
        # Dask may run the task again, with the same arguments.
        filled = parcel and replace(parcel)
        with _MAKING_CLIENT:
            client = get_client()
        with (
            naming_flags(self.names_flags),
            listening(log.append) if self.verbose else nullcontext(),
            computing_with(partial(self._get, client)),
        ):
            try:
                return Answer(runner.run(entry, check_stopped, filled), filled, log)
            except KilledWorker:
                raise
            except _CannotOpen:
                return Answer("input")
            except Exception as failure:  # Whatever one scene does, the others go on.
                return Answer(runner.failed(entry, failure), log=log)

    def _can_write(self) -> bool:
        probe = self.token.parent / uuid4().hex
        # Each storage library has exception classes of its own.
        with suppress(Exception):
            if self.token.exists():
                probe.write(b"")
                probe.remove()
                return True
        return False

    def _get(self, client: Client, graph: Any, keys: Any, **options: Any) -> Any:
        """The pixels are read on this worker's threads, unless other workers have nothing to do."""
        if Event(self.idle_event, client).is_set():
            try:
                return client.get(graph, keys, **options)
            except KilledWorker:
                raise
            except Exception:
                # The others may not see what this worker does, such as its cache. Reading changes
                # nothing, so it is done again here, where a true fault will show too.
                pass
        pool = _pool(client, get_worker().address)
        return dask.threaded.get(graph, keys, pool=pool, **options)


def _opened(opener: Callable[[str], xr.Dataset], address: str) -> xr.Dataset:
    try:
        return opener(address)
    except Exception:
        raise _CannotOpen from None


@lru_cache(maxsize=1)
def _pool(client: Client, worker: str) -> ThreadPoolExecutor:
    """The scenes of one worker share it, so that together they keep to the worker's cores."""
    return ThreadPoolExecutor(client.nthreads([worker]).get(worker, 1), "pixels")
