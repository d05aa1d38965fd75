"""What the `frmap` program does to its process, which is its own. The library does none of it."""

import gc
import os
import threading

from frmap.pixels.bus_errors import allow_handler

_STARTING_S = 3.0


def take_over_process() -> None:
    """Call before any numerical library is imported."""
    # Importing the libraries makes no garbage, yet looking for it takes a fifth of a run.
    gc.set_threshold(200_000)
    gc.disable()
    later = threading.Timer(_STARTING_S, gc.enable)
    later.daemon = True
    later.start()
    # Dask's threads fill the cores, and those of BLAS would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    allow_handler()
