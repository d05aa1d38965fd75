"""Handing out a batch's scenes: to threads of this process, or to the workers of a cluster."""

import asyncio
import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar
from uuid import uuid4

import xarray as xr
from distributed import Event, KilledWorker

from frmap import __version__
from frmap.batch.attempt import Outcome, SceneRunner
from frmap.batch.listing import Entry
from frmap.batch.scene_output import Parcel
from frmap.batch.worker_task import Answer, SceneTask, input_view
from frmap.cluster.checks import check_visible, computing_client, distant_client
from frmap.cluster.frozen_workers import dropping_frozen_workers
from frmap.cluster.notices import announce
from frmap.cluster.thread_scheduler import computing_with
from frmap.cluster.watch import Watch
from frmap.storage.input_paths import worker_paths
from frmap.storage.locations import Location
from frmap.wording import names_flags

Value = TypeVar("Value")

_POLL_S = 0.2
_LOGGER = logging.getLogger("frmap")


class InThreads:
    """Scenes in threads of this process, which hand their pixel work to Dask."""

    def __init__(self, runner: SceneRunner, in_flight: int) -> None:
        self.runner, self.in_flight = runner, in_flight
        self._pool = ThreadPoolExecutor(in_flight, "frmap-batch")
        self._stopped = threading.Event()

    def run(self, entries: Sequence[Entry], tell: Callable[[Entry, Outcome], None]) -> None:
        queue = deque(entries)
        flying: dict[Future[Outcome], Entry] = {}
        # A worker takes all its scenes with it, so each is tried again alone to find the cause.
        suspects: list[Entry] = []
        is_alone = len(queue) == 1
        try:
            while queue or flying or suspects:
                if not (queue or flying):
                    queue, is_alone = deque([suspects.pop(0)]), True
                room = self._room_for(len(queue) + len(flying))
                while queue and len(flying) < room:
                    entry = queue.popleft()
                    flying[self._start(entry)] = entry
                for future in wait(flying, _POLL_S, FIRST_COMPLETED).done:
                    entry = flying.pop(future)
                    if _has_lost_workers(future) and not is_alone:
                        suspects.append(entry)
                    else:
                        tell(entry, self._outcome(entry, future))
        finally:
            self._stopped.set()
            for future in flying:
                # A client that has lost its scheduler may have closed its loop.
                with suppress(RuntimeError):
                    future.cancel()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _room_for(self, unfinished: int) -> int:
        """How many scenes may be in flight now."""
        return self.in_flight

    def _start(self, entry: Entry) -> Future[Outcome]:
        return self._in_thread(self.runner.run, entry, self._check)

    def _outcome(self, entry: Entry, future: Future[Outcome]) -> Outcome:
        try:
            with self._explained():
                return future.result()
        except Exception as failure:  # Whatever one scene does, the others go on.
            return self.runner.failed(entry, failure)

    def _explained(self) -> AbstractContextManager[None]:
        return nullcontext()

    def _in_thread(self, function: Callable[..., Value], *arguments: Any) -> Future[Value]:
        # The context says whether messages name flags or arguments.
        context = copy_context()
        return self._pool.submit(lambda: context.run(function, *arguments))

    def _check(self, scene: xr.Dataset | None) -> None:
        if self._stopped.is_set():
            raise CancelledError
        if scene is not None:
            check_visible(worker_paths(scene))


class OnWorkers(InThreads):
    """Whole scenes on the workers. This process's threads do only what a worker cannot."""

    def __init__(self, runner: SceneRunner, in_flight: int, watch: Watch, token: Location) -> None:
        super().__init__(runner, in_flight)
        self._watch, self._client = watch, watch.client
        self._idle, self._are_idle = Event(f"frmap-idle-{uuid4().hex}", watch.client), False
        self._task = SceneTask(
            runner=runner,
            version=__version__,
            token=token,
            idle_event=self._idle.name,
            names_flags=names_flags(),
            verbose=_LOGGER.isEnabledFor(logging.INFO),
        )
        self._sends_parcels = self._has_taken_over = False

    def close(self) -> None:
        super().close()
        if self._are_idle and self._client.status == "running":
            with suppress(OSError):
                self._idle.clear()

    def _room_for(self, unfinished: int) -> int:
        with self._watch.explained():
            workers = self._watch.count_workers()
            if self._are_idle != (unfinished < workers):
                self._are_idle = not self._are_idle
                self._idle.set() if self._are_idle else self._idle.clear()
        # A cluster that adapts starts its first worker only once it has tasks.
        return self.in_flight * max(workers, 1)

    def _start(self, entry: Entry) -> Future[Outcome]:
        loop: Any = self._client.loop
        return asyncio.run_coroutine_threadsafe(self._see_through(entry), loop.asyncio_loop)

    def _explained(self) -> AbstractContextManager[None]:
        return self._watch.explained()

    async def _see_through(self, entry: Entry) -> Outcome:
        def in_thread(function: Callable[..., Value], *arguments: Any) -> asyncio.Future[Value]:
            return asyncio.wrap_future(self._in_thread(function, *arguments))

        folder = self.runner.folder_of(entry)
        parcel = Parcel(await in_thread(folder.finished)) if self._sends_parcels else None
        answer = await self._ask_a_worker(entry, parcel)
        for line in answer.log:
            _LOGGER.info("%s: %s", entry.name, line)
        if answer.outcome == "output":
            self._sends_parcels = True
            return await self._see_through(entry)
        if answer.outcome == "input":
            return await in_thread(self._take_over, entry)
        if answer.parcel:
            await in_thread(answer.parcel.unpack, folder)
        return answer.outcome

    async def _ask_a_worker(self, entry: Entry, parcel: Parcel | None) -> Answer:
        # As arguments of the task, Dask would search these for futures and take them apart.
        work = partial(self._task.run, entry, input_view(entry, self.runner.job), parcel)
        future = self._client.submit(work, key=f"scene-{uuid4().hex}")
        try:
            answer: Answer = await self._client.gather(future, asynchronous=True)
        finally:
            future.release()
        return answer

    def _take_over(self, entry: Entry) -> Outcome:
        """The workers need to see only the pixels then."""
        with computing_with(self._watch.get):
            outcome = self.runner.run(entry, self._check)
        if not (outcome.skipped or self._has_taken_over):
            self._has_taken_over = True
            announce(
                f"A worker cannot open {entry.shown}, or cannot see a file of the settings. Such "
                "scenes are fitted and written by this process, which is slower."
            )
        return outcome


def _has_lost_workers(future: Future[Outcome]) -> bool:
    return not future.cancelled() and isinstance(future.exception(), KilledWorker)


@contextmanager
def dispatcher(
    runner: SceneRunner, in_flight: int, token: Location, watch: Watch | None
) -> Iterator[InThreads]:
    """For the cluster of `watch`, or else for Dask's current scheduler."""
    with ExitStack() as stack:
        if watch is None and (client := computing_client()) and client is distant_client():
            watch = Watch(client, math.inf)
            stack.enter_context(dropping_frozen_workers(client))
        if watch and watch.is_distant:
            chosen: InThreads = OnWorkers(runner, in_flight, watch, token)
        else:
            chosen = InThreads(runner, in_flight)
        stack.callback(chosen.close)
        if watch:
            stack.callback(watch.cancel)
        yield chosen
