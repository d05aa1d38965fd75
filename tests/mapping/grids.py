"""Grids of noisy estimates, made without pixels."""

import numpy as np

from frmap.mapping.windows import Windows

STEP = 10


def noisy_windows(field, shape=(40, 30), std=0.05, overlap=1, seed=0):
    """Each window is the mean of overlap x overlap cells. Also the field at their centres."""
    rng = np.random.default_rng(seed)
    cells = [size + overlap - 1 for size in shape]
    y, x = np.meshgrid(*((np.arange(size) + 0.5) / size for size in cells), indexing="ij")
    noisy = field(y, x) + overlap * std * rng.standard_normal(cells)

    def boxcar(values):
        return np.lib.stride_tricks.sliding_window_view(values, (overlap, overlap)).mean((2, 3))

    firsts = [STEP * np.arange(size, dtype=float) for size in shape]
    windows = Windows(
        angle=boxcar(noisy).astype(np.float32),
        std=np.full(shape, std, np.float32),
        intensity=np.ones(shape, np.float32),
        extents=tuple(np.array([first, first + overlap * STEP - 1]) for first in firsts),
        overlap=(overlap, overlap),
    )
    return windows, field(boxcar(y), boxcar(x))


def bowl(y, x):
    return 5 + 0.4 * x + 0.3 * y**2 - 0.2 * x * y


def ripple(y, x):
    return 5 + 0.5 * np.sin(2 * np.pi * (2 * y + x))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
