"""All Dask plumbing: tiles, halos, single tasks and memory."""
