"""Monte-Carlo sweeps and batch work, on Dask."""
