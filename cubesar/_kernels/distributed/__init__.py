"""Distributed scatterers: homogeneous neighbours, and the linking of their phases."""
