"""A line in a notebook that shows the step of a retrieval, and how far its tasks have got."""

import html
import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from frmap.findings import listening


@contextmanager
def progress_in_notebook() -> Iterator[None]:
    """The line goes when the block ends. Outside a notebook, and in a batch, nothing is shown."""
    ipython = sys.modules.get("IPython")
    has_kernel = hasattr(ipython and ipython.get_ipython(), "kernel")
    if not has_kernel or threading.current_thread() is not threading.main_thread():
        yield
        return
    from frmap.cluster.thread_scheduler import computing_with

    line = _Line(sys.modules["IPython.display"].DisplayHandle())
    try:
        with listening(line.hear), computing_with(_reporting_scheduler(line)):
            yield
    finally:
        line.clear()


class _Line:
    """Plain HTML, since widgets need a package and a browser extension of their own."""

    def __init__(self, handle: Any) -> None:
        self._handle, self._step, self._shown = handle, "Starting", ""
        handle.display({"text/plain": ""}, raw=True)

    def hear(self, logged: str) -> None:
        # Findings are indented under their step.
        if not logged.startswith(" "):
            self._step = logged
            self.show()

    def show(self, done: int = 0, total: int = 0) -> None:
        # A bar without a value moves to and fro.
        value = f' max="100" value="{100 * done // total}"' if total else ""
        markup = f"<progress{value}></progress> {html.escape(self._step)}"
        if markup != self._shown:
            self._shown = markup
            self._handle.update({"text/html": markup, "text/plain": self._step}, raw=True)

    @contextmanager
    def counting_tasks(self) -> Iterator[Callable[[int, int], None]]:
        yield self.show
        self.show()

    def clear(self) -> None:
        self._handle.update({"text/html": "", "text/plain": ""}, raw=True)


def _reporting_scheduler(line: _Line) -> Callable[..., Any]:
    """The current scheduler, made to report its tasks to `line`."""
    from dask.base import get_scheduler
    from dask.callbacks import Callback

    from frmap.cluster.checks import computing_client
    from frmap.cluster.watch import Watch

    if client := computing_client():
        return Watch(client, math.inf, line.counting_tasks).get
    get = get_scheduler() or get_scheduler(scheduler="threads")

    def reporting(graph: Any, keys: Any, **options: Any) -> Any:
        def after_task(key: Any, value: Any, tasks: Any, state: Any, worker: Any) -> None:
            left = sum(len(state[stage]) for stage in ("ready", "waiting", "running"))
            line.show(len(state["finished"]), len(state["finished"]) + left)

        with line.counting_tasks(), Callback(posttask=after_task):
            return get(graph, keys, **options)

    return reporting
