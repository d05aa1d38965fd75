"""Large buffers that are used again once nothing refers to them.

The C allocator gives freed blocks of this size back to the system, and faulting them in afresh
costs about as much as decompressing into them. Idle buffers are let go a moment after the work.
"""

import math
import threading
import weakref
from collections import defaultdict, deque
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_SMALLEST = 2**17
_LINGER_S = 1.0
_IDLE: defaultdict[int, deque[NDArray[np.uint8]]] = defaultdict(lambda: deque(maxlen=32))
_SWEEP_PENDING = threading.Lock()


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Like `np.empty`; the caller may keep the array, or views of it, for as long as it likes."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _SMALLEST:
        return np.empty(shape, dtype)
    # Rounded up by at most a quarter, so that nearly equal blocks share buffers.
    capacity = size + -size % 2 ** (size.bit_length() - 3)
    try:
        buffer = _IDLE[capacity].pop()
    except IndexError:
        buffer = np.empty(capacity, np.uint8)
    # Behind a memoryview, so that every view keeps `lent` alive and not just `buffer`.
    lent = np.frombuffer(buffer.data, np.uint8, size)
    weakref.finalize(lent, _give_back, buffer).atexit = False
    return lent.view(dtype).reshape(shape)


def _give_back(buffer: NDArray[np.uint8]) -> None:
    _IDLE[len(buffer)].append(buffer)
    if _SWEEP_PENDING.acquire(blocking=False):
        sweep = threading.Timer(_LINGER_S, _sweep)
        sweep.daemon = True
        sweep.start()


def _sweep() -> None:
    _SWEEP_PENDING.release()
    _IDLE.clear()
