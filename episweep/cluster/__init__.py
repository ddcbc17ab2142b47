"""Dask: this machine's cores, an existing scheduler, or a batch queue. It knows nothing of sweeps."""
