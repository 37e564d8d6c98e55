"""What the user says of a source: which part to take, and what its files lack or misstate."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from cubesar._cubes.ground import image_dims, with_known_positions
from cubesar._cubes.pairs import as_pairs, is_pairs
from cubesar._cubes.stack import as_stack
from cubesar._cubes.typed_dates import listed, parse_pair, parse_time
from cubesar._cubes.viewing import checked_geometry
from cubesar._cubes.windows import crop, window_of
from cubesar._errors import CubesarError, suggest
from cubesar._io.readers.masks import read_mask
from cubesar._io.readers.temperature import with_temperature

Key = TypeVar("Key", np.datetime64, tuple[np.datetime64, np.datetime64])
Value = TypeVar("Value")


@dataclass(frozen=True)
class OpenOptions:
    """The keyword arguments of `cubesar.open`, and the ``tile`` of pixels to read at a time."""

    # It chooses the reader, and asks nothing of the cube.
    format: str | None = field(default=None, compare=False)
    wavelength: float | None = None
    heading: float | None = None
    incidence: float | None = None
    slant_range: float | None = None
    spacing: Sequence[float] | None = None
    flattened: bool | None = None
    flip_baselines: bool = False
    window: Sequence[int] | None = None
    bounds: Sequence[float] | None = None
    start: object = None
    end: object = None
    exclude: Sequence[object] = ()
    mask: str | os.PathLike[str] | None = None
    temperature: str | os.PathLike[str] | None = None
    tile: tuple[int, int] | None = None
    dates_at_once: int = -1
    _seen: set[np.datetime64] = field(default_factory=set, init=False, compare=False, repr=False)
    _seen_pairs: set[str] = field(default_factory=set, init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "exclude", tuple(listed(self.exclude)))

    def chunks(self) -> dict[Hashable, int] | None:
        """What to read at a time, by dimension."""
        if self.tile is None:
            return None
        rows, columns = self.tile
        return {
            "azimuth": rows,
            "range": columns,
            "y": rows,
            "x": columns,
            "time": self.dates_at_once,
        }

    def excluding(self, days: Sequence[str]) -> "OpenOptions":
        """These options, with more days left out."""
        return replace(self, exclude=(*self.exclude, *days))

    def keeps(self, dates: Any) -> bool:
        """Whether a date, or both of a pair, are wanted."""
        days = np.atleast_1d(np.array(dates).astype("M8[D]"))
        self._seen.update(days)
        name = "_".join(str(day).replace("-", "") for day in sorted(set(days)))
        self._seen_pairs.update([name] if "_" in name else [])
        return not (
            np.isin(days, self._excluded()).any()
            or name in self._excluded_pairs()
            or (self.start is not None and days.min() < _day(self.start))
            or (self.end is not None and days.max() > _day(self.end))
        )

    def keep(self, by_date: Mapping[Key, Value]) -> dict[Key, Value]:
        """What is wanted, in order. Readers ask first, so that a broken date can be left out."""
        if kept := {key: by_date[key] for key in sorted(by_date) if self.keeps(key)}:
            return kept
        raise CubesarError(
            f"No data are left: the dates run from {min(self._seen)} to {max(self._seen)}."
        )

    def apply(self, cube: xr.Dataset) -> xr.Dataset:
        """The checked cube. No pixel is read, other than of coordinates for the bounds."""
        if self.wavelength is not None:
            cube = cube.assign_attrs(wavelength=self.wavelength)
        for name in ("heading", "incidence", "slant_range"):
            if (value := getattr(self, name)) is not None:
                cube = cube.assign({name: float(value)})
        if self.spacing is not None:
            if np.shape(self.spacing) != (2,) or image_dims(cube) == ("y", "x"):
                raise CubesarError("The spacing is two numbers, and only for radar coordinates.")
            cube = cube.assign_attrs(azimuth_spacing=self.spacing[0], range_spacing=self.spacing[1])
        if "slc" not in cube and not is_pairs(cube):
            if (
                replace(self, wavelength=None, heading=None, incidence=None, tile=None)
                != OpenOptions()
            ):
                raise CubesarError("Only a stack or pairs can be cropped, masked or thinned.")
            return cube
        cube = checked_geometry(as_pairs(cube)) if is_pairs(cube) else as_stack(cube)
        cube = with_known_positions(cube)
        cube.attrs["wavelength"] = float(cube.attrs["wavelength"])
        if self.flattened is False and "flattened_by" not in cube.attrs:
            raise CubesarError(
                "This source cannot be flattened here: that needs orbits and heights."
            )
        if self.flip_baselines:
            if "bperp" not in cube.variables:
                raise CubesarError("There are no baselines to flip.")
            cube["bperp"] = cube["bperp"].copy(data=-cube["bperp"].data)
        if self.mask is not None:
            mask = read_mask(self.mask, cube, self.tile)
            cube["mask"] = mask & (cube["mask"].variable.fillna(0) != 0) if "mask" in cube else mask
        if self.window is not None:
            cube = crop(cube, self.window)
        if self.bounds is not None:
            cube = crop(cube, window_of(cube, self.bounds))
        if self.temperature is None:
            return self._dated(cube)
        if is_pairs(cube):
            raise CubesarError("Only a stack takes temperatures: SBAS has no thermal term.")
        return with_temperature(self._dated(cube), self.temperature)

    def _dated(self, cube: xr.Dataset) -> xr.Dataset:
        dim, names = (
            ("pair", ["first_time", "second_time"]) if is_pairs(cube) else ("time", ["time"])
        )
        dates = zip(*(cube[name].values for name in names), strict=True)
        kept = sorted(self.keep({(own[0], own[-1]): n for n, own in enumerate(dates)}).values())
        if absent := [day for day in self._excluded() if day not in self._seen]:
            raise CubesarError(f"The date {absent[0]} cannot be excluded: no image is of that day.")
        for name in sorted(self._excluded_pairs() - self._seen_pairs):
            if not is_pairs(cube):
                raise CubesarError(
                    f"{name} is a pair, and this is a stack. Exclude single dates, or for SBAS set "
                    "sbas.exclude_pairs."
                )
            raise CubesarError(
                f"The pair {name} cannot be excluded, as it is not here. "
                + suggest(name, self._seen_pairs)
            )
        return cube if len(kept) == cube.sizes[dim] else cube.isel({dim: kept})

    def _excluded(self) -> np.ndarray:
        return np.array([_day(x) for x in self.exclude if not _pair(x)], "M8[D]")

    def _excluded_pairs(self) -> set[str]:
        return {name for item in self.exclude if (name := _pair(item))}


def _day(date: object) -> np.datetime64:
    try:
        return np.datetime64(parse_time(date).date())
    except ValueError:
        raise CubesarError(f"'{date}' is not a date written as 2019-01-03.") from None


def _pair(item: object) -> str | None:
    try:
        return parse_pair(item)
    except ValueError:
        raise CubesarError(f"'{item}' is no pair of dates, such as 20180106_20180130.") from None
