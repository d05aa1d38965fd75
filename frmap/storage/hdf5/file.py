"""An HDF5 file on disk or behind a URL, described so that any worker can read it."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

import h5py
import numpy as np

from frmap.errors import ProductError
from frmap.pixels import buffers
from frmap.pixels.file_versions import OpenedFile, Version, check_same
from frmap.pixels.read_checks import check_after_reading
from frmap.storage.hdf5.remote_stream import remote_stream
from frmap.storage.locations import Remote
from frmap.storage.read_errors import product_errors
from frmap.storage.remote_file import RemoteFile, Span
from frmap.storage.store_versions import remote_version, version_of

Bytes = bytes | memoryview
T = TypeVar("T")
K = TypeVar("K", bound=Hashable)

_KEPT_TABLES = 64


@dataclass(frozen=True)
class Hdf5File:
    address: Path | Remote = field(repr=False, compare=False)
    #: Each opening has its own ID, so that a worker's cache never describes an older file.
    opening: str = field(default_factory=lambda: uuid4().hex)
    version: OpenedFile | Version = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        path = self.address
        version = OpenedFile.at(path) if isinstance(path, Path) else version_of(path.details())
        object.__setattr__(self, "version", version)

    @property
    def name(self) -> str:
        """Safe to show and store."""
        return str(self.address)

    @property
    def is_remote(self) -> bool:
        return isinstance(self.address, Remote)

    @contextmanager
    def open(self) -> Iterator[Any]:
        """The file in h5py, which refuses one that is shorter than its superblock says."""
        self._watch()
        if isinstance(self.version, OpenedFile):
            with _open_local(self.version.path) as file:
                yield file
            return
        with (
            remote_stream(self._remote(), self.version.size, self.opening) as stream,
            h5py.File(stream, "r") as file,
        ):
            yield file

    def expect(self, spans: Sequence[Span]) -> None:
        self._remote().expect(spans)

    def read(self, spans: Sequence[Span]) -> Iterator[Bytes]:
        """The bytes of each (offset, size)."""
        self._watch()
        for content, (_, size) in zip(self._fetch(spans), spans, strict=True):
            if len(content) != size:
                raise ProductError("is truncated", "Download or copy it again.", self.name)
            yield content

    def check_unchanged(self) -> None:
        if isinstance(self.version, OpenedFile):
            self.version.watch()
            return
        remote = self._remote()
        with product_errors(self.name):
            check_same(self.version, remote_version(remote.system, remote.key), "", self.name)

    def _watch(self) -> None:
        if isinstance(self.version, OpenedFile):
            self.version.watch()
        elif not self._is_on_web():
            check_after_reading(self, self.check_unchanged)

    def _is_on_web(self) -> bool:
        """There every answer tells the file's version, which spares each task a request."""
        return isinstance(self.address, Remote) and self.address.on_web

    def _check_answer(self, details: dict[str, Any]) -> None:
        assert isinstance(self.version, Version)
        check_same(self.version, version_of(details), "", self.name)

    def _fetch(self, spans: Sequence[Span]) -> Iterator[Bytes]:
        if not isinstance(self.address, Path):
            yield from self._remote().read(spans)
            return
        with self.address.open("rb") as file:
            for offset, size in spans:
                file.seek(offset)
                content = buffers.empty((size,), np.uint8).data
                yield content[: file.readinto(content)]

    def _remote(self) -> RemoteFile:
        assert isinstance(self.address, Remote)
        options = {"check": self._check_answer} if self._is_on_web() else {}
        return RemoteFile(self.address.system, self.address.key, options)


def once_per_opening(read: Callable[[Hdf5File, K], T]) -> Callable[[Hdf5File, K], T]:
    """Like `lru_cache`, which would also keep the file, and with it its claim on the cache."""
    kept: OrderedDict[tuple[str, K], T] = OrderedDict()
    lock = threading.Lock()

    @wraps(read)
    def cached(file: Hdf5File, what: K) -> T:
        key = file.opening, what
        with lock:
            if key in kept:
                kept.move_to_end(key)
                return kept[key]
        table = read(file, what)
        with lock:
            kept[key] = table
            if len(kept) > _KEPT_TABLES:
                kept.popitem(last=False)
        return table

    return cached


def _open_local(path: Path) -> Any:
    try:
        return h5py.File(path, "r")
    except OSError as failure:
        if "truncated file" not in str(failure):
            raise
        raise ProductError(
            "is truncated: it is shorter than its header says", "Download or copy it again.", path
        ) from failure
