"""The cluster that a command runs on, with its dashboard link and progress bars."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from cyclopts import Group, Parameter

from frmap.cli.printing import complain, console

if TYPE_CHECKING:
    from distributed import Client


@Parameter(name="*", group=Group.create_ordered("Cluster"))
@dataclass(frozen=True, kw_only=True)
class ClusterFlags:
    """Where the work runs.

    Parameters
    ----------
    scheduler
        Join the Dask cluster at this address. By default a local one is started.
    threads
        Threads of the local cluster. By default one for each core.
    """

    scheduler: str | None = None
    threads: int | None = None

    @contextmanager
    def session(self, activity: str) -> Iterator["Client"]:
        """Inside the block, Dask computes on the cluster under a bar labelled `activity`."""
        import dask

        from frmap.cluster import connected

        with ExitStack() as stack:
            client = stack.enter_context(connected(self.scheduler, self.threads))
            complain(f"Dashboard: {client.dashboard_link}")
            stack.enter_context(dask.config.set(scheduler=partial(_get, client, activity)))
            yield client


def _get(client: "Client", activity: str, graph: Any, keys: Any, **options: Any) -> Any:
    """`Client.get` under a progress bar."""
    from distributed import futures_of
    from distributed.diagnostics.progressbar import TextProgressBar
    from rich.progress import Progress

    futures = client.get(graph, keys, sync=False, **options)
    with Progress(console=console(stderr=True)) as progress:
        bar = progress.add_task(activity, total=None)

        class Feed(TextProgressBar):
            def _draw_bar(self, remaining: int, all: int, **_: Any) -> None:
                progress.update(bar, total=all or 1, completed=(all or 1) - remaining)

            def _draw_stop(self, **_: Any) -> None:
                pass

        Feed(futures_of(futures), interval="50ms")
        return client.gather(futures)
