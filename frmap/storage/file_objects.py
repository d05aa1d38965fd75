"""Where the bytes of an open file or an fsspec mapper are, so that any worker can read them."""

import io
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from frmap.errors import SettingsError
from frmap.pixels.cache_claims import Claim
from frmap.storage.downloads import copy_of_stream
from frmap.storage.locations import Remote, remote_at

#: Of the options that a file on the web was opened with, these are for its requests.
_REQUEST_OPTIONS = ("headers", "auth", "cookies", "params", "ssl", "proxy")
_UNNAMED = "file-object"


def is_file_object(given: object) -> bool:
    return hasattr(given, "read") or _fsspec_path(given) is not None


def whereabouts(given: Any, claims: list[Claim]) -> Path | Remote:
    """The file that `given` reads, or else a copy of its bytes. It may be closed afterwards."""
    if (key := _fsspec_path(given)) is not None:
        return _on_its_system(given, key)
    if path := _path_on_disk(given):
        return path
    try:
        usable = isinstance(given.read(0), bytes) and given.seek(given.tell()) is not False
    except (AttributeError, OSError, ValueError):
        usable = False
    if not usable:
        raise SettingsError(
            "the file object must be open for reading bytes, and able to seek",
            "Open it with mode 'rb', or give the product's path or URL.",
        )
    name = getattr(given, "name", None)
    name = re.split(r"[/\\]", name.partition("?")[0])[-1] if isinstance(name, str) else ""
    return copy_of_stream(given, name.lstrip(".") or _UNNAMED, claims)


def _fsspec_path(given: Any) -> str | None:
    """By attributes, since earthaccess gives fsspec's files inside a wrapper."""
    key = getattr(given, "root", None) or getattr(given, "path", None)
    return key if isinstance(key, str) and hasattr(getattr(given, "fs", None), "cat_file") else None


def _on_its_system(given: Any, key: str) -> Path | Remote:
    from fsspec.implementations.http import HTTPFileSystem
    from fsspec.implementations.local import LocalFileSystem

    system = given.fs
    if isinstance(system, LocalFileSystem):
        return Path(key)
    if isinstance(system, HTTPFileSystem):
        own = getattr(given, "kwargs", {})
        options = {name: own[name] for name in _REQUEST_OPTIONS if name in own}
        return remote_at(key, {**system.storage_options, **options})
    address = system.unstrip_protocol(key)
    if version := getattr(given, "version_id", None):
        key = f"{key}?versionId={version}"
    return Remote(address.rstrip("/"), system.storage_options, system, key.rstrip("/"))


def _path_on_disk(given: Any) -> Path | None:
    """Only for a plain file whose name still leads to it: gzip's, for one, has a name too."""
    if isinstance(getattr(given, "raw", given), io.FileIO):
        with suppress(OSError, TypeError, ValueError):
            path = Path(given.name).absolute()
            if path.is_file() and os.path.samestat(path.stat(), os.fstat(given.fileno())):
                return path
    return None
