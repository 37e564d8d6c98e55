"""Lazy steps from Dataset to Dataset, each mapping a kernel over blocks."""
