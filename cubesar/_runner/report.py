"""Writing a result's page."""

import os
from collections.abc import Sequence

import xarray as xr

from cubesar._cubes.windows import crop_result
from cubesar._errors import CubesarError
from cubesar._io.storage.atomic_file import atomic_file
from cubesar._io.storage.location import Location
from cubesar._view.report.page import render


def report(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    bounds: Sequence[float] | None = None,
    overwrite: bool = False,
) -> None:
    """Write an interactive page of any result, as one file under 30 MB that works offline.

    Parameters
    ----------
    result
        A result; save a lazy one first. Where its points do not all fit, crowded areas are thinned
        and the page says so. Choose a part with ``bounds`` to see all of its points.
    path
        A file or URL that ends in ``.html``.
    bounds
        West, south, east and north in degrees, to write only that part.
    overwrite
        Replace a file that is there.
    """
    target = Location.of(path)
    if not target.name.lower().endswith((".html", ".htm")):
        raise CubesarError(f"{target} must end in .html.")
    if not isinstance(result, xr.Dataset) or not {"is_ps", "track_count"} & set(result.data_vars):
        raise CubesarError("Only a result has a report. Make one with cubesar run.")
    with atomic_file(target, overwrite) as draft:
        draft.write_text(
            render(result if bounds is None else crop_result(result, bounds)), "utf-8", "replace"
        )
