"""Keeping the cache within its limit, by removing the copies that were used longest ago."""

import gc
import math
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from frmap.errors import SettingsError
from frmap.pixels.cache_claims import claimed_names, tidying_lock
from frmap.storage.locations import OnDisk

DEFAULT_LIMIT_GB = 20
_VARIABLE = "FRMAP_CACHE_LIMIT_GB"
#: Nothing is removed but the folders that frmap has named.
_COPY = re.compile(r"(?!\.).*-[0-9a-f]{16}", re.DOTALL)


def limit_bytes() -> float:
    text = os.environ.get(_VARIABLE) or str(DEFAULT_LIMIT_GB)
    try:
        gigabytes = float(text)
    except ValueError:
        gigabytes = math.nan
    if not gigabytes >= 0:
        raise SettingsError(
            f"{_VARIABLE} cannot be {text!r}", "Give a number of gigabytes, such as 50, or inf."
        )
    return gigabytes * 1e9


def trim(cache: Path, most_bytes: float) -> None:
    """Remove copies that no process has claimed, until the rest fit into `most_bytes`."""
    # A cache that cannot be tidied, such as another user's, can still be read.
    with suppress(OSError):
        sizes = _copies_by_last_use(cache)
        if (excess := sum(sizes.values()) - most_bytes) <= 0:
            return
        gc.collect()  # A scene that was dropped may still be part of a cycle.
        removed = []
        with tidying_lock(cache):
            claimed = claimed_names(cache)
            for folder, size in sizes.items():
                if excess > 0 and folder.name not in claimed:
                    with suppress(OSError):
                        removed.append(folder.rename(cache / f".partial-{uuid4().hex}"))
                        excess -= size
        for folder in removed:
            shutil.rmtree(folder, ignore_errors=True)


def _copies_by_last_use(cache: Path) -> dict[Path, int]:
    copies = []
    for folder in cache.iterdir():
        if _COPY.fullmatch(folder.name) and folder.is_dir() and not folder.is_symlink():
            with suppress(FileNotFoundError):
                size = sum(size for size, _ in OnDisk(folder).files().values())
                copies.append((folder.stat().st_mtime_ns, folder, size))
    return {folder: size for _, folder, size in sorted(copies)}
