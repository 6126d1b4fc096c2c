"""Run the work on each file in this process, in threads, in worker processes or on a Dask cluster."""
