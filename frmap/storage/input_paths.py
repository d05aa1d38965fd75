"""The files that a lazy scene will read."""

import io
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import numpy as np
import xarray as xr

from frmap.scene.dataset import source_of
from frmap.storage.urls import is_url

T = TypeVar("T")


def input_paths(scene: xr.Dataset) -> list[str]:
    """The product as the scene names it, and each file that holds its pixels."""
    source = scene.attrs.get("source")
    return list(dict.fromkeys([*([str(source)] if source else []), *_pixel_files(scene)]))


def worker_paths(scene: xr.Dataset) -> list[str]:
    """The local files and folders that workers must see. A zip is read from its unpacked copy."""
    if files := _pixel_files(scene):
        return files
    source = scene.attrs.get("source")
    return [source] if source and not is_url(source) and Path(source).is_dir() else []


class _Finder(cloudpickle.Pickler):  # type: ignore[misc]
    """Whatever a worker opens travels to it pickled, so pickling meets every reader's files."""

    def __init__(self, kind: type) -> None:
        super().__init__(io.BytesIO())
        self.kind = kind
        self.found: set[Any] = set()

    def persistent_id(self, item: Any) -> int | None:
        if isinstance(item, self.kind):
            self.found.add(item)
        return 0 if isinstance(item, (self.kind, np.ndarray)) else None


def held_by(scene: xr.Dataset, kind: type[T]) -> set[T]:
    """The objects of this kind with which the scene's pixels are read."""
    finder = _Finder(kind)
    # A user's own graph may hold something that cannot be pickled.
    with suppress(Exception):
        finder.dump(source_of(scene) or dict(scene.__dask_graph__() or {}))  # type: ignore[no-untyped-call]
    return finder.found


def _pixel_files(scene: xr.Dataset) -> list[str]:
    return sorted(str(path) for path in held_by(scene, Path) if path.is_file())
