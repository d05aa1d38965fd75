"""Outputs appear whole or not at all, and never take the place of anything unasked."""

import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from uuid import uuid4

import psutil

from frmap.errors import OutputError
from frmap.outputs import swap
from frmap.outputs.claim import CLAIM, claimed
from frmap.outputs.place import OnDisk, Place, Remote, StrPath, holds, place_of
from frmap.outputs.write_errors import write_errors

_STAGE = re.compile(r"\.frmap-partial-(\w+)-[0-9a-f]{8}")
_INSIDE = "inside"
_BUSY = "is being written by another run", "Wait for that to end, or choose another name."


@dataclass(frozen=True)
class Kind:
    """What frmap knows about one sort of output."""

    #: Whether what is at a place is wholly an earlier output of this sort.
    recognises: Callable[[Place], bool]
    #: The entries without which a folder does not open. None for an output that is one file.
    markers: tuple[str, ...] = ()


@dataclass(frozen=True)
class Stage:
    """Where an output is made. `new` does not exist yet; `proof` does, for workers to look for."""

    new: Place
    proof: Place


def entries(folder: Place) -> list[str]:
    """The names in a folder, less those of unfinished outputs."""
    return [name for name in folder.names() if not _STAGE.fullmatch(name)]


class Target:
    """A place to write. It is checked when it is made, so that a refusal comes before the work."""

    def __init__(
        self, place: Place, kind: Kind, overwrite: bool, inputs: Iterable[StrPath | None] = ()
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
            yield Stage(stage / swap.NEW, stage / CLAIM)
            if not (stage / CLAIM).exists():
                raise OutputError("was removed while it was written", "Run again.", str(self.place))
            self._publish(stage)

    @contextmanager
    def staged_locally(self) -> Iterator[Path]:
        """Like `staged`, for writers that need a path on disk."""
        with self.staged() as stage:
            if isinstance(stage.new, OnDisk):
                yield stage.new.path
                return
            with tempfile.TemporaryDirectory(prefix="frmap-") as scratch:
                yield Path(scratch, swap.NEW)
                stage.new.upload(OnDisk(Path(scratch, swap.NEW)))

    @contextmanager
    def _stage(self) -> Iterator[Place]:
        folder, label = self._homes()[-1 if self._must_stay() else 0]
        with ExitStack() as stack:
            if isinstance(folder, OnDisk):
                absent = takewhile(lambda path: not path.exists(), (folder / "_").path.parents)
                stack.callback(_remove_if_empty, list(absent))
            # Another run may take a stage for a leftover in the instant before it is claimed.
            for _ in range(3):
                stage = folder / f".frmap-partial-{label}-{uuid4().hex[:8]}"
                if isinstance(stage, OnDisk):
                    stack.callback(_remove_if_empty, [stage.path])
                    stage.path.mkdir(parents=True)
                if stack.enter_context(claimed(stage)) and stage.exists():
                    break
            else:
                raise self._refusal(*_BUSY)
            try:
                yield stage
            finally:
                self._discard(stage)

    def _publish(self, stage: Place) -> None:
        place, new = self.place, stage / swap.NEW
        self._check_free()
        if isinstance(place, Remote) and not self.kind.markers:
            place.write(new.read())
            return
        if isinstance(place, OnDisk) and not holds(place, stage):
            path = Path(new.address)
            if not (self.overwrite and place.exists()):
                if not swap.rename(path, place.path, exchange=False):
                    path.rename(place.path)
                return
            shutil.copymode(place.path, path)
            if not self.kind.markers:
                path.replace(place.path)
                return
            if swap.rename(path, place.path, exchange=True):
                return
        (stage / swap.MOVING).write(b"")
        try:
            self._check_free(beside=stage)
        except OutputError:
            (stage / swap.MOVING).remove()
            raise
        swap.move_entries(stage, place, entries(place), self.kind.markers)

    def _discard(self, stage: Place) -> None:
        """A stage that cannot be undone now is left for the next run, since it may hold `.old`."""
        try:
            with suppress(Exception):
                swap.undo(stage, self.place, self.kind.markers)
                stage.remove()
        except KeyboardInterrupt:
            self._discard(stage)
            raise

    def _clear_leftovers(self) -> None:
        for stage in self._stages():
            with claimed(stage, leftover=True) as ours:
                if ours:
                    self._discard(stage)
            if ours and isinstance(stage, OnDisk):
                _remove_if_empty([stage.path])  # NFS keeps the claim until it is closed.

    def _stages(self) -> list[Place]:
        found = []
        for folder, label in self._homes():
            with suppress(PermissionError):
                matches = filter(None, map(_STAGE.fullmatch, folder.names()))
                found += [folder / match[0] for match in matches if match[1] == label]
        return found

    def _homes(self) -> list[tuple[Place, str]]:
        """The folders in which this target's stages lie, beside it or in it, and their labels."""
        label = f"{zlib.crc32(os.fsencode(self.place.name)):08x}"
        beside = [(self.place.parent, label)]
        if not self.kind.markers:
            return beside
        return [*beside * isinstance(self.place, OnDisk), (self.place, _INSIDE)]

    def _must_stay(self) -> bool:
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
            if re.search(r"[*?\[]", self.place.key):
                raise self._refusal("holds *, ? or [, which fsspec expands", "Choose another name.")
            return
        existing = next(path for path in self.place.path.parents or [Path("/")] if path.exists())
        if not existing.is_dir():
            raise self._refusal(f"lies below the file {existing}", "Choose another name.")

    def _check_free(self, beside: Place | None = None) -> None:
        if self.kind.markers and any(
            (stage / swap.MOVING).exists() for stage in self._stages() if stage != beside
        ):
            raise self._refusal(*_BUSY)
        is_file, is_wanted_as_file = self.place.is_file(), not self.kind.markers
        if not (is_file or (self.place.exists() if is_wanted_as_file else entries(self.place))):
            return
        if is_file != is_wanted_as_file or not self.kind.recognises(self.place):
            raise self._refusal(
                "already exists, and is or holds something other than such an output of frmap",
                "Choose another name, or remove it yourself: --overwrite will not.",
            )
        if not self.overwrite:
            raise self._refusal("already exists", "Choose another name, or pass --overwrite.")

    def _refusal(self, cause: str, remedy: str) -> OutputError:
        return OutputError(cause, remedy, str(self.place))


def check_apart(output: Place, inputs: Iterable[StrPath | None]) -> None:
    """Refuse an output that is an input, holds one, or lies in one."""
    for address in filter(None, inputs):
        try:
            given = place_of(address)
        except OutputError:
            continue  # A result may name a URL that this machine has no library for.
        if holds(output, given):
            cause = "is an input" if holds(given, output) else f"holds the input {given}"
        elif holds(given, output):
            cause = f"lies inside the input {given}"
        else:
            continue
        raise OutputError(f"{cause}, which is never changed", "Write elsewhere.", str(output))


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
