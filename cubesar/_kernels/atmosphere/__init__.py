"""Kriging the points' phase, and separating atmosphere from motion."""
