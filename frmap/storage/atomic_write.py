"""Outputs appear whole or not at all, replace nothing unasked, and survive a kill at any moment.

A stage is a hidden folder that holds the new output as `.new`. Where it can, one rename puts that
in place. Otherwise the entries of a folder are moved one by one: the earlier ones out to `.old`,
their marker first, then the new ones in, their marker last. Two notes in the stage tell `undo`
how far that got.
"""

import ctypes
import errno
import json
import os
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any
from uuid import uuid4

import psutil

from frmap.errors import OutputError
from frmap.storage.locations import Location, OnDisk, Remote, StrPath, holds, location_of
from frmap.storage.write_errors import write_errors
from frmap.storage.write_lock import LOCK_FILE, lock_stage
from frmap.wording import option

_STAGE = re.compile(r"\.frmap-partial-(\w+)-[0-9a-f]{8}")
_INSIDE = "inside"
_BUSY = "is being written by another run", "Wait for that to end, or choose another name."

# Hidden, so that no reader finds a product in a stage.
NEW, _OLD = ".new", ".old"
MOVING, _MOVING_IN = "moving", "moving-in"

_REMOVALS = 20
_AT_FDCWD = -100
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EPERM, errno.EXDEV)


@dataclass(frozen=True)
class OutputKind:
    """What frmap knows about one sort of output."""

    #: This tells whether a file or folder is wholly an earlier output of this sort.
    recognises: Callable[[Location], bool]
    #: A folder does not open without these entries. An output that is one file has none.
    markers: tuple[str, ...] = ()


@dataclass(frozen=True)
class Stage:
    """Where an output is made. `new` does not exist yet; workers must see `lock_file`."""

    new: Location
    lock_file: Location


def entries(folder: Location) -> list[str]:
    """The names in a folder, less those of unfinished outputs."""
    return [name for name in folder.names() if not _STAGE.fullmatch(name)]


