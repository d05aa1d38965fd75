"""A file or folder, on disk or behind an fsspec URL, with the few operations that outputs need."""

import os
import re
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote

from frmap.errors import OutputError
from frmap.storage.urls import is_url, redact

StrPath = str | PathLike[str]
StorageOptions = dict[str, Any] | None

#: A listing maps each file's path in a folder to its size and a token that changes on a rewrite.
Listing = dict[str, tuple[int, str]]

_CHANGE_KEYS = ("ETag", "etag", "mtime", "LastModified", "last_modified", "updated", "created")
_SECRET_OPTION = re.compile("key|secret|token|password|credential", re.IGNORECASE)


@dataclass(frozen=True)
class OnDisk:
    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=self.path / name)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def parent(self) -> Self:
        return replace(self, path=self.path.parent)

    @property
    def address(self) -> str:
        return str(self.path)

    def exists(self) -> bool:
        return os.path.lexists(self.path)

    def is_file(self) -> bool:
        return self.exists() and not self.path.is_dir()

    def names(self) -> list[str]:
        """The entries of a folder; none of anything else."""
        return sorted(entry.name for entry in self.path.iterdir()) if self.path.is_dir() else []

    def files(self) -> Listing:
        found = {"": self.path.stat()} if self.path.is_file() else {}
        for folder, _, names in os.walk(self.path, followlinks=True):
            for path in (Path(folder, name) for name in names):
                with suppress(FileNotFoundError):
                    found[path.relative_to(self.path).as_posix()] = path.stat()
        return {name: (stat.st_size, str(stat.st_mtime_ns)) for name, stat in found.items()}

    def read(self) -> bytes:
        return self.path.read_bytes()

    def write(self, content: bytes) -> None:
        self.path.write_bytes(content)

    def remove(self) -> None:
        if self.is_file():
            self.path.unlink()
        elif self.exists():
            shutil.rmtree(self.path)

    def move(self, names: Sequence[str], folder: Self) -> None:
        """Move entries into `folder`, in this order."""
        folder.path.mkdir(exist_ok=True)
        for name in names:
            (self.path / name).rename(folder.path / name)


@dataclass(frozen=True)
class Remote:
    #: The address may hold credentials, which `str` leaves out.
    address: str = field(repr=False)
    options: StorageOptions = field(repr=False)
    system: Any = field(repr=False)
    key: str = field(repr=False)

    def __str__(self) -> str:
        return redact(self.address)

    def __truediv__(self, name: str) -> Self:
        # In a chain such as zip://a::s3://b the path is in the first link.
        first, chain, rest = self.address.partition("::")
        return replace(self, address=f"{first}/{name}{chain}{rest}", key=f"{self.key}/{name}")

    @property
    def name(self) -> str:
        return str(self).rpartition("/")[2]

    @property
    def parent(self) -> Self:
        address, key = (path.rpartition("/")[0] for path in (self.address, self.key))
        return replace(self, address=address, key=key)

    def exists(self) -> bool:
        return bool(self._fresh().exists(self.key))

    def is_file(self) -> bool:
        return bool(self._fresh().isfile(self.key))

    def names(self) -> list[str]:
        try:
            keys = self._fresh().ls(self.key, detail=False)
        except FileNotFoundError:
            return []
        return sorted(set(map(self._below, keys)) - {""})

    def files(self) -> Listing:
        return {
            self._below(key): (info["size"], change_mark(info))
            for key, info in self._fresh().find(self.key, detail=True).items()
        }

    def read(self) -> bytes:
        return bytes(self._fresh().cat_file(self.key))

    def write(self, content: bytes) -> None:
        self._make_parents([self.key])
        self.system.pipe_file(self.key, content)

    def upload(self, source: OnDisk) -> None:
        names = list(source.files())
        keys = [f"{self.key}/{name}".rstrip("/") for name in names]
        self._make_parents(keys)
        self.system.put([str(source.path / name) for name in names], keys)

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            self._fresh().rm(self.key, recursive=True)

    def move(self, names: Sequence[str], folder: Self) -> None:
        """Copy on the server, then delete. The first and the last entry are moved on their own."""
        files = list(self.files())
        for group in (names[:1], names[1:-1], names[1:][-1:]):
            moved = [file for file in files if file.partition("/")[0] in group]
            # A Zarr store opens once it has its metadata, so they come last and go first.
            tops = [file for file in moved if file.partition("/")[2] == "zarr.json"]
            parts = [part for part in (sorted(set(moved) - set(tops)), tops) if part]
            for part in parts:
                keys = [f"{folder.key}/{file}" for file in part]
                self._make_parents(keys)
                self.system.copy([f"{self.key}/{file}" for file in part], keys)
            for part in reversed(parts):
                self.system.rm([f"{self.key}/{file}" for file in part])
        if not self.system.async_impl:
            for name in names:
                (self / name).remove()

    def _below(self, key: str) -> str:
        return key.strip("/").removeprefix(self.key.strip("/")).lstrip("/")

    def _fresh(self) -> Any:
        self.system.invalidate_cache()
        return self.system

    def _make_parents(self, keys: Iterable[str]) -> None:
        # Object stores have no folders, and would make a misspelt bucket.
        if not self.system.async_impl:
            for parent in {key.rpartition("/")[0] for key in keys}:
                self.system.makedirs(parent, exist_ok=True)


Location = OnDisk | Remote


def location_of(address: StrPath, options: StorageOptions = None) -> Location:
    """Local paths become absolute, with links followed."""
    text = fspath(address)
    if not text:
        raise OutputError("the path is empty", "Give a name.")
    if not is_url(text):
        return OnDisk(Path(os.path.realpath(os.path.expanduser(text.removeprefix("file://")))))  # noqa: PTH111
    import fsspec

    try:
        system, key = fsspec.url_to_fs(text, **options or {})
    except Exception as failure:  # Each storage library has exception classes of its own.
        raise OutputError(
            f"cannot be opened ({without_secrets(str(failure), text, options)})",
            "Check the URL; for S3, install frmap[s3].",
            redact(text),
        ) from None
    return Remote(text.rstrip("/"), options, system, key.rstrip("/"))


def change_mark(info: dict[str, Any]) -> str:
    """From fsspec's details of a file, something that changes when it is rewritten."""
    return str(next(filter(None, map(info.get, _CHANGE_KEYS)), ""))


def holds(outer: Location, inner: Location) -> bool:
    """Whether `inner` is `outer` or lies below it."""
    if isinstance(outer, OnDisk) and isinstance(inner, OnDisk):
        return inner.path.is_relative_to(outer.path)
    if isinstance(outer, Remote) and isinstance(inner, Remote):
        same_kind = type(outer.system) is type(inner.system)
        return same_kind and f"{inner.key}/".startswith(f"{outer.key}/")
    return False


def without_secrets(text: str, address: str, options: StorageOptions = None) -> str:
    """`text` less the credentials of `address`, which libraries quote in pieces."""
    secrets = [str(value) for key, value in (options or {}).items() if _SECRET_OPTION.search(key)]
    if is_url(address):
        text = text.replace(address, redact(address))
        user = address.partition("://")[2].rpartition("@")[0] if redact(address) != address else ""
        secrets += [user, *re.split("[:/]", user), *re.findall(r"[?&][^=&]*=([^&]*)", address)]
    for secret in sorted({*secrets, *map(unquote, secrets)}, key=len, reverse=True):
        # Anything shorter would blot out ordinary words.
        if len(secret) > 3:
            text = text.replace(secret, "***")
    return text
