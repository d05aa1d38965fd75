"""Starting or joining a Dask cluster. Only the command line does; the API uses the current one."""

from frmap.cluster.connection import connected

__all__ = ["connected"]
