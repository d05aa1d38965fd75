"""Writing a scene's channels, strip by strip, into space set aside for them in files."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from frmap.errors import OutputError
from frmap.pixels.source import Source
from frmap.pixels.strips import map_strips
from frmap.scene import DIMS, as_scene, is_covariance

PIXEL = np.dtype("<c8")

#: The file, and the byte in it, at which a channel's lines begin.
Place = tuple[Path, int]


def channel_scene(scene: xr.Dataset, format_name: str) -> tuple[xr.Dataset, tuple[int, int]]:
    """The checked scene and its shape."""
    scene = as_scene(scene)
    if is_covariance(scene):
        raise OutputError(
            f"a covariance scene has no channels to write as {format_name}",
            "Write it as Zarr.",
            scene.attrs.get("source"),
        )
    return scene, (scene.sizes[DIMS[0]], scene.sizes[DIMS[1]])


def write_channels(scene: xr.Dataset, places: Sequence[Place]) -> None:
    """Write hh, hv, vh and vv into existing files, on the current Dask scheduler."""
    task = partial(_write_strip, [(path.absolute(), offset) for path, offset in places])
    map_strips(scene, task, "write").combine(_nothing, "written").compute()


def unwritable(path: Path, failure: OSError) -> OutputError:
    return OutputError(
        f"cannot be written ({failure.strerror or failure})",
        "Check the free space, and that every worker can write to this path.",
        path,
    )


def _write_strip(places: Sequence[Place], source: Source, strip: slice) -> None:
    width = source.shape[1]
    for rows, columns, quad in source.pieces(strip):
        for (path, offset), block in zip(places, quad, strict=True):
            pixels = np.ascontiguousarray(block, PIXEL)
            runs = pixels.reshape(1, -1) if pixels.shape[1] == width else pixels
            try:
                with path.open("r+b") as file:
                    for row, run in enumerate(runs, rows.start):
                        file.seek(offset + (row * width + columns.start) * PIXEL.itemsize)
                        file.write(run.view(np.uint8).data)
            except OSError as failure:
                raise unwritable(path, failure) from failure


def _nothing(*results: None) -> None:
    """Waits for the strips."""
