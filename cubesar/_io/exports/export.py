"""Choosing the writer of a result."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import xarray as xr

from cubesar._cubes.origin import find_reference
from cubesar._cubes.viewing import checked_geometry
from cubesar._cubes.windows import crop_result
from cubesar._errors import CubesarError
from cubesar._io.exports import geotiff, hdf5, kmz, tables
from cubesar._io.exports.point_table import STEADY, points_within
from cubesar._io.readers.areas import read_areas
from cubesar._io.storage.atomic_file import atomic_file
from cubesar._io.storage.location import Location
from cubesar._stages.atmosphere.correction import UNCORRECTED, restore_screens, screen_at_reference
from cubesar._stages.points.thermal_motion import has_temperature, without_thermal_motion

_WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    ".csv": tables.write_csv,
    ".parquet": tables.write_parquet,
    ".gpkg": tables.write_geopackage,
    ".kmz": kmz.write,
    ".nc": hdf5.write_netcdf,
    ".h5": hdf5.write_mintpy,
}
_TABLES = (".csv", ".parquet", ".gpkg")
_POINTS = (*_TABLES, ".kmz")
_RASTERS = (".tif", ".tiff")
_OPTIONAL = {"h5netcdf", "h5py", "pyarrow", "pyogrio", "rasterio", "shapely"}


def export(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    uncorrected: bool = False,
    without_thermal: bool = False,
    bounds: Sequence[float] | None = None,
    areas: str | os.PathLike[str] | None = None,
    buffer: float | None = None,
    overwrite: bool = False,
) -> None:
    """Write a result for other tools. The file's suffix chooses the format.

    Parameters
    ----------
    result
        A result. Save a lazy one first: it is read block by block, and would be run for each.
    path
        Points with their series, in millimetres: ``.csv``, ``.parquet``, ``.gpkg`` or ``.kmz``.
        One variable on a map: ``.tif``. Everything: ``.nc``. For MintPy: ``.h5``, which holds the
        velocity if its name has that word, and else the time series; ``mask.h5`` marks the points
        with no flag.
    variable
        What a ``.tif`` shows, in the result's units; by default ``velocity``.
    uncorrected
        Write the series with the screens put back, in place of ``displacement``. A ``.nc`` holds
        both, this one as ``uncorrected_displacement``. Velocities stay corrected.
    without_thermal
        Write the series without their thermal motion. A ``.nc`` holds both, this one as
        ``steady_displacement``.
    bounds
        West, south, east and north in degrees, to write only that part.
    areas
        A file of polygons or lines, in any format that pyogrio reads. A ``.csv``, ``.parquet`` or
        ``.gpkg`` then has a row for each, with the mean motion of its trusted points and their
        differential settlement.
    buffer
        Metres by which the areas are widened. By default lines get 10 m or a pixel, and polygons
        nothing.
    overwrite
        Replace a file that is there.
    """
    target = Location.of(path)
    suffix = Path(target.name).suffix.lower()
    if areas is not None and Location.of(areas).url == target.url:
        raise CubesarError(f"The output {target} would overwrite the file of areas.")
    if suffix not in (*_WRITERS, *_RASTERS):
        raise CubesarError(f"{target} must end in one of {', '.join([*_WRITERS, _RASTERS[0]])}.")
    if not {"is_ps", "track_count"} & set(result.data_vars):
        raise CubesarError("Only a result can be exported. Make one with cubesar run.")
    if "is_ps" not in result and suffix not in (".nc", *_RASTERS):
        raise CubesarError(
            "A vector result has no points. Export it as .nc, or a variable as .tif."
        )
    if variable and suffix not in _RASTERS:
        raise CubesarError("A variable can be chosen only for a .tif.")
    variable = variable or ("displacement" if uncorrected or without_thermal else "velocity")
    lacks_series = suffix == ".h5" and hdf5.mintpy_kind(target.name) != "timeseries"
    if uncorrected and (variable != "displacement" or lacks_series):
        raise CubesarError("Only the series can be uncorrected, and this file would not hold them.")
    if without_thermal and (variable != "displacement" or lacks_series):
        raise CubesarError(
            "Only the series have thermal motion, and this file would not hold them."
        )
    _check_areas(areas, buffer, suffix)
    if suffix not in _RASTERS:
        result = checked_geometry(result)
    with atomic_file(target, overwrite) as draft:
        result = _with_series(result, suffix, uncorrected, without_thermal)
        if bounds is not None:
            result = (points_within if suffix in _POINTS else crop_result)(result, bounds)
        if suffix == ".h5":
            result = _at_reference(result)
        try:
            if areas is not None:
                tables.write_areas(result, draft, suffix, read_areas(areas), buffer)
            elif suffix in _RASTERS:
                geotiff.write(result, draft, variable)
            else:
                _WRITERS[suffix](result, draft)
        except ModuleNotFoundError as error:
            if error.name not in _OPTIONAL:
                raise
            raise CubesarError(
                f"Writing {suffix} needs {error.name}: install cubesar[all]."
            ) from None


def _check_areas(areas: object, buffer: float | None, suffix: str) -> None:
    if areas is not None and suffix not in _TABLES:
        raise CubesarError(f"Areas are written as {', '.join(_TABLES)}, and not as {suffix}.")
    if buffer is not None and (areas is None or not 0 <= buffer < float("inf")):
        raise CubesarError("A buffer goes with areas, and is zero or more metres.")


def _with_series(
    result: xr.Dataset, suffix: str, uncorrected: bool, without_thermal: bool
) -> xr.Dataset:
    """The result with the series that are to be written, and for tables those to be fitted."""
    series = {}
    if without_thermal or (suffix in _POINTS and has_temperature(result)):
        steady = without_thermal_motion(result, result["displacement"])
        # A .nc opens as a result again, whose own series must keep their thermal motion.
        series["displacement" if without_thermal and suffix != ".nc" else STEADY] = steady
    result = result.assign(series)
    if not uncorrected:
        return result
    if suffix in _POINTS and STEADY not in result:
        result = result.assign({STEADY: result["displacement"]})
    # The reference is read once here, and not again for every block.
    restored = restore_screens(result, screen_at_reference(result).compute())
    return result.assign({UNCORRECTED if suffix == ".nc" else "displacement": restored})


def _at_reference(result: xr.Dataset) -> xr.Dataset:
    """The result with the indices that its reference has in these pixels."""
    if not (at := find_reference(result)):
        raise CubesarError(
            "MintPy needs the reference among the pixels, and it is not. Choose one inside this "
            "part first, with cubesar rereference."
        )
    return result.assign(reference_azimuth=at[0], reference_range=at[1])
