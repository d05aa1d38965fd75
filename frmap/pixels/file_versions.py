"""Telling whether a file is still the one whose header was read."""

import os
import socket
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from frmap.errors import ProductError
from frmap.pixels.cache_claims import Claim, claim_over
from frmap.pixels.read_checks import check_after_reading


class Version(NamedTuple):
    size: int
    modified: int
    #: The inode, and when it was last changed.
    inode: int = 0
    touched: int = 0

    @classmethod
    def on_disk(cls, path: str | Path) -> Self | None:
        try:
            stat = os.stat(path)  # noqa: PTH116 (pathlib is slow for a store's many chunks)
        except (FileNotFoundError, NotADirectoryError):
            return None
        return cls(stat.st_size, stat.st_mtime_ns, stat.st_ino % 2**63, stat.st_ctime_ns)


def check_same(then: Version | None, now: Version | None, host: str, shown: str | Path) -> None:
    """`then` was seen on `host`. None is for a file that is not there."""
    if then == now:
        return
    if then and now and now[:2] == then[:2]:
        # A copy may keep the size and the time, as rsync's does. But other machines number the
        # same file differently, some mounts renumber it, and a new link or mode touches it.
        if then.inode == now.inode or then.touched == now.touched or host != socket.gethostname():
            return
    elif now is None:
        remedy = "Open it again; on a cluster, every worker must see this path."
        raise changed(shown, ": it is gone", remedy)
    elif then and now.size < then.size:
        raise changed(shown, f": it is truncated from {then.size} to {now.size} bytes, or replaced")
    raise changed(shown)


def changed(
    path: str | Path, how: str = "", remedy: str = "Open it again once nothing is writing to it."
) -> ProductError:
    return ProductError(f"has changed since it was opened{how}", remedy, path)


@dataclass(frozen=True)
class OpenedFile:
    """A file on disk as it was when a scene was opened."""

    path: Path
    version: Version | None
    host: str = field(default_factory=socket.gethostname)
    #: This keeps a file of the cache from being removed while the scene lives.
    claim: Claim | None = field(default=None, compare=False, repr=False)

    @classmethod
    def at(cls, path: Path) -> Self:
        return cls(path, Version.on_disk(path), claim=claim_over(path))

    def watch(self) -> None:
        """Call before reading. A change is refused now, and again when the task is done."""
        check_after_reading(self, self._check, also_now=True)

    def _check(self) -> None:
        try:
            now = Version.on_disk(self.path)
        except OSError as failure:
            raise unreadable(self.path, failure.strerror) from failure
        check_same(self.version, now, self.host, self.path)


def unreadable(path: str | Path, reason: str | None) -> ProductError:
    return ProductError(
        f"cannot be read ({reason})",
        "Check that the product is complete, and that every worker sees this path.",
        path,
    )
