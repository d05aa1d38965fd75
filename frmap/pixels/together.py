"""Computing Dask arrays and Delayeds as one graph."""

from typing import Any

import dask.array as da
from dask.base import get_scheduler
from dask.highlevelgraph import HighLevelGraph


def compute_together(*collections: Any, optimise: bool) -> list[Any]:
    """Like `dask.compute`, which optimises each kind apart and so would read the pixels twice.

    frmap's own layers need no optimising, and keep their names on the dashboard without it.
    """
    graph = HighLevelGraph.merge(*(item.__dask_graph__() for item in collections))
    keys = [item.__dask_keys__() for item in collections]
    get = get_scheduler(collections=collections)
    results = get(da.optimize(graph, keys) if optimise else graph, keys)
    finishers = (item.__dask_postcompute__() for item in collections)
    return [finish(part, *extra) for part, (finish, extra) in zip(results, finishers, strict=True)]
