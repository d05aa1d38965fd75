"""Chunk-sized buffers that are used again once nothing refers to them.

The C allocator gives freed blocks of this size back to the system, and faulting them in afresh
for every chunk costs about a third as much as decompressing it.
"""

import weakref
from collections import deque

import numpy as np
from numpy.typing import NDArray

_BUFFER_BYTES = 512 * 512 * 8
_IDLE: deque[NDArray[np.uint8]] = deque(maxlen=32)


def empty_bytes(size: int) -> NDArray[np.uint8]:
    """Like `np.empty`; the caller may keep the array, or views of it, for as long as it likes."""
    if not _BUFFER_BYTES // 16 <= size <= _BUFFER_BYTES:
        return np.empty(size, np.uint8)
    try:
        buffer = _IDLE.pop()
    except IndexError:
        buffer = np.empty(_BUFFER_BYTES, np.uint8)
    # Behind a memoryview, so that every view keeps `lent` alive and not just `buffer`.
    lent = np.frombuffer(buffer.data, np.uint8, size)
    weakref.finalize(lent, _IDLE.append, buffer).atexit = False
    return lent
