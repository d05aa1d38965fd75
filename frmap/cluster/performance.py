"""Dask's performance report, as one file that opens offline."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from uuid import uuid4

from distributed import performance_report

from frmap.storage.atomic_write import OutputKind, Target
from frmap.storage.locations import Location, location_of

_TITLE = b"<title>Dask Performance Report</title>"


def report_target(place: Location, overwrite: bool, inputs: Iterable[str]) -> Target:
    return Target(place, OutputKind(lambda file: _TITLE in file.read()[:4096]), overwrite, inputs)


@contextmanager
def recorded(target: Target) -> Iterator[None]:
    """Report on what the current client computes in the block, if that succeeds."""
    # Dask opens the file through fsspec, which would expand a * in the user's name for it.
    address = f"memory://frmap-{uuid4().hex}.html"
    # Not a `with` block, which would ask even a failed cluster for a report.
    recorder = performance_report(address, mode="inline")
    recorder.__enter__()
    yield
    with target.staged_locally() as path:
        recorder.__exit__(None, None, None)
        made = location_of(address)
        page = re.sub(rb'<link rel="shortcut icon" href="https?://[^>]*>', b"", made.read())
        made.remove()
        path.write_bytes(page)
