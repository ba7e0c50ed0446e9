"""The Zarr stores on disk. The only importer of zarr."""
