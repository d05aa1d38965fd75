"""Reading pixels tile by tile inside Dask tasks, without copies where the storage allows."""
