"""Finding the dates of a stack that hold no data at all."""

import numpy as np
import xarray as xr

from cubesar._cubes.advice import reader_notes
from cubesar._errors import CubesarError


def empty_dates(stack: xr.Dataset) -> list[str]:
    """The days without one sample. The whole stack is read only if its middle block lacks some."""
    slc = stack["slc"].data
    middle = slc.blocks[:, slc.numblocks[1] // 2, slc.numblocks[2] // 2]
    empty = np.arange(len(slc))
    for part in (middle, slc):
        if empty.size:
            empty = empty[~(abs(part[empty]) > 0).any(axis=(1, 2)).compute()]
    if empty.size == len(slc):
        raise CubesarError("The stack holds no data: every sample is zero or NaN.")
    return np.datetime_as_string(stack["time"].values[empty], "D").tolist()


def drop_dates(stack: xr.Dataset, days: list[str]) -> xr.Dataset:
    """The stack less these days, with a note that says so."""
    kept = ~np.isin(np.datetime_as_string(stack["time"].values, "D"), days)
    note = f"These dates are all zeros or NaN, and are dropped: {', '.join(days)}."
    return stack.isel(time=kept).assign_attrs(notes=[*reader_notes(stack), note]) if days else stack
