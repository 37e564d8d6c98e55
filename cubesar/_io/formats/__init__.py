"""Kinds of file that several processors share: rasters, HDF5, XML and tables."""
