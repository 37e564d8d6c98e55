"""A file's keys and values, with errors that name both."""

import math
from collections.abc import Mapping
from pathlib import Path

from cubesar._errors import CubesarError
from cubesar._io.formats.layers import File

_MAX_BYTES = 10_000_000


class Header:
    """The keys of one file, as text."""

    def __init__(self, path: Path, text: Mapping[str, str]) -> None:
        self.path, self.text = path, text

    @classmethod
    def read(cls, path: Path, separator: str | None = ":") -> "Header":
        """A file of ``key: values`` lines, as GAMMA writes them, or with another separator."""
        lines = (line.split(separator, 1) for line in header_lines(path))
        return cls(path, {parts[0].strip(): parts[1].strip() for parts in lines if len(parts) == 2})

    def word(self, key: str) -> str:
        """The text of a key that must be there."""
        if key not in self.text:
            raise CubesarError(f"{self.path} has no '{key}'.")
        return self.text[key]

    def numbers(self, key: str, count: int) -> list[float]:
        """The first ``count`` values of a key."""
        words = self.word(key).strip("[]").replace(", ", " ").split()
        try:
            values = [float(word) for word in words[:count]]
        except ValueError:
            values = []
        if len(values) < count or not all(map(math.isfinite, values)):
            raise CubesarError(f"'{key}' in {self.path} is not a number: '{self.text[key]}'.")
        return values

    def number(self, key: str, default: float | None = None) -> float:
        """The first value of a key."""
        return self.numbers(key, 1)[0] if default is None or key in self.text else default

    def positive(self, key: str) -> float:
        """The first value of a key, which must be above zero."""
        if (value := self.number(key)) <= 0:
            raise CubesarError(f"'{key}' in {self.path} must be positive, not {value:g}.")
        return value

    def count(self, key: str) -> int:
        """The first value of a key, which must be a whole number above zero."""
        if not (value := self.positive(key)).is_integer():
            raise CubesarError(f"'{key}' in {self.path} must be a whole number, not {value:g}.")
        return int(value)


def header_lines(path: Path) -> list[str]:
    """The lines of a small text file."""
    if File.at(path).size > _MAX_BYTES:
        raise CubesarError(f"{path} is too large to be a header.")
    return path.read_text("utf-8-sig", "replace").splitlines()
