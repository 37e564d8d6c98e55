"""What the user says of a source: which part to take, and what its files lack or misstate."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pyproj
import xarray as xr

from cubesar._cubes.ground import crs_of, image_dims
from cubesar._cubes.pairs import as_pairs, is_pairs
from cubesar._cubes.stack import as_stack
from cubesar._errors import CubesarError
from cubesar._io.masks import read_mask


@dataclass(frozen=True)
class Choices:
    """The keyword arguments of `cubesar.open`."""

    wavelength: float | None = None
    heading: float | None = None
    flip_baselines: bool = False
    window: Sequence[int] | None = None
    bounds: Sequence[float] | None = None
    start: object = None
    end: object = None
    exclude: Sequence[object] = ()
    mask: str | os.PathLike[str] | None = None

    def apply(self, cube: xr.Dataset) -> xr.Dataset:
        """The checked cube. No pixel is read, other than of coordinates and of the mask."""
        if self.wavelength is not None:
            cube = cube.assign_attrs(wavelength=self.wavelength)
        if self.heading is not None:
            cube = cube.assign(heading=self.heading)
        if "slc" not in cube and not is_pairs(cube):
            if self != Choices(self.wavelength, self.heading):
                raise CubesarError("Only a stack or pairs can be cropped, masked or thinned.")
            return cube
        cube = as_pairs(cube) if is_pairs(cube) else as_stack(cube)
        cube.attrs["wavelength"] = float(cube.attrs["wavelength"])
        if self.flip_baselines:
            if "bperp" not in cube.variables:
                raise CubesarError("There are no baselines to flip.")
            cube["bperp"] = cube["bperp"].copy(data=-cube["bperp"].data)
        if self.mask is not None:
            mask = read_mask(self.mask, cube)
            cube["mask"] = mask & (cube["mask"].variable.fillna(0) != 0) if "mask" in cube else mask
        if self.window is not None:
            cube = _crop(cube, self.window)
        if self.bounds is not None:
            cube = _crop(cube, _window_of(cube, self.bounds))
        return self._dated(cube)

    def _dated(self, cube: xr.Dataset) -> xr.Dataset:
        dim, names = (
            ("pair", ["first_time", "second_time"]) if is_pairs(cube) else ("time", ["time"])
        )
        days = np.array([cube[name].values for name in names]).astype("M8[D]")
        excluded = [
            _day(date)
            for date in ([self.exclude] if isinstance(self.exclude, str) else self.exclude)
        ]
        if absent := [day for day in excluded if day not in days]:
            raise CubesarError(f"The date {absent[0]} cannot be excluded: no image is of that day.")
        keep = ~np.isin(days, np.array(excluded, "M8[D]"))
        if self.start is not None:
            keep &= days >= _day(self.start)
        if self.end is not None:
            keep &= days <= _day(self.end)
        if not keep.all(axis=0).any():
            raise CubesarError(
                f"No data are left: the dates run from {days.min()} to {days.max()}."
            )
        return cube if keep.all() else cube.isel({dim: keep.all(axis=0)})


def _day(date: object) -> np.datetime64:
    try:
        return np.datetime64(datetime.fromisoformat(str(date).strip()).date())
    except ValueError:
        raise CubesarError(f"'{date}' is not a date written as 2019-01-03.") from None


def _crop(cube: xr.Dataset, window: Sequence[int]) -> xr.Dataset:
    dims = image_dims(cube)
    shape = [cube.sizes[dim] for dim in dims]
    if len(window) != 4 or not all(
        0 <= window[2 * a] < window[2 * a + 1] <= shape[a] for a in (0, 1)
    ):
        raise CubesarError(
            f"The window {tuple(window)} must be the first and past-the-last row, then column, "
            f"within {shape[0]} × {shape[1]} pixels."
        )
    return cube.isel({dim: slice(*window[2 * a : 2 * a + 2]) for a, dim in enumerate(dims)})


def _window_of(cube: xr.Dataset, bounds: Sequence[float]) -> list[int]:
    """The smallest window that holds all pixels within the bounds."""
    if len(bounds) != 4 or not -90 <= bounds[1] < bounds[3] <= 90:
        raise CubesarError(
            f"The bounds {tuple(bounds)} must be west, south, east, north in degrees."
        )
    west, south, east, north = bounds
    dims = image_dims(cube)
    if dims == ("y", "x"):
        to_map = pyproj.Transformer.from_crs(4326, crs_of(cube), always_xy=True)
        left, bottom, right, top = to_map.transform_bounds(west, south, east, north)
        y, x = cube["y"].values, cube["x"].values
        hits = [(y >= bottom) & (y <= top), (x >= left) & (x <= right)]
    elif {"latitude", "longitude"} <= set(cube.variables):
        inside = (cube["latitude"] >= south) & (cube["latitude"] <= north)
        inside = (inside & ((cube["longitude"] - west) % 360 <= (east - west) % 360)).compute()
        hits = [inside.any(other).values for other in dims[::-1]]
    else:
        raise CubesarError(
            "Bounds need latitude and longitude, which this source lacks. Give a window."
        )
    if not all(hit.any() for hit in hits):
        raise CubesarError(
            f"No pixel lies within the bounds {tuple(bounds)}: west, south, east, north."
        )
    return [int(index) for hit in hits for index in np.flatnonzero(hit)[[0, -1]] + [0, 1]]
