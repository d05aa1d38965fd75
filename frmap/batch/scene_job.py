"""What a batch does with one scene."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from frmap._version import __version__
from frmap.batch import state
from frmap.batch.listing import Entry
from frmap.cluster.checks import check_visible
from frmap.outputs.inputs import input_paths, worker_paths
from frmap.outputs.place import Place, StorageOptions
from frmap.outputs.results import BATCH_STATE, recover_result, result_target, write_result
from frmap.outputs.write_errors import write_errors
from frmap.readers.urls import is_url
from frmap.retrieval import retrieve
from frmap.settings import Settings


@dataclass(frozen=True, kw_only=True)
class SceneJob:
    open: Callable[[str], xr.Dataset]
    #: All that decides what `open` makes of a product, for the fingerprint.
    opening: Any
    settings: Settings
    report: bool
    netcdf: bool
    #: Redo what is finished.
    overwrite: bool
    storage_options: StorageOptions = None

    def run(
        self, entry: Entry, folder: Place, go_on: Callable[[], None]
    ) -> tuple[dict[str, Any], bool]:
        """The scene's summary, and whether it was finished already. `go_on` raises to stop."""
        recover_result(folder)
        with write_errors(folder):
            earlier = state.read_stamp(folder / BATCH_STATE)
        # A finished zip is not unpacked just to be skipped.
        is_zip = entry.name.lower().endswith(".zip") and Path(entry.address).is_file()
        scene = None if is_zip else self.open(entry.address)
        fingerprint = self._fingerprint(entry, scene)
        if earlier and not self.overwrite:
            with write_errors(folder):
                if summary := state.finished_summary(folder, earlier, fingerprint):
                    return summary, True

        scene = self.open(entry.address) if scene is None else scene
        target = result_target(folder, self.overwrite or bool(earlier), input_paths(scene))
        go_on()
        check_visible(worker_paths(scene))
        result = retrieve(scene, pauli=self.report, **asdict(self.settings))
        go_on()
        with target.staged_locally() as stage:
            summary = write_result(result, stage, report=self.report, netcdf=self.netcdf)
            state.write_state(stage, fingerprint)
        return summary, False

    def _fingerprint(self, entry: Entry, scene: xr.Dataset | None) -> str:
        """Pixels count by their files' sizes and times, and headers by what was read from them."""
        paths, headers = [entry.address], None
        if scene is not None:
            attrs = {name: value for name, value in scene.attrs.items() if name != "source"}
            headers = attrs, dict(scene.sizes)
            paths = paths if is_url(entry.address) else input_paths(scene)
        inputs = state.listings(paths, self.storage_options)
        models = state.listings(filter(None, [self.settings.ionex]))
        choices = asdict(self.settings), self.opening, self.report, self.netcdf
        return state.digest(__version__, inputs, headers, models, choices)
