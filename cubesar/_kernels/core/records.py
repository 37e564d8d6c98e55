"""Typed records, in which stages and kernels hand arrays to each other."""

from dataclasses import dataclass
from typing import dataclass_transform


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Record:
    """A subclass is a frozen dataclass whose fields are given by name, never by position.

    Where a record is read from a cube or written to one, each field is the variable of that name,
    or a further record. So a search for a variable finds its producer, and mypy a misspelling.
    """

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True)(cls)
