"""The interactive page of a result."""
