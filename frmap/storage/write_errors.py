"""The one place where the failures of writing libraries become an `OutputError`."""

import errno
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from frmap.errors import FrmapError, OutputError, OutputFull, memory_errors
from frmap.storage.locations import Location, OnDisk, Remote, without_secrets

_NEARLY_FULL_BYTES = 2**18
_NO_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EFBIG: "a file would be larger than this system allows",
}


@contextmanager
def write_errors(target: Location, stage: Location | None = None) -> Iterator[None]:
    """Name `target` in place of the hidden `stage`, and tell a full disk whoever ran into it."""
    try:
        with memory_errors():
            yield
    except Exception as failure:
        in_stage = isinstance(failure, FrmapError) and str(failure.path).startswith(f"{stage}/")
        if isinstance(failure, FrmapError) and not in_stage:
            raise
        if cause := _lack_of_room(failure, stage):
            kind = OutputError if cause == _NO_ROOM[errno.EFBIG] else OutputFull
            raise kind(
                f"cannot be written: {cause}", "Make room, or write elsewhere.", str(target)
            ) from failure
        if isinstance(failure, FrmapError):
            raise OutputError(failure.cause, failure.remedy, str(target)) from failure
        text = getattr(failure, "strerror", None) or " ".join(str(failure).split())
        if isinstance(target, Remote):
            # Storage libraries have exception classes of their own, which may quote credentials.
            raise OutputError(
                f"cannot be written ({without_secrets(text, target.address, target.options)})",
                "Check the URL and the credentials, on the workers too.",
                str(target),
            ) from None
        # HDF5 and netCDF fail with a plain RuntimeError.
        if isinstance(failure, OSError) or type(failure) is RuntimeError:
            raise OutputError(
                f"cannot be written ({text})",
                "Check the path, the permissions and the free space.",
                str(target),
            ) from failure
        raise


def check_room(folder: Path, size: int, files: int = 1) -> None:
    """Ask before GDAL writes `files` of `size` bytes: on a full disk it prints, and may go on."""
    disk = shutil.disk_usage(folder)
    # A mounted object store may report no size at all.
    if disk.total and disk.free < size * files:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if 0 <= _file_size_limit() < size:
        raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))


def _lack_of_room(failure: BaseException | None, stage: Location | None) -> str | None:
    while failure is not None:
        if isinstance(failure, OSError) and failure.errno in _NO_ROOM:
            return _NO_ROOM[failure.errno]
        failure = failure.__cause__
    # GDAL and netCDF do not pass the reason on.
    if isinstance(stage, OnDisk):
        with suppress(OSError):
            if shutil.disk_usage(stage.path).free < _NEARLY_FULL_BYTES:
                return _NO_ROOM[errno.ENOSPC]
            if any(size == _file_size_limit() for size, _ in stage.files().values()):
                return _NO_ROOM[errno.EFBIG]
    return None


def _file_size_limit() -> int:
    if sys.platform == "win32":
        return -1
    import resource

    return resource.getrlimit(resource.RLIMIT_FSIZE)[0]
