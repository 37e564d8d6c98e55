"""Typed records, in which stages and kernels hand arrays to each other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform, get_args, get_origin

import numpy as np


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Record:
    """A subclass is a frozen dataclass whose fields are given by name, never by position.

    Where a record is read from a cube or written to one, each field is the variable of that name,
    or a further record. So a search for a variable finds its producer, and mypy a misspelling.
    """

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True)(cls)


Packed = TypeVar("Packed", bound=Record)


def concatenate(parts: Sequence[Packed]) -> Packed:
    """One record from several whose arrays hold points along the last axis."""
    columns = {name: [getattr(part, name) for part in parts] for name in vars(parts[0])}
    return type(parts[0])(**{name: np.concatenate(x, axis=-1) for name, x in columns.items()})


def subset(points: Packed, kept: np.ndarray) -> Packed:
    """Some points of such a record, by a mask or by their indices."""
    return type(points)(**{name: x[..., kept] for name, x in vars(points).items()})


def variable_names(*kinds: Any) -> list[str]:
    """The variables that kinds of record hold, or tuples of them."""
    return [name for kind in kinds for name in names_in("", kind)]


def from_variables(name: str, kind: Any, arrays: dict[str, np.ndarray]) -> Any:
    """The record of a kind, filled from arrays; or else the array of that name."""
    if not _is_record(kind):
        return None if kind is None else arrays[name]
    return kind(**{x: from_variables(x, of, arrays) for x, of in kind.__annotations__.items()})


def to_variables(value: Record | tuple[Record, ...]) -> dict[str, Any]:
    """The arrays of a record, or of several, by name."""
    arrays: dict[str, Any] = {}
    for record in value if isinstance(value, tuple) else (value,):
        for name, part in vars(record).items():
            arrays |= to_variables(part) if isinstance(part, Record) else {name: part}
    return arrays


def names_in(name: str, kind: Any) -> Iterator[str]:
    """The variables behind one field or parameter: a record's, or else the one of its name."""
    if get_origin(kind) is tuple:
        yield from variable_names(*get_args(kind))
    elif _is_record(kind):
        for field, of in kind.__annotations__.items():
            yield from names_in(field, of)
    elif kind is not None:
        yield name


def _is_record(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Record)
