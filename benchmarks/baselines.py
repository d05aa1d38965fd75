"""What frmap is measured against. As a script: the plain Dask job, as a whole process."""

import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

CHANNELS = ("hh", "hv", "vh", "vv")
_BUFFER_BYTES = 2**19
_PIECE_BYTES = 2**26


def on_all_cores(function, items):
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        return list(pool.map(function, items))


def raw_read(files):
    """Every byte from the page cache into a reused buffer that fits the processor's cache."""

    def read(piece):
        path, start = piece
        buffer = bytearray(_BUFFER_BYTES)
        with path.open("rb", buffering=0) as file:
            file.seek(start)
            for _ in range(_PIECE_BYTES // _BUFFER_BYTES):
                if not file.readinto(buffer):
                    break

    on_all_cores(read, [(f, at) for f in files for at in range(0, f.stat().st_size, _PIECE_BYTES)])


def decompress(decode, pieces):
    """Read each (path, offset, size) and decode it."""

    def work(piece):
        path, offset, size = piece
        with path.open("rb", buffering=0) as file:
            decode(os.pread(file.fileno(), size, offset))

    on_all_cores(work, pieces)


def plain_copy(store, target):
    shutil.copytree(store, target)


def _y23(store):
    scene = xr.open_zarr(store)
    u, v = scene.hh + scene.vv, scene.hv - scene.vh
    return (u + 1j * v) * (u - 1j * v).conj()


def xarray_coarsen(store, window=50):
    means = _y23(store).coarsen(azimuth=window, range=window, boundary="trim").mean()
    return np.angle(means.values, deg=True) / 4


def dask_scipy(store, window=50, step=25):
    """The lazy angle, through `map_overlap` and SciPy's boxcar."""
    from scipy.ndimage import uniform_filter

    means = _y23(store).data.map_overlap(
        uniform_filter, size=window, mode="constant", depth=window // 2, boundary="none"
    )
    return np.angle(means[::step, ::step], deg=True) / 4


if __name__ == "__main__":
    print(dask_scipy(Path(sys.argv[1])).compute().mean())
