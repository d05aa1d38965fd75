"""A file or folder, on disk or behind an fsspec URL, with the few operations that outputs need."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import unquote

from frmap.errors import FrmapError, OutputError
from frmap.storage.remote_file import RemoteFile, start_request
from frmap.storage.server_status import ServerRefusal
from frmap.storage.tokens import TOKENS_VARIABLE
from frmap.storage.urls import WEB_PROTOCOL, is_url, is_web, redact

StrPath = str | PathLike[str]
StorageOptions = dict[str, Any] | None

#: A listing maps each file's path in a folder to its size and a token that changes on a rewrite.
Listing = dict[str, tuple[int, str]]

ZARR_MARKERS: dict[Literal[2, 3], str] = {3: "zarr.json", 2: ".zgroup"}

_CHANGE_KEYS = ("ETag", "etag", "mtime", "LastModified", "last_modified", "updated", "created")
_SECRET_OPTION = re.compile("key|secret|token|password|credential|auth|cookie", re.IGNORECASE)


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
        first, mark, rest = self.address.partition("?" if self.on_web else "::")
        address = f"{first.rstrip('/')}/{name}{mark}{rest}"
        return replace(self, address=address, key=f"{self.key}/{name}")

    def at(self, key: str) -> Self:
        """Another key on the same file system, with the same credentials."""
        if self.on_web:
            first, mark, query = self.address.partition("?")
            host = "/".join(first.split("/")[:3])
            address = "/".join([host, *key.split("/")[3:]]) + mark + query
        else:
            # What fsspec strips off, such as the protocol and a host, goes back in front.
            address = self.address.removesuffix(self.key) + key
        return replace(self, address=address, key=key)

    @property
    def on_web(self) -> bool:
        return bool(self.system.protocol == WEB_PROTOCOL)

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
        """Of a Zarr store on the web, which may have no index pages, only the top metadata."""
        system = self._fresh()
        if self.on_web and self._may_be_folder() and (version := self.zarr_format()):
            found: dict[str, Any] = {f"{self.key}/{ZARR_MARKERS[version]}": {}}
        else:
            found = system.find(self.key, detail=True)
        unsized = (key for key, info in found.items() if info.get("size") is None)
        asked = {key: start_request(system, system.info, key) for key in unsized}
        found |= {key: request.result() for key, request in asked.items()}
        return {
            self._below(key): (info["size"] or 0, change_mark(info)) for key, info in found.items()
        }

    def details(self) -> dict[str, Any]:
        """As fsspec's `info`."""
        return RemoteFile(self._fresh(), self.key).details()

    def zarr_format(self) -> Literal[2, 3] | None:
        """The version of the Zarr group that this is, if it is one that may be read."""
        for version, marker in ZARR_MARKERS.items():
            with suppress(FileNotFoundError, PermissionError, ServerRefusal):
                if (self / marker).details()["type"] == "file":
                    return version
        return None

    def read(self) -> bytes:
        return bytes(self._fresh().cat_file(self.key))

    def write(self, content: bytes) -> None:
        self._make_parents([self.key])
        self.system.pipe_file(self.key, content)

    def upload(self, source: OnDisk, names: Sequence[str]) -> None:
        """Put entries of a local folder into this one. The first and the last go on their own."""
        for parts in _in_turns(list(source.files()), names):
            for part in parts:
                keys = [f"{self.key}/{file}" for file in part]
                self._make_parents(keys)
                self.system.put([str(source.path / file) for file in part], keys)

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            self._fresh().rm(self.key, recursive=True)

    def move(self, names: Sequence[str], folder: Self) -> None:
        """Copy on the server, then delete. The first and the last entry are moved on their own."""
        for parts in _in_turns(list(self.files()), names):
            for part in parts:
                keys = [f"{folder.key}/{file}" for file in part]
                self._make_parents(keys)
                self.system.copy([f"{self.key}/{file}" for file in part], keys)
            for part in reversed(parts):
                self.system.rm([f"{self.key}/{file}" for file in part])
        if not self.system.async_impl:
            for name in names:
                (self / name).remove()

    def _may_be_folder(self) -> bool:
        with suppress(ServerRefusal):
            return not self.is_file()
        return True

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


def _in_turns(files: list[str], names: Sequence[str]) -> Iterator[list[list[str]]]:
    """The files of the first entry, of those between, and of the last, each in one or two parts."""
    for group in (names[:1], names[1:-1], names[1:][-1:]):
        moved = [file for file in files if file.partition("/")[0] in group]
        # A Zarr store opens once it has its metadata, so they come last and go first.
        tops = [file for file in moved if file.partition("/")[2] == "zarr.json"]
        yield [part for part in (sorted(set(moved) - set(tops)), tops) if part]


def location_of(address: StrPath, options: StorageOptions = None) -> Location:
    """Local paths become absolute, with links followed."""
    text = fspath(address)
    if not text:
        raise OutputError("the path is empty", "Give a name.")
    if not is_url(text):
        return OnDisk(Path(os.path.realpath(os.path.expanduser(text.removeprefix("file://")))))  # noqa: PTH111
    try:
        return remote_at(text, options)
    except FrmapError:
        raise
    except Exception as failure:  # Each storage library has exception classes of its own.
        raise OutputError(
            f"cannot be opened ({without_secrets(str(failure), text, options)})",
            "Check the URL; for S3, install frmap[s3].",
            redact(text),
        ) from None


def remote_at(url: str, options: StorageOptions = None) -> Remote:
    if is_web(url):
        from frmap.storage.web_files import open_web

        system, key = open_web(url, options)
        return Remote(url if "?" in url else url.rstrip("/"), options, system, key.rstrip("/"))
    import fsspec

    system, key = fsspec.url_to_fs(url, **options or {})
    return Remote(url.rstrip("/"), options, system, key.rstrip("/"))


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
    entries = os.environ.get(TOKENS_VARIABLE, "").split()
    secrets = [*_secret_values(options or {}), *(each.partition("=")[2] for each in entries)]
    if is_url(address):
        text = text.replace(address, redact(address))
        user = address.partition("://")[2].rpartition("@")[0] if redact(address) != address else ""
        secrets += [user, *re.split("[:/]", user), *re.findall(r"[?&][^=&]*=([^&]*)", address)]
    for secret in sorted({*secrets, *map(unquote, secrets)}, key=len, reverse=True):
        # Anything shorter would blot out ordinary words.
        if len(secret) > 3:
            text = text.replace(secret, "***")
    return text


def _secret_values(options: Mapping[Any, Any]) -> Iterator[str]:
    """At any depth, as in {"client_kwargs": {"headers": {"Authorization": "Bearer ..."}}}."""
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secret_values(value)
        elif _SECRET_OPTION.search(str(name)) and value and value is not True:
            yield from (str(value), str(value).rpartition(" ")[2])
