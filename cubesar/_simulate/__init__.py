"""Scenes with known truth, and the errors of a result against it."""
