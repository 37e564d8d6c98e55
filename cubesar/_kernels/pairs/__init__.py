"""Interferograms: looks, unwrapping, inversion and split apertures."""
