"""From a call to a plan, to dask tasks, to a Dataset or a file."""
