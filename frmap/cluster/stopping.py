"""Seeing a failed computation's tasks end: one still running could write after the clean-up."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from distributed import Client, futures_of

from frmap.cluster.checks import computing_client

_STOP_S = 20.0


def scheduler_that_stops() -> Any:
    """For `dask.compute`: the user's own client, made to wait so; None for any other scheduler."""
    client = computing_client()
    return partial(_get, client) if client else None


def _get(client: Client, graph: Any, keys: Any, **options: Any) -> Any:
    futures = client.get(graph, keys, sync=False, **options)
    with stopped_on_failure(client, futures):
        return client.gather(futures)


@contextmanager
def stopped_on_failure(client: Client, futures: Any) -> Iterator[None]:
    try:
        yield
    except BaseException:
        with suppress(Exception):
            _stop_tasks(client, futures_of(futures))
        raise


def _stop_tasks(client: Client, futures: list[Any]) -> None:
    if client.status != "running":
        return
    outputs, deadline = [future.key for future in futures], time.monotonic() + _STOP_S
    while not (keys := client.run_on_scheduler(_keys_behind, outputs)):
        if time.monotonic() > deadline or any(future.done() for future in futures):
            break
        time.sleep(0.02)  # The graph is still on its way.
    client.cancel(futures)
    while time.monotonic() < deadline:
        if not any(client.run(_still_holds, keys, on_error="ignore").values()):
            return
        time.sleep(0.02)


def tasks_behind(outputs: list[Any], scheduler: Any) -> set[Any]:
    found, stack = set(), [scheduler.tasks[key] for key in outputs if key in scheduler.tasks]
    while stack:
        if (task := stack.pop()) not in found:
            found.add(task)
            stack += task.dependencies
    return found


def _keys_behind(outputs: list[Any], dask_scheduler: Any) -> list[str]:
    return [str(task.key) for task in tasks_behind(outputs, dask_scheduler)]


def _still_holds(keys: list[str], dask_worker: Any) -> bool:
    """Whether a worker runs, or is about to run, one of these tasks."""
    try:
        state = dask_worker.state
        busy = [task.key for task in (*state.executing, *state.long_running, *state.ready)]
    except AttributeError:  # Dask's internals have changed; this misses only the tasks in line.
        busy = list(dask_worker.active_threads.values())
    return not set(map(str, busy)).isdisjoint(keys)
