"""An HDF5 file on disk or behind a URL, described so that any worker can read it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import h5py
import numpy as np

from frmap.errors import ProductError
from frmap.pixels import buffers
from frmap.pixels.file_versions import OpenedFile, Version, check_same
from frmap.pixels.read_checks import check_after_reading
from frmap.storage.read_errors import product_errors
from frmap.storage.store_versions import remote_version
from frmap.storage.urls import redact

SIGNATURE = b"\x89HDF\r\n\x1a\n"

_REMOTE_BLOCK_BYTES = 2**18

Bytes = bytes | memoryview


@dataclass(frozen=True)
class Hdf5File:
    #: A local path, or a URL as a string.
    address: Path | str = field(repr=False)
    storage_options: dict[str, Any] | None = field(default=None, repr=False, compare=False)
    #: Each opening has its own ID, so that a worker's cache never describes an older file.
    opening: str = field(default_factory=lambda: uuid4().hex)
    version: OpenedFile | Version | None = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        path = self.address
        version = OpenedFile.at(path) if isinstance(path, Path) else remote_version(*self._remote())
        object.__setattr__(self, "version", version)

    @property
    def name(self) -> str:
        """Safe to show and store."""
        return str(self.address) if isinstance(self.address, Path) else redact(self.address)

    @contextmanager
    def open(self) -> Iterator[Any]:
        """The file in h5py, which refuses one that is shorter than its superblock says."""
        self._watch(also_now=True)
        if isinstance(self.address, Path):
            with _open_local(self.address) as file:
                yield file
            return
        filesystem, path = self._remote()
        options = {"block_size": _REMOTE_BLOCK_BYTES, "cache_type": "blockcache"}
        with filesystem.open(path, "rb", **options) as stream:
            if stream.read(len(SIGNATURE)) != SIGNATURE:
                raise ProductError(
                    "is neither a Zarr store nor an HDF5 file",
                    "Download products of other formats first.",
                    self.name,
                )
            with h5py.File(stream, "r") as file:
                yield file

    def read(self, spans: Sequence[tuple[int, int]]) -> Iterator[Bytes]:
        """The bytes of each (offset, size)."""
        self._watch(also_now=False)
        for content, (_, size) in zip(self._fetch(spans), spans, strict=True):
            if isinstance(content, Exception):
                raise content
            if len(content) != size:
                raise ProductError("is truncated", "Download or copy it again.", self.name)
            yield content

    def _watch(self, also_now: bool) -> None:
        if isinstance(self.version, OpenedFile):
            self.version.watch()
        elif self.version:
            check_after_reading(self, partial(self._check_remote, self.version), also_now=also_now)

    def _check_remote(self, version: Version) -> None:
        with product_errors(self.address):
            check_same(version, remote_version(*self._remote()), "", self.name)

    def _fetch(self, spans: Sequence[tuple[int, int]]) -> Iterator[Bytes | Exception]:
        if isinstance(self.address, Path):
            with self.address.open("rb") as file:
                for offset, size in spans:
                    file.seek(offset)
                    content = buffers.empty((size,), np.uint8).data
                    yield content[: file.readinto(content)]
        elif spans:
            filesystem, path = self._remote()
            starts, stops = [span[0] for span in spans], [sum(span) for span in spans]
            yield from filesystem.cat_ranges([path] * len(spans), starts, stops)

    def _remote(self) -> tuple[Any, str]:
        from fsspec.core import url_to_fs

        filesystem, path = url_to_fs(self.address, **(self.storage_options or {}))
        return filesystem, path


def _open_local(path: Path) -> Any:
    try:
        return h5py.File(path, "r")
    except OSError as failure:
        if "truncated file" not in str(failure):
            raise
        raise ProductError(
            "is truncated: it is shorter than its header says", "Download or copy it again.", path
        ) from failure
