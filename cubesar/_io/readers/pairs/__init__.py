"""Readers of interferograms, by producer."""
