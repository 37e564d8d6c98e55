"""Checking a cube of pairs, and bringing it to one form, without reading its pixels."""

import numpy as np
import xarray as xr

from cubesar._cubes.ground import image_dims, read_now
from cubesar._cubes.stack import check_radar
from cubesar._cubes.variables import describe
from cubesar._errors import CubesarError

PHASES = ("unwrapped_phase", "interferogram")


def is_pairs(cube: xr.Dataset) -> bool:
    """Whether a cube holds interferograms, wrapped or not."""
    return isinstance(cube, xr.Dataset) and any(name in cube for name in PHASES)


def as_pairs(cube: xr.Dataset) -> xr.Dataset:
    """The pairs in order, each with its earlier date first, as (pair, rows, columns)."""
    if not is_pairs(cube):
        raise CubesarError("A cube of pairs needs 'interferogram' or 'unwrapped_phase'.")
    dims = ("pair", *image_dims(cube))
    for name, kind in {
        "interferogram": "c",
        "unwrapped_phase": "f",
        "coherence": "f",
        "along_track": "f",
    }.items():
        if name in cube and (set(cube[name].dims) != set(dims) or cube[name].dtype.kind != kind):
            raise CubesarError(
                f"'{name}' must be {'complex' if kind == 'c' else 'real'} with the dimensions "
                f"{dims}, not {cube[name].dtype} with {cube[name].dims}."
            )
    if "connected_component" in cube:
        if set(cube["connected_component"].dims) != set(dims):
            raise CubesarError(f"'connected_component' must have the dimensions {dims}.")
        # Masking, or a round trip through NetCDF, turns integers into floats with NaN.
        if (labels := cube["connected_component"].variable).dtype.kind != "u":
            cube = cube.assign(connected_component=labels.fillna(0).clip(0).astype(np.uint32))
    for name in ("first_time", "second_time"):
        if (
            name not in cube.variables
            or cube[name].dtype.kind != "M"
            or cube[name].dims != ("pair",)
        ):
            raise CubesarError(f"A cube of pairs needs '{name}', as datetime64 for each pair.")
    check_radar(cube, dims)
    first, second = read_now(cube["first_time"]), read_now(cube["second_time"])
    cube = cube.drop_vars(["first_time", "second_time"]).transpose(*dims, ...).drop_encoding()
    ends = np.array([np.minimum(first, second), np.maximum(first, second)])
    order = np.lexsort(ends[::-1])
    twice = np.append(False, (np.diff(ends[:, order]) == np.timedelta64(0)).all(axis=0))
    for wrong, cause in (
        (np.flatnonzero(~(ends[0] < ends[1])), "needs two dates"),
        (order[twice], "is there twice"),
    ):
        if wrong.size:
            raise CubesarError(
                f"The pair {'/'.join(np.datetime_as_string(ends[:, wrong[0]], 'D'))} {cause}."
            )
    if (first > second).any():
        forwards = xr.Variable("pair", first < second)
        for name in {"unwrapped_phase", "along_track", "bperp", "interferogram"} & set(
            cube.variables
        ):
            variable = cube[name].variable
            cube[name] = variable.where(
                forwards, variable.conj() if name == "interferogram" else -variable
            )
    cube = cube.assign_coords(first_time=("pair", ends[0]), second_time=("pair", ends[1]))
    return describe(cube if (np.diff(order) == 1).all() else cube.isel(pair=order))


def pair_names(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Such as 20180106_20180130."""
    early, late = (np.char.replace(np.datetime_as_string(x, "D"), "-", "") for x in (first, second))
    return np.char.add(np.char.add(early, "_"), late)


def dates_of(pairs: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The dates in order, and each pair's indices into them, shaped (2, pairs)."""
    ends = np.array([pairs["first_time"].values, pairs["second_time"].values], "M8[ns]")
    dates, indices = np.unique(ends, return_inverse=True)
    return dates, indices.reshape(ends.shape)
