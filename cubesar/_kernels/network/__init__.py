"""Unwrapping in space: arcs, their loops, districts and the reference."""
