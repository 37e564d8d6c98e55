"""East and up from the finished results of several tracks, or up alone from one."""

from collections.abc import Sequence

import xarray as xr

from cubesar._cubes.ground import image_dims
from cubesar._cubes.origin import origin_index
from cubesar._cubes.settings import Settings
from cubesar._cubes.vector_advice import VERTICAL_ASSUMPTION
from cubesar._cubes.viewing import with_look_angles
from cubesar._errors import CubesarError
from cubesar._methods.flow import Checkpoint
from cubesar._stages.finished_tracks.averaging import MEASURED, average_into_cells
from cubesar._stages.finished_tracks.decomposition import decompose
from cubesar._stages.finished_tracks.shared_period import shared_dates
from cubesar._stages.points.new_reference import rereference

_BEFORE_CELLS = ("separation", "reference", "vector.reference_radius")


def results_flow(
    results: Sequence[xr.Dataset], settings: Settings, checkpoint: Checkpoint
) -> xr.Dataset:
    """The stages."""
    is_vertical = settings.vector.assume_vertical
    if (settings.vector.solution, settings.vector.direction) != ("learned", "free"):
        raise CubesarError(
            "vector.solution, vector.direction and the preset are for pairs, not finished results."
        )
    ready = [_checked(result, number, is_vertical) for number, result in enumerate(results, 1)]
    times = [result["time"].values.astype("M8[ns]") for result in ready]
    shared, notes = shared_dates(times)
    notes += [
        f"Track {number} has no 'quality_flags', so all its points are taken as trusted."
        for number, result in enumerate(ready, 1)
        if "quality_flags" not in result
    ]
    cells = checkpoint("Cells", average_into_cells(ready, settings), _BEFORE_CELLS)
    combined = decompose(cells, times, shared, settings).assign_attrs(notes=notes)
    if is_vertical:
        combined.attrs["assumption"] = VERTICAL_ASSUMPTION
        for name in ("up", "up_std", "up_velocity", "up_velocity_std"):
            combined[name].attrs["long_name"] += ", assuming that all motion is vertical"
    return combined


def _checked(result: xr.Dataset, number: int, is_vertical: bool) -> xr.Dataset:
    if lacking := [name for name in MEASURED if name not in result]:
        raise CubesarError(f"Track {number} is no whole result: it lacks '{lacking[0]}'.")
    for name in ("incidence",) if is_vertical else ("incidence", "heading"):
        if name not in result.variables:
            raise CubesarError(
                f"Track {number} needs the variable '{name}', in degrees "
                f"(cubesar convert --{name})."
            )
    if image_dims(result) != ("y", "x") and not {"latitude", "longitude"} <= set(result.variables):
        raise CubesarError(
            f"Track {number} is in radar coordinates, with no latitude and longitude. Geocode it."
        )
    if not result.indexes["time"].is_monotonic_increasing:
        result = result.sortby("time")
    if origin_index(result):
        result = rereference(result, date=result["time"].values[0])
    return with_look_angles(result)
