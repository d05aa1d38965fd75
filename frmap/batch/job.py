"""One scene of a batch: retrieved and written, or skipped if its folder is up to date.

Each result folder holds a stamp with the fingerprint of its input and settings. The stamp is
written with the result, as one output, so the two cannot disagree after a kill.
"""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from frmap import __version__
from frmap.batch.listing import Entry
from frmap.cluster.checks import check_visible
from frmap.errors import OutputError
from frmap.results.folder import BATCH_STATE, SUMMARY, recover_result, result_target, write_result
from frmap.settings import Settings
from frmap.storage import archive
from frmap.storage.input_paths import input_paths, worker_paths
from frmap.storage.locations import Listing, Location, OnDisk, StorageOptions, location_of
from frmap.storage.read_errors import product_errors
from frmap.storage.split_files import parts_of
from frmap.storage.urls import is_url
from frmap.storage.write_errors import write_errors
from frmap.workflows.retrieve import retrieve

BATCH_FORMAT_VERSION = 1


#: Earlier releases read no terrain height, and the files that state it are hashed anyway.
_UNHASHED = ("source", "terrain_height_m")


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
        self, entry: Entry, folder: Location, check_stopped: Callable[[], None]
    ) -> tuple[dict[str, Any], bool]:
        """The scene's summary, and whether it was finished already."""
        recover_result(folder)
        with write_errors(folder):
            earlier = read_stamp(folder / BATCH_STATE)
        # A finished archive is not fetched or unpacked just to be skipped.
        is_file = is_url(entry.address) or Path(entry.address).is_file()
        is_archive = archive.SUFFIX.search(entry.name) and is_file
        scene = None if is_archive else self.open(entry.address)
        fingerprint = self._fingerprint(entry, scene)
        if earlier and not self.overwrite:
            with write_errors(folder):
                if summary := _finished_summary(folder, earlier, fingerprint):
                    return summary, True

        scene = self.open(entry.address) if scene is None else scene
        target = result_target(folder, self.overwrite or bool(earlier), input_paths(scene))
        check_stopped()
        check_visible(worker_paths(scene))
        result = retrieve(scene, settings=self.settings, pauli=self.report)
        check_stopped()
        with target.staged_locally() as stage:
            summary = write_result(result, stage, report=self.report, netcdf=self.netcdf)
            files = _sizes(OnDisk(stage))
            (stage / BATCH_STATE).write_bytes(stamp(fingerprint=fingerprint, files=files))
        return summary, False

    def _fingerprint(self, entry: Entry, scene: xr.Dataset | None) -> str:
        """A hash of the input files' sizes and times, the headers, settings and version."""
        paths, headers = [entry.address], None
        if scene is None:
            paths += map(str, parts_of(Path(entry.address))[1:])
        else:
            attrs = {name: value for name, value in scene.attrs.items() if name not in _UNHASHED}
            headers = attrs, dict(scene.sizes)
            paths = paths if is_url(entry.address) else input_paths(scene)
        inputs = listings(paths, self.storage_options)
        models = listings(filter(None, [self.settings.ionex]))
        settings = asdict(self.settings)
        # Without a height, the hash is that of the releases which had no such setting.
        if self.settings.terrain_height is None:
            del settings["terrain_height"]
        choices = settings, self.opening, self.report, self.netcdf
        parts = __version__, inputs, headers, models, choices
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def stamp(**content: Any) -> bytes:
    record = {"format_version": BATCH_FORMAT_VERSION, "frmap_version": __version__, **content}
    return f"{json.dumps(record, indent=2)}\n".encode()


def read_stamp(file: Location) -> dict[str, Any] | None:
    """None if the file is missing or is not the stamp of a batch."""
    try:
        record = json.loads(file.read())
        version, _ = int(record["format_version"]), record["frmap_version"]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    if version > BATCH_FORMAT_VERSION:
        raise OutputError(
            f"has batch format {version}, and this frmap reads up to {BATCH_FORMAT_VERSION}",
            "Upgrade frmap, or write elsewhere.",
            str(file),
        )
    return dict(record)


def listings(addresses: Iterable[str], options: StorageOptions = None) -> list[Listing]:
    """The names, sizes and change times of all the files at or below these paths."""
    found = []
    for address in addresses:
        place = location_of(address, options)
        with product_errors(address):
            found.append(place.files())
    return found


def _finished_summary(folder: Location, state: dict[str, Any], fingerprint: str) -> Any:
    """The folder's summary, if it was made from the same things and has lost nothing since."""
    if state.get("fingerprint") != fingerprint or not isinstance(state.get("files"), dict):
        return None
    if not state["files"].items() <= _sizes(folder).items():
        return None
    return json.loads((folder / SUMMARY).read())


def _sizes(folder: Location) -> dict[str, int]:
    return {name: size for name, (size, _) in sorted(folder.files().items())}
