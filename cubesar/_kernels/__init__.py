"""Numerical work on plain arrays, with dates along the first axis."""
