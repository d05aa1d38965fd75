"""Dropping workers that have fallen silent. Dask itself waits five minutes for one."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import dask
from dask.utils import parse_timedelta

from frmap.cluster.notices import announce

if TYPE_CHECKING:
    from distributed import Client

_SILENCE_SETTING, _SILENCE_S = "frmap.worker-silence", 30
_LOOKS = 10
#: A nanny takes five seconds to kill its worker. One that is frozen too gets no longer than this.
_RESTART_S = 10

# Blocks of `dropping_frozen_workers` may lie within each other.
_being_dropped: set[str] = set()


@contextmanager
def dropping_frozen_workers(client: "Client") -> Iterator[None]:
    """Whatever waits for such a worker in the block goes on, and others take over its tasks."""
    limit = parse_timedelta(dask.config.get(_SILENCE_SETTING, _SILENCE_S))
    loop: Any = client.loop
    looking = asyncio.run_coroutine_threadsafe(_keep_looking(client, limit), loop.asyncio_loop)
    try:
        yield
    finally:
        # A client that has lost its scheduler may have closed its loop.
        with suppress(RuntimeError):
            looking.cancel()


async def _keep_looking(client: "Client", limit: float) -> None:
    # Looks are counted, and not seconds, so that a pause of the scheduler drops nobody.
    heard: dict[str, float] = {}
    silent_looks: dict[str, int] = {}
    while client.status == "running":
        await asyncio.sleep(limit / _LOOKS)
        with suppress(OSError):  # The loss of the scheduler is told by whoever computes.
            earlier, heard = heard, await client.run_on_scheduler(_last_heartbeats)
            silent_looks = {
                worker: silent_looks.get(worker, 0) + 1
                for worker in heard
                if heard[worker] == earlier.get(worker)
            }
            frozen = {worker for worker, looks in silent_looks.items() if looks >= _LOOKS}
            if frozen := frozen - _being_dropped:
                await _drop(client, frozen, limit)


async def _drop(client: "Client", workers: set[str], limit: float) -> None:
    _being_dropped.update(workers)
    try:
        for worker in sorted(workers):
            announce(
                f"The worker {worker} has not answered for {limit:g} s, and is dropped. Its nanny "
                "starts another, if it has one."
            )
        await client.run_on_scheduler(_restart, sorted(workers))
    finally:
        _being_dropped.difference_update(workers)


def _last_heartbeats(dask_scheduler: Any) -> dict[str, float]:
    return {address: worker.last_seen for address, worker in dask_scheduler.workers.items()}


async def _restart(workers: list[str], dask_scheduler: Any) -> None:
    # The client's method of this name refuses workers that have no nanny.
    await dask_scheduler.restart_workers(
        workers, timeout=_RESTART_S, wait_for_workers=False, on_error="return", stimulus_id="frozen"
    )
