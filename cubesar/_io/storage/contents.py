"""Telling what belongs to a store from what a user has put into its folder."""

import json
import re

from cubesar._io.storage.location import Location

# The attribute that lists the arrays which cubesar wrote. Stores of format 1 may lack it.
WRITTEN = "cubesar_arrays"
_METADATA = r"zarr\.json|\.z(group|array|attrs|metadata)"
# Chunks of Zarr 3 and of Zarr 2, with either separator.
_OF_AN_ARRAY = re.compile(rf"{_METADATA}|c([./]\d+)*|\d+([./]\d+)*")
# What file browsers and killed writers leave behind.
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.nfs[0-9a-f]+|.*\.partial")


def foreign_entries(store: Location) -> list[str]:
    """The files, groups and later arrays that replacing a store would destroy along with it."""
    names = {x for x in store.listing() if not _LITTER.fullmatch(x.rpartition("/")[2])}
    written, found = _written(store), set()
    for name in names:
        top, _, rest = name.partition("/")
        if not rest:
            found |= set() if re.fullmatch(_METADATA, top) else {top}
        elif not {f"{top}/zarr.json", f"{top}/.zarray"} & names or (written and top not in written):
            found.add(top)
        elif not _OF_AN_ARRAY.fullmatch(rest):
            is_group = re.fullmatch(_METADATA, rest.rpartition("/")[2]) or "/c/" in rest
            found.add(top if is_group else name)
    return sorted(x for x in found if x.partition("/")[0] == x or x.partition("/")[0] not in found)


def _written(store: Location) -> list[str]:
    try:
        return list(json.loads((store / "zarr.json").read() or "{}")["attributes"][WRITTEN])
    except (KeyError, TypeError, ValueError):
        return []