class Target:
    """An output's destination, checked on creation so that a refusal comes before the work."""

    def __init__(
        self,
        place: Location,
        kind: OutputKind,
        overwrite: bool,
        inputs: Iterable[StrPath | None] = (),
    ) -> None:
        self.place, self.kind, self.overwrite = place, kind, overwrite
        with write_errors(place):
            check_apart(place, inputs)
            self._check_writable()
            self._clear_leftovers()
            self._check_free()

    def try_out(self) -> None:
        """Fail now on what only writing shows, such as a missing bucket or a read-only disk."""
        with write_errors(self.place), self._stage():
            pass

    @contextmanager
    def staged(self) -> Iterator[Stage]:
        """What the block writes to the stage takes the target's place if the block succeeds."""
        with write_errors(self.place), self._stage() as stage, write_errors(self.place, stage):
            yield Stage(stage / NEW, stage / LOCK_FILE)
            self._publish(stage)

    @contextmanager
    def staged_locally(self) -> Iterator[Path]:
        """Like `staged`, for writers that need a path on disk."""
        if isinstance(self.place, OnDisk):
            with self.staged() as stage:
                yield Path(stage.new.address)
            return
        # The output is whole before any of it is sent, so it needs no copy in the remote stage.
        with (
            write_errors(self.place),
            tempfile.TemporaryDirectory(prefix="frmap-") as scratch,
            self._stage() as remote_stage,
        ):
            yield Path(scratch, NEW)
            self._publish(remote_stage, OnDisk(Path(scratch, NEW)))

    @contextmanager
    def _stage(self) -> Iterator[Location]:
        folder, label = self._stage_folders()[-1 if self._is_filled_in_place() else 0]
        with ExitStack() as stack:
            if isinstance(folder, OnDisk):
                absent = takewhile(lambda path: not path.exists(), (folder / "_").path.parents)
                stack.callback(_remove_if_empty, list(absent))
            # Another run may take a stage for a leftover in the instant before it is locked.
            for _ in range(3):
                stage = folder / f".frmap-partial-{label}-{uuid4().hex[:8]}"
                if isinstance(stage, OnDisk):
                    stack.callback(_remove_if_empty, [stage.path])
                    stage.path.mkdir(parents=True)
                is_ours = stack.enter_context(lock_stage(stage))
                if is_ours and (isinstance(stage, Remote) or stage.exists()):
                    break
            else:
                raise self._refusal(*_BUSY)
            try:
                yield stage
            finally:
                self._discard(stage)

    def _publish(self, stage: Location, made_locally: OnDisk | None = None) -> None:
        place, new = self.place, made_locally or stage / NEW
        if not (stage / LOCK_FILE).exists():
            raise self._refusal("was removed while it was written", "Run again.")
        if isinstance(place, OnDisk) or not self.kind.markers:
            self._check_free()
        if isinstance(place, Remote) and not self.kind.markers:
            place.write(new.read())
            return
        if isinstance(place, OnDisk) and not holds(place, stage):
            path = Path(new.address)
            if not (self.overwrite and place.exists()):
                if not rename(path, place.path, exchange=False):
                    path.rename(place.path)
                return
            shutil.copymode(place.path, path)
            if not self.kind.markers:
                path.replace(place.path)
                return
            if rename(path, place.path, exchange=True):
                return
        (stage / MOVING).write(b"")
        try:
            self._check_free(beside=stage)
        except OutputError:
            (stage / MOVING).remove()
            raise
        move_entries(stage, new, place, entries(place), self.kind.markers)

    def _discard(self, stage: Location) -> None:
        """A stage that cannot be undone now is left for the next run, since it may hold `.old`."""
        try:
            with suppress(Exception):
                undo(stage, self.place, self.kind.markers)
                _remove_stage(stage)
        except KeyboardInterrupt:
            self._discard(stage)
            raise

    def _clear_leftovers(self) -> None:
        for stage in self._stages():
            with lock_stage(stage, leftover=True) as ours:
                if ours:
                    self._discard(stage)

    def _stages(self) -> list[Location]:
        found = []
        for folder, label in self._stage_folders():
            with suppress(PermissionError):
                matches = filter(None, map(_STAGE.fullmatch, folder.names()))
                found += [folder / match[0] for match in matches if match[1] == label]
        return found

    def _stage_folders(self) -> list[tuple[Location, str]]:
        """The folders in which this target's stages lie, beside it or in it, and their labels."""
        label = f"{zlib.crc32(os.fsencode(self.place.name)):08x}"
        beside = [(self.place.parent, label)]
        if not self.kind.markers:
            return beside
        return [*beside * isinstance(self.place, OnDisk), (self.place, _INSIDE)]

    def _is_filled_in_place(self) -> bool:
        """Whether the target is a folder that is filled, because it cannot be replaced."""
        if not isinstance(self.place, OnDisk) or not self.place.path.is_dir():
            return False
        path = self.place.path
        return (
            not entries(self.place)
            or not os.access(path.parent, os.W_OK)
            or path.samefile(os.curdir)
            or os.path.ismount(path)
            or any(disk.mountpoint == str(path) for disk in psutil.disk_partitions(all=True))
        )

    def _check_writable(self) -> None:
        if isinstance(self.place, Remote):
            if self.place.on_web:
                raise self._refusal("is on a web server, which is only read", "Write elsewhere.")
            if re.search(r"[*?\[]", self.place.key):
                raise self._refusal("holds *, ? or [, which fsspec expands", "Choose another name.")
            return
        existing = next(path for path in self.place.path.parents or [Path("/")] if path.exists())
        if not existing.is_dir():
            raise self._refusal(f"lies below the file {existing}", "Choose another name.")

    def _check_free(self, beside: Location | None = None) -> None:
        if self.kind.markers and any(
            (stage / MOVING).exists() for stage in self._stages() if stage != beside
        ):
            raise self._refusal(*_BUSY)
        is_file, is_wanted_as_file = self.place.is_file(), not self.kind.markers
        if not (is_file or (self.place.exists() if is_wanted_as_file else entries(self.place))):
            return
        if is_file != is_wanted_as_file or not self.kind.recognises(self.place):
            raise self._refusal(
                "already exists, and is or holds something other than such an output of frmap",
                "Choose another name, or remove it yourself: "
                f"{option('overwrite', True)} will not.",
            )
        if not self.overwrite:
            raise self._refusal(
                "already exists", f"Choose another name, or pass {option('overwrite', True)}."
            )

    def _refusal(self, cause: str, remedy: str) -> OutputError:
        return OutputError(cause, remedy, str(self.place))


