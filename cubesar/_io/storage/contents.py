"""Telling what belongs to a store from what a user has put into its folder."""

import json
import re
from collections.abc import Collection, Hashable

from cubesar._cubes.variables import VARIABLES
from cubesar._io.storage.location import Location

# The attribute that lists the arrays which cubesar wrote. Stores of format 1 may lack it.
WRITTEN = "cubesar_arrays"
_COORDINATES = (
    *("time", "azimuth", "range", "y", "x", "spatial_ref", "first_time", "second_time", "event"),
    *("term", "data", "component", "component_2", "time_2", "pair_track", "pulse_time"),
    *("orbit_time", "orbit_position", "orbit_velocity"),
)
_METADATA = r"zarr\.json|\.z(group|array|attrs|metadata)"
# Chunks of Zarr 3 and of Zarr 2, with either separator.
_OF_AN_ARRAY = re.compile(rf"{_METADATA}|c([./]\d+)*|\d+([./]\d+)*")
# What file browsers and killed writers leave behind.
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.nfs[0-9a-f]+|.*\.partial")


def foreign_entries(store: Location, replacing: Collection[Hashable] = ()) -> list[str]:
    """The files, groups and later arrays that replacing a store would destroy along with it.

    Where the store does not list its own arrays, those count that cubesar has a use for, and those
    that the ``replacing`` cube has too.
    """
    names = {x for x in store.listing() if not _LITTER.fullmatch(x.rpartition("/")[2])}
    if not (written := set(written_arrays(store))):
        written = {*VARIABLES, *_COORDINATES, *map(str, replacing)}
        # No result has a mask of cubesar's.
        written -= {"mask"} if any(name.startswith("is_ps/") for name in names) else set()
    found = set()
    for name in names:
        top, _, rest = name.partition("/")
        if not rest:
            found |= set() if re.fullmatch(_METADATA, top) else {top}
        elif not {f"{top}/zarr.json", f"{top}/.zarray"} & names or top not in written:
            found.add(top)
        elif not _OF_AN_ARRAY.fullmatch(rest):
            is_group = re.fullmatch(_METADATA, rest.rpartition("/")[2]) or "/c/" in rest
            found.add(top if is_group else name)
    return sorted(x for x in found if x.partition("/")[0] == x or x.partition("/")[0] not in found)


def written_arrays(store: Location) -> list[str]:
    """Those that a store lists as cubesar's. xarray drops the list when it appends another."""
    try:
        return list(json.loads((store / "zarr.json").read() or "{}")["attributes"][WRITTEN])
    except (KeyError, TypeError, ValueError):
        return []
