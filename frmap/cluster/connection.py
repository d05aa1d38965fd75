"""A client of the user's cluster, or of a local one."""

import asyncio
import json
import logging
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Security, rpc
from distributed.versions import VersionMismatchWarning

from frmap.cluster.checks import check_scheduler, check_workers, wait_for_a_worker
from frmap.cluster.frozen_workers import dropping_frozen_workers
from frmap.cluster.local import local_client
from frmap.errors import ClusterError, SettingsError
from frmap.settings import check_range
from frmap.storage.urls import redact

_TALKATIVE = ("distributed", "tornado", "bokeh", "asyncio")
# However long workers may queue, a scheduler that has answered once and is gone is soon given up.
_LONGEST_CONNECTING_S = 15.0


@contextmanager
def connected(
    scheduler: str | None = None,
    threads: int | None = None,
    *,
    scheduler_file: Path | None = None,
    wait: float = 15.0,
) -> Iterator[Client]:
    """A client of the cluster named, or else of a local one that ends with the block.

    `wait` is how many seconds the scheduler file, the scheduler and a first worker may each take.
    TLS is set up by Dask's own configuration.
    """
    if sum(given is not None for given in (scheduler, scheduler_file, threads)) > 1:
        raise SettingsError(
            "--scheduler, --scheduler-file and --threads exclude each other", "Give one of them."
        )
    check_range("wait", wait, 0.1, 10**6)
    check_range("threads", 1 if threads is None else threads, 1, 4096)
    with ExitStack() as stack:
        stack.enter_context(_quiet())
        if scheduler_file is not None:
            scheduler = _address_in(scheduler_file.expanduser(), wait)
        if scheduler is None:
            yield stack.enter_context(local_client(threads))
            return
        client = _join(scheduler, wait, stack)
        check_scheduler(client)
        stack.enter_context(dropping_frozen_workers(client))
        wait_for_a_worker(client, wait)
        check_workers(client)
        yield client


@contextmanager
def _quiet() -> Iterator[None]:
    """Failures reach the user as exceptions; Dask would also log each with its traceback."""
    # Some loggers below these have a level of their own.
    names = [name for name in list(logging.root.manager.loggerDict) if name.startswith(_TALKATIVE)]
    levels = {logger: logger.level for logger in map(logging.getLogger, {*names, *_TALKATIVE})}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _join(address: str, wait: float, stack: ExitStack) -> Client:
    try:
        _check_answers(address, wait)
        timeout = min(wait, _LONGEST_CONNECTING_S)
        stack.enter_context(dask.config.set({"distributed.comm.timeouts.connect": timeout}))
        with warnings.catch_warnings():
            # A table of every package; the differences that matter are checked and told.
            warnings.simplefilter("ignore", VersionMismatchWarning)
            client: Client = stack.enter_context(Client(address, timeout=timeout))
        return client
    except Exception as failure:  # Address parsers, sockets and TLS each have their own.
        reason = failure.__cause__ or failure
        text = " ".join(str(reason).split()).rpartition(">: ")[2] or f"no answer in {wait:g} s"
        raise ClusterError(
            f"no Dask scheduler can be reached there ({redact(text)})",
            "Check the address and Dask's TLS settings, or allow more time with --wait.",
            redact(address),
        ) from failure


def _check_answers(address: str, wait: float) -> None:
    """A client would wait for ever on a port that accepts and is silent, as the dashboard's is."""

    async def identity() -> Any:
        tls = Security().get_connection_args("client")
        async with rpc(address, timeout=wait, connection_args=tls) as server:
            # A little longer, so that a refusal is told as such.
            return await asyncio.wait_for(server.identity(), wait + 1)

    # The caller's thread may run an event loop already, and Ctrl-C must not wait for this one.
    thread = ThreadPoolExecutor(1)
    answer = thread.submit(asyncio.run, identity())
    thread.shutdown(wait=False)
    if (kind := answer.result()["type"]) in ("Worker", "Nanny"):
        raise ConnectionError(f"this is a {kind.lower()}")


def _address_in(file: Path, wait: float) -> str:
    """Dask itself would wait for the file for ever."""
    deadline = time.monotonic() + wait
    while True:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except OSError as failure:
            cause = f"the scheduler file cannot be read ({failure.strerror})"
        except (ValueError, KeyError, TypeError):
            cause = "is not a scheduler file of Dask"
        if time.monotonic() > deadline:
            raise ClusterError(cause, "Check the path, or allow more time with --wait.", file)
        time.sleep(0.1)
