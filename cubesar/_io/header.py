"""Text headers of ``key: values`` lines, as GAMMA and its imitators write them."""

import math
from pathlib import Path

from cubesar._errors import CubesarError

_MAX_BYTES = 10_000_000


class Header:
    """The keys of one file. A missing or unreadable value is an error that names both."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise CubesarError(f"{path} is missing.")
        if path.stat().st_size > _MAX_BYTES:
            raise CubesarError(f"{path} is too large to be a header.")
        self.path = path
        lines = (
            line.partition(":") for line in path.read_text("utf-8-sig", "replace").splitlines()
        )
        self.text = {key.strip(): value.strip() for key, colon, value in lines if colon}

    def numbers(self, key: str, count: int) -> list[float]:
        """The first ``count`` values of a key."""
        if key not in self.text:
            raise CubesarError(f"{self.path} has no '{key}'.")
        try:
            values = [float(word) for word in self.text[key].split()[:count]]
        except ValueError:
            values = []
        if len(values) < count or not all(map(math.isfinite, values)):
            raise CubesarError(f"'{key}' in {self.path} is not a number: '{self.text[key]}'.")
        return values

    def positive(self, key: str) -> float:
        """The first value of a key, which must be above zero."""
        (value,) = self.numbers(key, 1)
        if value <= 0:
            raise CubesarError(f"'{key}' in {self.path} must be positive, not {value:g}.")
        return value
