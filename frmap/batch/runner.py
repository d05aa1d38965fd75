"""Running a batch: scenes in threads, which hand their pixel work to Dask."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import asdict
from itertools import islice
from os import PathLike
from typing import TYPE_CHECKING, Any

import xarray as xr

from frmap.batch.job import SceneJob, read_stamp, stamp
from frmap.batch.listing import Entry, distinct, expand
from frmap.batch.table import Row, as_csv
from frmap.cluster.checks import ClusterUnusable
from frmap.errors import FrmapError, FrmapWarning, OutputError, SettingsError, memory_errors
from frmap.findings import logged_as
from frmap.formats.opening import open_scene
from frmap.results.folder import BATCH_STATE, CONSOLIDATED_WARNING
from frmap.retrieval.options import merged
from frmap.settings import Settings, check_range, check_switches
from frmap.storage.atomic_write import OutputKind, Target
from frmap.storage.locations import (
    Location,
    StorageOptions,
    StrPath,
    holds,
    location_of,
    without_secrets,
)
from frmap.storage.urls import is_url
from frmap.storage.write_errors import write_errors

if TYPE_CHECKING:
    import pandas as pd

TABLE, PLOT, MARKER = "results.csv", "results.png", "frmap-batch.json"


def run_batch(
    scenes: StrPath | Iterable[StrPath],
    folder: StrPath,
    *,
    in_flight: int = 3,
    report: bool = True,
    netcdf: bool = False,
    overwrite: bool = False,
    open_options: dict[str, Any] | None = None,
    storage_options: StorageOptions = None,
    settings: Settings | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Retrieve many scenes on the current Dask client, as `frmap batch` does. Returns the table.

    A scene that fails has the status "failed" and its cause in the table. Scenes finished
    earlier with the same input and settings are skipped, unless `overwrite` is set.

    Parameters
    ----------
    scenes
        Paths, URLs or globs.
    in_flight
        How many scenes are worked on at a time.
    open_options
        For `open_scene`: band, subset, swap_cross_pol.
    storage_options
        For fsspec, with every URL among the scenes and the folder.
    settings, options
        A `frmap.Settings`, and any of its fields, which then replace its own.
    """
    import pandas as pd

    check_switches(report=report, netcdf=netcdf, overwrite=overwrite)

    def opened(address: str) -> xr.Dataset:
        remote = storage_options if is_url(address) else None
        return open_scene(address, storage_options=remote, **open_options or {})

    job = SceneJob(
        open=opened,
        opening=open_options or {},
        settings=merged(settings, options),
        report=report,
        netcdf=netcdf,
        overwrite=overwrite,
        storage_options=storage_options,
    )
    entries = expand([scenes] if isinstance(scenes, str | PathLike) else scenes, storage_options)
    rows = Batch(entries, location_of(folder, storage_options), job, in_flight).run()
    return pd.DataFrame(map(asdict, rows))


class Batch:
    """Scenes and their output folder, checked at once: before any cluster is started."""

    def __init__(
        self, entries: Iterable[Entry], folder: Location, job: SceneJob, in_flight: int
    ) -> None:
        check_range("in_flight", in_flight, 1, 256)
        self.folder, self.job, self.in_flight = folder, job, in_flight
        self._stopped = threading.Event()
        with write_errors(folder):
            self.entries = [entry for entry in distinct(entries) if not self._is_output(entry)]
            if not self.entries:
                raise SettingsError("no scene was given", "Give paths, URLs or globs.")
            for entry in self.entries:
                if not is_url(entry.address) and holds(location_of(entry.address), folder):
                    raise OutputError(
                        f"is or lies inside the input {entry.shown}",
                        "Write elsewhere.",
                        str(folder),
                    )
            for name in (PLOT, TABLE, MARKER):
                target = self._target(name)
            target.try_out()

    def run(
        self,
        tell: Callable[[Row, bool], None] = lambda row, skipped: None,
        cancel: Callable[[], None] = lambda: None,
    ) -> list[Row]:
        """Calls `tell(row, skipped)` after each scene, and `cancel()` if the batch is stopped."""
        rows: dict[Entry, Row] = {}
        queue = iter(self.entries)
        flying: dict[Future[tuple[Row, bool]], Entry] = {}
        self._write(MARKER, stamp())
        with _warnings_silenced(), ThreadPoolExecutor(self.in_flight, "frmap-batch") as pool:
            try:
                while True:
                    for entry in islice(queue, self.in_flight - len(flying)):
                        # The context says whether messages name flags or arguments.
                        flying[pool.submit(copy_context().run, self._attempt, entry)] = entry
                    if not flying:
                        break
                    for future in wait(flying, return_when=FIRST_COMPLETED).done:
                        rows[flying.pop(future)], _ = outcome = future.result()
                        tell(*outcome)
            except BaseException:
                self._stopped.set()
                cancel()
                raise
        from frmap.batch.timeline import timeline  # Matplotlib is slow to load.

        table = [rows[entry] for entry in self.entries]
        self._write(TABLE, as_csv(table))
        with self._target(PLOT).staged_locally() as path:
            timeline(table).savefig(path, format="png")
        return table

    def _attempt(self, entry: Entry) -> tuple[Row, bool]:
        try:
            with memory_errors(), logged_as(entry.name):
                summary, skipped = self.job.run(
                    entry, self.folder / entry.folder, self._check_stopped
                )
            return Row.of_result(entry, summary), skipped
        except ClusterUnusable:
            raise
        except FrmapError as error:
            text = str(error)
        except Exception as failure:  # Whatever one scene does, the others go on.
            text = f"{entry.shown}: unexpected {type(failure).__name__}: {failure}"
        text = without_secrets(" ".join(text.split()), entry.address, self.job.storage_options)
        return Row.of_failure(entry, without_secrets(text, self.folder.address)), False

    def _check_stopped(self) -> None:
        if self._stopped.is_set():
            raise CancelledError

    def _is_output(self, entry: Entry) -> bool:
        """On a second run, a glob may also match what the first one wrote."""
        if not holds(self.folder, place := location_of(entry.address, self.job.storage_options)):
            return False
        if holds(place, self.folder):
            return (self.folder / MARKER).exists()
        if place.name in (TABLE, PLOT, MARKER):
            return True
        return (place / BATCH_STATE).exists() or (place.parent / BATCH_STATE).exists()

    def _target(self, name: str) -> Target:
        # The table and the plot are frmap's own wherever the marker stands beside them.
        ours = OutputKind(lambda _: read_stamp(self.folder / MARKER) is not None)
        return Target(self.folder / name, ours, overwrite=True)

    def _write(self, name: str, content: bytes) -> None:
        with self._target(name).staged_locally() as path:
            path.write_bytes(content)


@contextmanager
def _warnings_silenced() -> Iterator[None]:
    """Silence for the whole batch what a scene's thread would: `catch_warnings` is not thread-safe.

    frmap's own warnings are in the results and the table.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FrmapWarning)
        for message in (CONSOLIDATED_WARNING, "Dataset has no geotransform"):
            warnings.filterwarnings("ignore", message)
        yield
