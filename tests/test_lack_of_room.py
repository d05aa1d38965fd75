"""Running out of memory, and out of disk for the compiled kernels."""

import errno
import os
import subprocess
import sys

import pytest

import frmap
from tests import jobs
from tests.products import netcdf, nisar, polsarpro, rasters
from tests.products.sample import CHANNELS, METADATA

NO_MEMORY = OSError(errno.ENOMEM, os.strerror(errno.ENOMEM))


class GdalError(Exception):
    __module__ = "rasterio._err"


def failing(failure):
    def fail(*_, **__):
        raise failure

    return fail


def zarr(folder):
    return jobs.stored(jobs.rotated(), folder / "a.zarr")


@pytest.mark.parametrize(
    ("write", "where", "failure"),
    [
        (lambda at: polsarpro.write(at, CHANNELS), "mmap.mmap", NO_MEMORY),
        (zarr, "frmap.pixels.buffers.empty", MemoryError()),
        (zarr, "numcodecs.get_codec", RuntimeError("Zstd: Allocation error : not enough memory")),
        (lambda at: netcdf.write(at, CHANNELS, METADATA), "h5py.File", MemoryError()),
        (
            lambda at: nisar.write(at, CHANNELS, METADATA, chunks=(8, 8)),
            "h5py.File",
            OSError("Unable to open file (memory allocation failed for chunk)"),
        ),
        (
            lambda at: rasters.write(at, CHANNELS, compress="deflate"),
            "rasterio.open",
            GdalError("cannot allocate 4096 bytes"),
        ),
        (zarr, "frmap.workflows.retrieve.fit_map", MemoryError()),
        (zarr, "frmap.workflows.retrieve.sum_windows", Exception("OutOfMemory('memory ran out')")),
    ],
)
def test_a_lack_of_memory_is_not_taken_for_damage(tmp_path, monkeypatch, write, where, failure):
    path = write(tmp_path)
    scene = frmap.open_scene(path)
    monkeypatch.setattr(where, failing(failure))
    with pytest.raises(frmap.FrmapError, match=r"^memory ran out\. Lower .*`step=`") as caught:
        frmap.retrieve(frmap.open_scene(path) if where == "h5py.File" else scene, window=8)
    assert isinstance(caught.value, MemoryError)


def test_commands_name_the_flags_to_lower(tmp_path, monkeypatch):
    path = zarr(tmp_path)
    monkeypatch.setattr("frmap.results.folder.summarise", failing(MemoryError()))
    jobs.frmap("run", path, "-o", tmp_path / "out").refused("memory ran out", "--threads", "--step")
    assert jobs.names(tmp_path) == ["a.zarr"]


def test_a_path_that_speaks_of_memory_is_only_a_path(tmp_path):
    (tmp_path / "out of memory.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    with pytest.raises(frmap.FrmapError, match=r"damaged|truncated"):
        frmap.open_scene(tmp_path / "out of memory.h5")


@pytest.mark.skipif(sys.platform == "win32", reason="no limit on the size of files")
def test_kernels_run_when_their_cache_cannot_be_written(tmp_path):
    """As on a full disk, files can be made but not filled."""
    script = """
import resource, numpy as np
from frmap.polarimetry.estimators import _principal_angle
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print(round(float(_principal_angle(*np.ones((3, 1), np.float32))[0]), 3))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-B", "-c", script], env=environment)
    assert printed.split() == [b"22.5"]
    assert not any(path.is_file() for path in tmp_path.rglob("*"))
