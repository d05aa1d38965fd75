"""One scene of a batch: retrieved and written, or skipped if its folder is up to date."""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import xarray as xr

from frmap import __version__
from frmap.batch.listing import Entry
from frmap.batch.scene_output import Parcel, SceneFolder, file_sizes, stamp
from frmap.results.folder import BATCH_STATE, write_result
from frmap.settings import Settings
from frmap.storage import archive
from frmap.storage.input_paths import input_paths
from frmap.storage.locations import Listing, OnDisk, StorageOptions, location_of
from frmap.storage.read_errors import product_errors
from frmap.storage.split_files import parts_of
from frmap.storage.urls import is_url
from frmap.workflows.retrieve import retrieve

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

    #: The absolute paths of the files that `open` reads besides the product.
    opening_files: tuple[str, ...] = ()
    #: A relative path among the settings starts here, on a worker too.
    home: Path = field(default_factory=Path.cwd)

    def side_files(self) -> list[str]:
        """The local files and folders that every scene needs."""
        return [*self.opening_files, *filter(None, [self._ionex()])]

    def run(
        self,
        entry: Entry,
        output: SceneFolder | Parcel,
        check: Callable[[xr.Dataset | None], None],
    ) -> tuple[dict[str, Any], bool]:
        """The scene's summary, and whether it was finished already.

        `check` may refuse to go on. It gets the scene before that is read, and None before the
        result is written.
        """
        earlier = output.finished()
        # A finished archive is not fetched or unpacked just to be skipped.
        is_file = is_url(entry.address) or Path(entry.address).is_file()
        is_archive = archive.SUFFIX.search(entry.name) and is_file
        scene = None if is_archive else self.open(entry.address)
        fingerprint = self._fingerprint(entry, scene)
        if earlier and earlier.fingerprint == fingerprint:
            return earlier.summary, True

        scene = self.open(entry.address) if scene is None else scene
        staging = output.staging(input_paths(scene))
        check(scene)
        settings = replace(self.settings, ionex=self._ionex())
        result = retrieve(scene, settings=settings, pauli=self.report)
        check(None)
        with staging as stage:
            summary = write_result(result, stage, report=self.report, netcdf=self.netcdf)
            files = file_sizes(OnDisk(stage))
            (stage / BATCH_STATE).write_bytes(stamp(fingerprint=fingerprint, files=files))
        return summary, False

    def _ionex(self) -> str | None:
        given = self.settings.ionex
        return given and str(self.home / Path(given).expanduser())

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
        models = listings(filter(None, [self._ionex()]))
        settings = asdict(self.settings)
        # Left at their defaults, these give the hash of the releases which had no such settings.
        for name in ("angle_offset", "terrain_height"):
            if settings[name] == getattr(Settings, name):
                del settings[name]
        choices = settings, self.opening, self.report, self.netcdf
        parts = __version__, inputs, headers, models, choices
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def listings(addresses: Iterable[str], options: StorageOptions = None) -> list[Listing]:
    """The names, sizes and change times of all the files at or below these paths."""
    found = []
    for address in addresses:
        place = location_of(address, options)
        with product_errors(address):
            found.append(place.files())
    return found
