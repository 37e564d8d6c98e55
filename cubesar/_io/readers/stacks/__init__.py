"""Readers of single-look images, by producer."""
