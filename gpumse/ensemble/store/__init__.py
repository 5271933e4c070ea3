"""A run's folder and its Zarr store: writing, resuming, publishing and reading."""
