"""The executors run tasks in this process, in local workers or on Dask, and the clock keeps the time budget."""
