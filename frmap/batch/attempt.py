"""Trying one scene, in whichever process, so that its failure becomes a row of the table."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import xarray as xr

from frmap.batch.job import SceneJob
from frmap.batch.listing import Entry
from frmap.batch.scene_output import Parcel, SceneFolder
from frmap.batch.table import Row
from frmap.cluster.checks import ClusterUnusable
from frmap.cluster.thread_scheduler import SharedByThreads
from frmap.errors import FrmapError, FrmapWarning, OutputFull, memory_errors
from frmap.findings import logged_as
from frmap.results.folder import CONSOLIDATED_WARNING
from frmap.storage.locations import Location, without_secrets


class Outcome(NamedTuple):
    row: Row
    #: Whether an earlier run had finished the scene.
    skipped: bool = False


class SceneRunner(NamedTuple):
    """What all the scenes of a batch share."""

    job: SceneJob
    folder: Location

    def folder_of(self, entry: Entry) -> SceneFolder:
        return SceneFolder(self.folder / entry.folder, self.job.overwrite)

    def run(
        self, entry: Entry, check: Callable[[xr.Dataset | None], None], parcel: Parcel | None = None
    ) -> Outcome:
        """`check` is as for `SceneJob.run`."""
        with _warnings_silenced, memory_errors(), logged_as(entry.name):
            summary, skipped = self.job.run(entry, parcel or self.folder_of(entry), check)
        return Outcome(Row.of_result(entry, summary), skipped)

    def failed(self, entry: Entry, failure: Exception) -> Outcome:
        """The scene's row. A failure that every other scene would meet too is raised again."""
        if isinstance(failure, ClusterUnusable):
            raise failure
        if isinstance(failure, OutputFull):
            remedy = "Make room, and run again: the finished scenes are kept."
            raise OutputFull(failure.cause, remedy, failure.path) from None
        text = str(failure)
        if not isinstance(failure, FrmapError):
            text = f"{entry.shown}: unexpected {type(failure).__name__}: {text}"
        text = without_secrets(" ".join(text.split()), entry.address, self.job.storage_options)
        return Outcome(Row.of_failure(entry, without_secrets(text, self.folder.address)))


@SharedByThreads
@contextmanager
def _warnings_silenced() -> Iterator[None]:
    """Silence for all scenes what each scene's thread would: `catch_warnings` is not thread-safe.

    frmap's own warnings are in the results and the table.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FrmapWarning)
        for message in (CONSOLIDATED_WARNING, "Dataset has no geotransform"):
            warnings.filterwarnings("ignore", message)
        yield
