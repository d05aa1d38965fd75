"""The files of a Zarr store, on disk or behind a URL."""

import asyncio
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import zarr
from numpy.typing import NDArray

from frmap.pixels import buffers
from frmap.pixels.read_checks import check_after_reading
from frmap.storage.locations import Remote
from frmap.storage.read_errors import product_errors
from frmap.storage.remote_file import WHOLE, RemoteFile
from frmap.storage.store_versions import StoreVersions


def remote_store(place: Remote) -> zarr.storage.FsspecStore:
    """For reading. Given the URL, Zarr would open it again without frmap's retries and tokens."""
    from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

    place.system.invalidate_cache()
    system = AsyncFileSystemWrapper(place.system, asynchronous=True)
    return zarr.storage.FsspecStore(system, read_only=True, path=place.key)


@dataclass(frozen=True)
class StoreFolder:
    """Where a store's files are: a local folder, or a path on an fsspec file system."""

    shown: str
    path: str
    remote: Any = None
    #: Whether a part of a file can be had without the rest.
    has_ranges: bool = True
    versions: StoreVersions | None = None

    def as_it_is(self, arrays: Iterable[str]) -> Self:
        """The same folder, in which any later change of these arrays' chunks is refused."""
        return replace(self, versions=StoreVersions(self.path, arrays, self.remote))

    def check(self, key: str) -> None:
        if self.versions:
            with product_errors(self.shown):
                self.versions.check(key, self.shown)

    def watch(self, key: str) -> None:
        check_after_reading((id(self.versions), key), partial(self.check, key))

    def has(self, key: str) -> bool:
        """An empty file does not count: Zarr would take it for a shard without chunks."""
        if self.remote:
            return self.remote_file(key).has_bytes()
        try:
            return os.stat(f"{self.path}/{key}").st_size > 0  # noqa: PTH116 (pathlib is slow here)
        except FileNotFoundError:
            return False

    def remote_file(self, key: str) -> RemoteFile:
        return RemoteFile(self.remote, f"{self.path}/{key}")

    def load(self, key: str) -> NDArray[np.uint8]:
        if self.remote:
            (content,) = self.remote_file(key).read([WHOLE])
            return np.frombuffer(content, np.uint8)
        with Path(self.path, key).open("rb") as file:
            stored = buffers.empty((os.fstat(file.fileno()).st_size,), np.uint8)
            return stored[: file.readinto(stored.data)]


class WatchedStore(zarr.storage.WrapperStore[Any]):
    """The same check for the arrays that xarray reads."""

    def __init__(self, store: Any, folder: StoreFolder) -> None:
        super().__init__(store)
        self.folder, self.wrapped = folder, store

    def with_read_only(self, read_only: bool = False) -> Self:
        return type(self)(self.wrapped.with_read_only(read_only), self.folder)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        # In a thread, since a remote check waits for an event loop, and this is one.
        await asyncio.to_thread(self.folder.check, key)
        return content
