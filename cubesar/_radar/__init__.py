"""Radar geometry and signal processing, on plain arrays. Vectors lie along the last axis."""
