"""What runs in a worker's process, between Dask and the simulator."""