def check_apart(output: Location, inputs: Iterable[StrPath | None]) -> None:
    """Refuse an output that is an input, holds one, or lies in one."""
    for address in filter(None, inputs):
        try:
            given = location_of(address)
        except OutputError:
            continue  # A result may name a URL that this machine has no library for.
        if holds(output, given):
            cause = "is an input" if holds(given, output) else f"holds the input {given}"
        elif holds(given, output):
            cause = f"lies inside the input {given}"
        else:
            continue
        raise OutputError(f"{cause}, which is never changed", "Write elsewhere.", str(output))


def _remove_stage(stage: Location) -> None:
    """Tasks that are still running may add files as it goes, but cannot start it afresh."""
    for _ in range(_REMOVALS):
        with suppress(OSError):
            # The lock file goes last, since Windows keeps it until `lock_stage` has closed it.
            if isinstance(stage, OnDisk):
                for name in set(stage.names()) - {LOCK_FILE}:
                    (stage / name).remove()
            return stage.remove()
    return stage.remove()


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def rename(new: Path, target: Path, *, exchange: bool) -> bool:
    """In one step swap two paths, or take a name that must be free. False if unsupported."""
    if sys.platform not in ("linux", "darwin"):
        return False
    library, paths = ctypes.CDLL(None, use_errno=True), (os.fsencode(new), os.fsencode(target))
    if hasattr(library, "renameat2"):
        failed = library.renameat2(_AT_FDCWD, paths[0], _AT_FDCWD, paths[1], 2 if exchange else 1)
    elif hasattr(library, "renamex_np"):
        failed = library.renamex_np(*paths, 2 if exchange else 4)
    else:
        return False
    if failed and (code := ctypes.get_errno()) not in _UNSUPPORTED:
        raise OSError(code, os.strerror(code))
    return not failed


def move_entries(
    stage: Any, new: Any, folder: Location, old: list[str], markers: Collection[str]
) -> None:
    """Replace the entries `old` of `folder` by those of `new`, once `MOVING` has been written."""
    names = sorted(new.names(), key=markers.__contains__)
    if old:
        folder.move(sorted(old, key=markers.__contains__, reverse=True), stage / _OLD)
    (stage / _MOVING_IN).write(json.dumps(names).encode())
    if isinstance(folder, Remote) and isinstance(new, OnDisk):
        folder.upload(new, names)
    else:
        new.move(names, folder)
    (stage / MOVING).remove()


def undo(stage: Any, folder: Location, markers: Collection[str]) -> None:
    """Put the earlier output back if `move_entries` was cut short. This may be cut short too."""
    if not (stage / MOVING).exists():
        return
    if not any(name in markers for name in folder.names()):
        if (stage / _MOVING_IN).exists():
            # A note that is empty was cut short itself, before anything was moved in.
            listed = json.loads((stage / _MOVING_IN).read() or b"[]")
            for name in set(listed) & set(folder.names()):
                (folder / name).remove()
            (stage / _MOVING_IN).remove()
        if old := (stage / _OLD).names():
            (stage / _OLD).move(sorted(old, key=markers.__contains__), folder)
    (stage / MOVING).remove()
