"""Writing a scene's channels, strip by strip, into space set aside for them in files."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import xarray as xr

from frmap.errors import OutputError
from frmap.outputs.lines import PIXEL, write_lines
from frmap.pixels.source import Source
from frmap.pixels.strips import map_strips
from frmap.scene import DIMS, as_scene, is_covariance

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
    map_strips(scene, task, "write").finished().compute()


def unwritable(path: Path, failure: OSError) -> OutputError:
    return OutputError(
        f"cannot be written ({failure.strerror or failure})",
        "Check the free space, and that every worker can write to this path.",
        path,
    )


def _write_strip(places: Sequence[Place], source: Source, strip: slice) -> None:
    try:
        with ExitStack() as stack:
            files = [stack.enter_context(path.open("r+b")) for path, _ in places]
            for file, (_, offset) in zip(files, places, strict=True):
                file.seek(offset + strip.start * source.shape[1] * PIXEL.itemsize)
            write_lines(source, strip, files)
    except OSError as failure:
        raise unwritable(Path(failure.filename or places[0][0]), failure) from failure
