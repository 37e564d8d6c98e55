"""Unwrapping in time: the coherence search, and the estimators of arcs."""
