"""Telling whether the many files of a store, or a file behind a URL, are still as opened."""

import os
import socket
from collections.abc import Iterable, Iterator
from datetime import datetime
from hashlib import blake2b
from typing import Any

import numpy as np

from frmap.pixels.cache_claims import claim_over
from frmap.pixels.file_versions import Version, check_same
from frmap.storage.locations import change_mark
from frmap.storage.remote_file import RemoteFile
from frmap.storage.urls import WEB_PROTOCOL


def remote_version(system: Any, path: str) -> Version | None:
    try:
        return version_of(RemoteFile(system, path).details())
    except FileNotFoundError:
        return None


class StoreVersions:
    """The files below some `folders` of `root`, in a table small enough to go with each task."""

    def __init__(self, root: str, folders: Iterable[str], remote: Any) -> None:
        self.root, self.remote, self.host = root, remote, socket.gethostname()
        self.claim = None if remote else claim_over(root)
        self.folders, self.sizes_only = set(folders), False
        found = dict(self._remote_files() if remote else self._local_files(self.folders))
        rows = sorted((_hashed(key), *version) for key, version in found.items())
        self.table = np.array(rows, np.int64).reshape(-1, 5).T.copy()

    def check(self, key: str, shown: str) -> None:
        if key.partition("/")[0] not in self.folders:
            return
        name, path = _hashed(key), f"{self.root}/{key}"
        place = int(np.searchsorted(self.table[0], name))
        row = self.table[:, place : place + 1].ravel().tolist()
        then = Version(*row[1:]) if row[:1] == [name] else None
        now = remote_version(self.remote, path) if self.remote else Version.on_disk(path)
        if then and now and self.sizes_only:
            now = now._replace(modified=then.modified)
        check_same(then, now, self.host, f"{shown}/{key}")

    def _local_files(self, keys: Iterable[str]) -> Iterator[tuple[str, Version]]:
        for key in keys:
            try:
                names = os.listdir(f"{self.root}/{key}")  # noqa: PTH208 (pathlib is slow here)
            except (NotADirectoryError, FileNotFoundError):
                if version := Version.on_disk(f"{self.root}/{key}"):
                    yield key, version
            else:
                yield from self._local_files(f"{key}/{name}" for name in names)

    def _remote_files(self) -> list[tuple[str, Version]]:
        """A store that cannot be listed, as on a web server, is read without the check."""
        listing, root = {}, self.root.strip("/")
        if self.remote.protocol != WEB_PROTOCOL and "http" not in self.remote.protocol:
            try:
                self.remote.invalidate_cache()
                listing = self.remote.find(self.root, detail=True)
            except (OSError, NotImplementedError):
                pass
        files = [
            (path.strip("/").removeprefix(root).lstrip("/"), version_of(details))
            for path, details in listing.items()
            if details.get("size") is not None
        ]
        self.folders &= {key.partition("/")[0] for key, _ in files}
        for key, version in files[:1]:
            # Some file systems leave a file's time out of a listing.
            self.sizes_only = version != remote_version(self.remote, f"{self.root}/{key}")
        return files


def version_of(details: dict[str, Any]) -> Version:
    # fsspec gives one and the same time as a number in listings, and as a date for one file.
    dates = {key: time.timestamp() for key, time in details.items() if isinstance(time, datetime)}
    return Version(int(details["size"] or 0), _hashed(change_mark(details | dates)))


def _hashed(text: str) -> int:
    return int.from_bytes(blake2b(os.fsencode(text), digest_size=8).digest(), signed=True)
