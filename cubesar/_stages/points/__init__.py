"""The stages of the point methods, from selection to measurement."""
