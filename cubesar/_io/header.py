"""Text headers of ``key: values`` lines, as GAMMA writes them, or with another separator."""

import math
from pathlib import Path

import numpy as np

from cubesar._errors import CubesarError

SPEED_OF_LIGHT = 299_792_458.0
_MAX_BYTES = 10_000_000


class Header:
    """The keys of one file. A missing or unreadable value is an error that names both."""

    def __init__(self, path: Path, separator: str | None = ":") -> None:
        if not path.is_file():
            raise CubesarError(f"{path} is missing.")
        if path.stat().st_size > _MAX_BYTES:
            raise CubesarError(f"{path} is too large to be a header.")
        self.path = path
        lines = (
            line.split(separator, 1) for line in path.read_text("utf-8-sig", "replace").splitlines()
        )
        self.text = {parts[0].strip(): parts[1].strip() for parts in lines if len(parts) == 2}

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

    def angles(self, slant_range: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Look and incidence angles in radians, on a sphere."""
        orbit, earth = (
            self.positive(k) for k in ("sar_to_earth_center", "earth_radius_below_sensor")
        )
        cos_look = (orbit**2 + slant_range**2 - earth**2) / (2 * orbit * slant_range)
        cos_incidence = (orbit**2 - earth**2 - slant_range**2) / (2 * earth * slant_range)
        if not ((cos_incidence > 0) & (cos_incidence < 1)).all():
            raise CubesarError(f"'near_range_slc' in {self.path} does not meet the Earth.")
        return np.arccos(cos_look), np.arccos(cos_incidence)
