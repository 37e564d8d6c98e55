"""Zarr stores on disks and in object stores, written so that a kill loses nothing."""
