"""What a reader of a vector result must know of how it was made."""

import xarray as xr

from cubesar._cubes.advice import (
    event_warnings,
    flag_warnings,
    pair_warnings,
    reader_notes,
    vector_warnings,
)

VERTICAL_ASSUMPTION = (
    "All motion is assumed to be vertical: up is one track's line of sight over the cosine of its "
    "incidence. Any horizontal motion is misread as up or down, and is not in the error bars."
)


def vector_advice(result: xr.Dataset) -> list[str]:
    """The warnings of a vector result that need no pixels."""
    if "assumption" in result.attrs:
        return [result.attrs["assumption"], *reader_notes(result), *event_warnings(result)]
    return list(dict.fromkeys([*reader_notes(result), *vector_warnings(result)]))


def computed_advice(result: xr.Dataset) -> list[str]:
    """Those that need its values."""
    return flag_warnings(result) + pair_warnings(result)
