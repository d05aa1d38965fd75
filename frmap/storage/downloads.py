"""Copies in the cache of products that cannot be read where they are."""

import hashlib
import shutil
from collections import deque
from concurrent.futures import Future
from pathlib import Path, PurePosixPath
from typing import IO
from urllib.parse import unquote
from uuid import uuid4

from frmap.errors import ProductError
from frmap.pixels.cache_claims import Claim
from frmap.pixels.file_versions import changed
from frmap.storage.archive_cache import check_room, claimed_copy, is_complete, staged
from frmap.storage.locations import Listing, Remote
from frmap.storage.remote_file import REQUEST_BYTES, RemoteFile
from frmap.storage.urls import identity

_REQUESTS_AHEAD = 8


def download(place: Remote, listing: Listing, claims: list[Claim]) -> Path:
    """The copy of a remote file or folder, whose files are those of `listing`.

    It is used again while their sizes and versions stay the same.
    """
    top = _local_name(place, place.name)
    files = {top / _local_name(place, name) if name else top: name for name in _real(listing)}
    sizes = {local: listing[name][0] for local, name in files.items()}
    # Without a version, nothing would tell an old copy from the present file.
    version = sorted(listing.items()) if all(mark for _, mark in listing.values()) else uuid4()
    target = claimed_copy(top.name, ascii((identity(place.address), version)).encode(), claims)
    if not is_complete(target, sizes):
        with staged(target, sizes, str(place)) as staging:
            check_room(sum(sizes.values()), str(place))
            for local, name in files.items():
                (staging / local).parent.mkdir(parents=True, exist_ok=True)
                _fetch(place / name if name else place, staging / local)
                sizes[local] = (staging / local).stat().st_size
            if place.files() != listing:
                raise changed(str(place))
    return target / top


def copy_of_stream(stream: IO[bytes], name: str, claims: list[Claim]) -> Path:
    """The copy of all that a file object holds. Its position is left as it was."""
    position = stream.tell()
    try:
        stream.seek(0)
        digest = hashlib.sha256()
        while content := stream.read(REQUEST_BYTES):
            digest.update(content)
        sizes = {PurePosixPath(name): stream.tell()}
        target = claimed_copy(name, digest.digest() + ascii(name).encode(), claims)
        if not is_complete(target, sizes):
            with staged(target, sizes, name) as staging, (staging / name).open("xb") as file:
                check_room(stream.tell(), name)
                stream.seek(0)
                shutil.copyfileobj(stream, file, REQUEST_BYTES)
    finally:
        stream.seek(position)
    return target / name


def _real(listing: Listing) -> list[str]:
    """The names less those of the empty objects that stand for folders on S3."""
    folders = {str(parent) for name in listing for parent in PurePosixPath(name).parents}
    return [name for name in listing if (name or ".") not in folders]


def _local_name(place: Remote, name: str) -> PurePosixPath:
    local = PurePosixPath(unquote(name) if place.on_web else name)
    is_unsafe = local.is_absolute() or ".." in local.parts or not local.parts
    if is_unsafe or "\\" in str(local) or local.parts[0][1:2] == ":":
        raise ProductError(
            f"holds the name {name!r}, which would be written outside the cache",
            "Download the product yourself, and give its path.",
            str(place),
        )
    return local


def _fetch(file: Remote, target: Path) -> None:
    """In ranges where the server allows, so that a failed request costs little."""
    system, details = file.system, file.details()
    if not details.get("ranges", True):
        system.get_file(file.key, str(target))
        return
    size, coming = details["size"], deque[Future[bytes]]()
    try:
        with target.open("xb") as copy:
            for start in range(0, size, REQUEST_BYTES):
                stop = min(start + REQUEST_BYTES, size)
                coming.append(RemoteFile(system, file.key).request(start, stop))
                while len(coming) > (_REQUESTS_AHEAD if stop < size else 0):
                    copy.write(coming.popleft().result())
    finally:
        for request in coming:
            request.cancel()
    if target.stat().st_size != size:
        raise changed(str(file))
