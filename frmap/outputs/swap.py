"""Putting a finished output in its place, so that a kill at any moment loses nothing.

A stage is a hidden folder that holds the new output as `.new`. Where it can, one rename puts that
in place. Otherwise the entries of a folder are moved one by one: the earlier ones out to `.old`,
their marker first, then the new ones in, their marker last. Two notes in the stage tell `undo`
how far that got.
"""

import ctypes
import errno
import json
import os
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

from frmap.outputs.place import Place

# Hidden, so that no reader finds a product in a stage.
NEW, _OLD = ".new", ".old"
MOVING, _MOVING_IN = "moving", "moving-in"

_AT_FDCWD = -100
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EPERM, errno.EXDEV)


def rename(new: Path, target: Path, *, exchange: bool) -> bool:
    """In one step swap two paths, or take a name that must be free. False if unsupported."""
    if sys.platform not in ("linux", "darwin"):
        return False
    library, paths = ctypes.CDLL(None, use_errno=True), (os.fsencode(new), os.fsencode(target))
    if hasattr(library, "renameat2"):
        failed = library.renameat2(_AT_FDCWD, paths[0], _AT_FDCWD, paths[1], 2 if exchange else 1)
    elif hasattr(library, "renamex_np"):
        failed = library.renamex_np(*paths, 2 if exchange else 4)
    else:
        return False
    if failed and (code := ctypes.get_errno()) not in _UNSUPPORTED:
        raise OSError(code, os.strerror(code))
    return not failed


def move_entries(stage: Any, folder: Place, old: list[str], markers: Collection[str]) -> None:
    """Replace the entries `old` of `folder` by the stage's, once `MOVING` has been written."""
    new = sorted((stage / NEW).names(), key=markers.__contains__)
    if old:
        folder.move(sorted(old, key=markers.__contains__, reverse=True), stage / _OLD)
    (stage / _MOVING_IN).write(json.dumps(new).encode())
    (stage / NEW).move(new, folder)
    (stage / MOVING).remove()


def undo(stage: Any, folder: Place, markers: Collection[str]) -> None:
    """Put the earlier output back if `move_entries` was cut short. This may be cut short too."""
    if not (stage / MOVING).exists():
        return
    if not any(name in markers for name in folder.names()):
        if (stage / _MOVING_IN).exists():
            # A note that is empty was cut short itself, before anything was moved in.
            listed = json.loads((stage / _MOVING_IN).read() or b"[]")
            for name in set(listed) & set(folder.names()):
                (folder / name).remove()
            (stage / _MOVING_IN).remove()
        if old := (stage / _OLD).names():
            (stage / _OLD).move(sorted(old, key=markers.__contains__), folder)
    (stage / MOVING).remove()
