"""Layers that a source can do without."""

from collections.abc import Iterator
from contextlib import contextmanager

from cubesar._errors import CubesarError


@contextmanager
def optional_layer(notes: list[str], what: str) -> Iterator[None]:
    """Turn a refusal in the block into a note that says what is left out, and why."""
    try:
        yield
    except (CubesarError, OSError) as refusal:
        notes.append(f"Left out: {what}. {refusal}")
