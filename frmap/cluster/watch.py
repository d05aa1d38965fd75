"""Computing on a cluster while watching it: for progress, and for failures that would hang."""

import asyncio
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from concurrent.futures import wait as wait_for_futures
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from distributed import Client, KilledWorker, futures_of

from frmap.cluster import checks
from frmap.cluster.stopping import stopped_on_failure, tasks_behind
from frmap.errors import ClusterError, FrmapError

#: Called with the number of tasks done and their total.
Report = Callable[[int, int], None]

_POLL_S, _WORKER_POLL_S = 0.1, 1.0
_PENDING = {"waiting", "queued", "no-worker", "processing"}


class Watch:
    """Computes on `client` through `get`, for `dask.config.set(scheduler=...)`. Thread-safe."""

    def __init__(
        self,
        client: Client,
        wait: float,
        progress: Callable[[], AbstractContextManager[Report]] | None = None,
    ) -> None:
        self.client, self.wait, self.progress = client, wait, progress
        self._address = checks.address_of(client)
        self.is_distant = checks.distant_client() is client
        self._checked: set[str] = set()
        self._waiting = checks.WaitForWorkers(wait, self._address)
        self._workers, self._polled_at = 0, -math.inf
        self._cancelled = threading.Event()

    def cancel(self) -> None:
        """End every computation, in whichever thread, and refuse new ones."""
        self._cancelled.set()

    def count_workers(self) -> int:
        """How many a distant cluster had a moment ago. Raises if it has become unusable."""
        self._check_scheduler()
        if time.monotonic() - self._polled_at > _WORKER_POLL_S:
            self._check_workers()
        return self._workers

    def get(self, graph: Any, keys: Any, **options: Any) -> Any:
        with self.explained():
            self._check_cancelled()
            self._waiting.since = max(self._waiting.since, time.monotonic() - self.wait / 2)
            futures = self.client.get(graph, keys, sync=False, **options)
            with stopped_on_failure(self.client, futures):
                results = self._gather(futures)
            # A worker that joined in the last moments may have had a share in the results.
            self._check_workers()
            return results

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the failures of the cluster itself into a `ClusterError`."""
        try:
            yield
        except FrmapError:
            raise
        except Exception as failure:
            if not self.is_distant or self._cancelled.is_set():
                raise
            self._check_scheduler(failure)
            self._check_workers()
            if not isinstance(failure, KilledWorker):
                raise
            raise ClusterError(
                f"workers died again and again on the same task (the last was "
                f"{failure.last_worker.address})",
                "Look in their logs; most often they need more memory or fewer threads.",
                self._address,
            ) from failure

    def _gather(self, futures: Any) -> Any:
        async def gather() -> Any:
            return await self.client.gather(futures, asynchronous=True)

        loop: Any = self.client.loop
        pending = asyncio.run_coroutine_threadsafe(gather(), loop.asyncio_loop)
        outputs = [future.key for future in futures_of(futures)]
        try:
            with self.progress() if self.progress else nullcontext() as report:
                while not wait_for_futures([pending], _POLL_S).done:
                    self._check_cancelled()
                    self.count_workers()
                    if report:
                        report(*self.client.run_on_scheduler(_progress, outputs))
            return pending.result()
        finally:
            pending.cancel()

    def _check_cancelled(self) -> None:
        if self._cancelled.is_set():
            raise CancelledError

    def _check_scheduler(self, failure: Exception | None = None) -> None:
        if isinstance(failure, OSError):
            time.sleep(_POLL_S)  # The client may not have noticed yet.
        # Dask cancels a client's futures when its scheduler restarts or is lost.
        if self.client.status != "running" or isinstance(failure, CancelledError):
            raise checks.ClusterUnusable(
                "the connection to the scheduler was lost",
                "Restart it, and run again.",
                self._address,
            ) from failure

    def _check_workers(self) -> None:
        if not self.is_distant:
            return
        self._polled_at = time.monotonic()
        workers = set(self.client.nthreads())
        self._workers = len(workers)
        self._waiting.note(len(workers))
        if new := workers - self._checked:
            checks.check_workers(self.client, new)
            self._checked |= new


def _progress(outputs: list[Any], dask_scheduler: Any) -> tuple[int, int]:
    tasks = tasks_behind(outputs, dask_scheduler)
    return sum(task.state not in _PENDING for task in tasks), len(tasks)
