"""The folder of unpacked archives and downloads, in which each copy is whole or absent."""

import atexit
import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path, PurePosixPath

from frmap.errors import OutputError
from frmap.pixels.cache_claims import Claim, claim, release_all
from frmap.storage.cache_limit import limit_bytes, trim

_SPARE_BYTES = 2**26
_ABANDONED_AFTER_S = 24 * 3600
_REMEDY = "Set FRMAP_CACHE to a writable folder with room, or give the product's unpacked files."

#: This maps each file's path within the unpacked copy to its size in bytes.
Sizes = Mapping[PurePosixPath, int]


def cache_folder() -> Path:
    """`unpacked` under $FRMAP_CACHE, else under $XDG_CACHE_HOME/frmap or ~/.cache/frmap."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "frmap"
    return Path(os.environ.get("FRMAP_CACHE") or home).expanduser().absolute() / "unpacked"


def claimed_copy(name: str, identity: bytes, claims: list[Claim]) -> Path:
    """Where the copy of this content is, or will be. It stays while its entry in `claims` lives."""
    digest = hashlib.sha256(identity).hexdigest()[:16]
    folder = cache_folder() / f"{name[:50].lstrip('.')}-{digest}"
    claim_if_cached(folder, claims)
    return folder


def claim_if_cached(path: Path, claims: list[Claim]) -> None:
    root = cache_folder()
    if path != root and path.is_relative_to(root):
        _tidy_at_exit(root, limit_bytes())
        folder = root / path.relative_to(root).parts[0]
        claims.append(claim(str(folder)))
        with suppress(OSError):
            os.utime(folder)  # The copies that were used longest ago are the first to go.


@cache
def _tidy_at_exit(root: Path, most_bytes: float) -> None:
    atexit.register(trim, root, most_bytes)
    atexit.register(release_all)  # The last that is registered runs first.


def is_complete(folder: Path, sizes: Sizes) -> bool:
    # Scratch disks are often purged file by file.
    return folder.is_dir() and all(
        (folder / name).is_file() and (folder / name).stat().st_size == size
        for name, size in sizes.items()
    )


def check_room(size: int, archive: Path | str) -> None:
    if shutil.disk_usage(cache_folder()).free < size + _SPARE_BYTES:
        trim(cache_folder(), 0)
    if (free := shutil.disk_usage(cache_folder()).free) < size + _SPARE_BYTES:
        raise OutputError(
            f"needs {size / 1e9:.1f} GB in the cache, and {cache_folder()} has "
            f"{free / 1e9:.1f} GB free",
            _REMEDY,
            archive,
        )


@contextmanager
def staged(target: Path, sizes: Sizes, archive: Path | str) -> Iterator[Path]:
    """A private folder that becomes `target`, once it holds the files that `sizes` then lists."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(target.parent)
        trim(target.parent, limit_bytes() - sum(sizes.values()))
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=target.parent) as private:
            staging = Path(private) / "new"
            staging.mkdir()
            yield staging
            _publish(staging, target, sizes)
        trim(target.parent, limit_bytes())
    except OSError as failure:
        if failure.errno is None:  # Not the system's: gzip and bz2 report damage this way.
            raise
        raise OutputError(
            f"cannot be copied into {target.parent} ({failure.strerror})", _REMEDY, archive
        ) from failure


def _publish(staging: Path, target: Path, sizes: Sizes) -> None:
    try:
        staging.rename(target)
    except OSError:
        # Another process was first, or an earlier copy has lost files. Mending it file by file
        # never takes away what someone else is reading.
        if not is_complete(target, sizes):
            for name in sizes:
                (target / name).parent.mkdir(parents=True, exist_ok=True)
                (staging / name).replace(target / name)


def _remove_abandoned(root: Path) -> None:
    for folder in root.glob(".partial-*"):
        try:
            if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER_S:
                shutil.rmtree(folder)
        except OSError:
            continue  # Someone else's, or just finished.
