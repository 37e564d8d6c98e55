"""CF NetCDF, and MintPy's time series and velocity."""

import json
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

from cubesar._cubes.doubts import is_trusted
from cubesar._cubes.ground import crs_of, image_dims, pixel_spacing
from cubesar._cubes.origin import origin_index
from cubesar._cubes.variables import COMPONENTS, VARIABLES
from cubesar._cubes.viewing import looks_left
from cubesar._errors import CubesarError
from cubesar._io.exports.point_table import date_labels, windows
from cubesar._io.formats.resource_keys import EARTH_RADIUS

_TIME = {"units": "seconds since 1970-01-01", "dtype": "float64"}


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """Every variable, compressed."""
    import h5netcdf  # noqa: F401  (so that its absence is named as the others' is)

    cube = (
        result.drop_encoding()
        .set_coords([name for name in ("latitude", "longitude") if name in result])
        .copy()
    )
    cube.attrs = {key: _attribute(value) for key, value in result.attrs.items()} | {
        "Conventions": "CF-1.8"
    }
    for name in {"latitude", "longitude", "time"} & set(cube.variables):
        cube[name].attrs["standard_name"] = name
    if "quality_flags" in cube:
        cube["quality_flags"].attrs |= _flag_attributes(cube["quality_flags"].dtype)
        for name in {"displacement", "velocity", *COMPONENTS} & set(cube.data_vars):
            cube[name].attrs["ancillary_variables"] = "quality_flags"
    if image_dims(cube) == ("y", "x"):
        crs = crs_of(cube)
        cube = cube.drop_vars("spatial_ref", errors="ignore").assign(
            spatial_ref=((), 0, crs.to_cf())
        )
        for axis in crs.cs_to_cf():
            if axis.get("axis") in ("X", "Y"):
                cube[axis["axis"].lower()].attrs.update(axis)
        for image in cube.data_vars.values():
            image.attrs.update(
                {"grid_mapping": "spatial_ref"} if {"y", "x"} <= set(image.dims) else {}
            )
    encoding: dict[Any, dict[str, Any]] = {}
    for key, variable in cube.variables.items():
        encoding[key] = dict(_TIME) if variable.dtype.kind == "M" else {}
        if variable.ndim > 1:
            chunks = [max(sizes) for sizes in variable.chunks] if variable.chunks else None
            encoding[key] |= {"zlib": True, "complevel": 1} | (
                {"chunksizes": tuple(chunks)} if chunks else {}
            )
    # One file takes one writer at a time, whatever cluster is there.
    with dask.config.set(scheduler="threads"):
        cube.to_netcdf(path, engine="h5netcdf", encoding=encoding)


def mintpy_kind(name: str) -> str:
    """Which of MintPy's files a name asks for."""
    stem = Path(name).stem.lower()
    return "velocity" if "velocity" in stem else "mask" if stem == "mask" else "timeseries"


def write_mintpy(result: xr.Dataset, path: Path) -> None:
    """The velocity, the mask or the time series.

    MintPy has no flags. They go along as a dataset of their own, and the mask leaves them out.
    """
    import h5py

    dates = date_labels(result)
    if len(dates[0]) > 8:
        raise CubesarError("MintPy takes one image a day, and this result has more.")
    if image_dims(result) == ("y", "x") and result["y"][0] < result["y"][-1]:
        row = result.sizes["y"] - 1 - result["reference_azimuth"]
        result = result.isel(y=slice(None, None, -1)).assign(reference_azimuth=row)
    dims, attributes = image_dims(result), _mintpy_attributes(result, dates)
    with h5py.File(path, "w") as file:
        if mintpy_kind(path.name) == "velocity":
            layers = {"velocity": "velocity", "velocityStd": "velocity_std"}
            attributes |= {
                "FILE_TYPE": "velocity",
                "UNIT": "m/year",
                "DATE12": f"{dates[0]}_{dates[-1]}",
            }
        elif mintpy_kind(path.name) == "mask":
            result, layers = result.assign(mask=is_trusted(result)), {"mask": "mask"}
            attributes |= {"FILE_TYPE": "mask", "UNIT": "1"}
        else:
            layers = {"timeseries": "displacement"}
            attributes |= {"FILE_TYPE": "timeseries", "UNIT": "m"}
            bperp = result["bperp"] if "bperp" in result else xr.zeros_like(result["time"], float)
            baselines = bperp.mean([dim for dim in bperp.dims if dim != "time"]).values
            file["date"], file["bperp"] = (
                np.array(dates, "S8"),
                (baselines - baselines[origin_index(result)]).astype("f4"),
            )
        if "quality_flags" in result and "mask" not in layers:
            layers["quality_flags"] = "quality_flags"
        for label, name in layers.items():
            variable = result[name].transpose(..., *dims)
            dataset = file.create_dataset(label, variable.shape, VARIABLES[name].dtype, chunks=True)
            dataset.attrs.update(_flag_attributes(dataset.dtype) if VARIABLES[name].flags else {})
            for window in windows(result, name):
                dataset[(..., *window.values())] = variable.isel(window).values
        file.attrs.update({key: str(value) for key, value in attributes.items()})


def _mintpy_attributes(result: xr.Dataset, dates: list[str]) -> dict[str, Any]:
    dims = image_dims(result)
    row, column = int(result["reference_azimuth"]), int(result["reference_range"])
    attributes = {
        "LENGTH": result.sizes[dims[0]],
        "WIDTH": result.sizes[dims[1]],
        "WAVELENGTH": result.attrs["wavelength"],
        "ANTENNA_SIDE": 1 if looks_left(result) else -1,
        "PROCESSOR": "cubesar",
        "REF_DATE": dates[origin_index(result)],
        "START_DATE": dates[0],
        "END_DATE": dates[-1],
        "REF_Y": row,
        "REF_X": column,
    }
    for key, name in (("HEADING", "heading"), ("CENTER_INCIDENCE_ANGLE", "incidence")):
        if name in result.variables:
            attributes[key] = float(result[name].mean())
    if dims == ("y", "x"):
        crs = crs_of(result)
        for key, name, dim, index in (("Y", "REF_LAT", "y", row), ("X", "REF_LON", "x", column)):
            centres = result[dim].values.astype(float)
            step = np.diff(centres).mean()
            attributes |= {
                f"{key}_FIRST": centres[0] - step / 2,
                f"{key}_STEP": step,
                name: centres[index],
            }
            attributes[f"{key}_UNIT"] = "degrees" if crs.is_geographic else "meters"
        attributes |= {
            key: value
            for key, value in (("EPSG", crs.to_epsg()), ("UTM_ZONE", crs.utm_zone))
            if value
        }
    elif "incidence" in result.variables:
        attributes |= _radar_attributes(result, np.radians(attributes["CENTER_INCIDENCE_ANGLE"]))
    return attributes


def _radar_attributes(result: xr.Dataset, incidence: float) -> dict[str, Any]:
    """The size of a pixel. MintPy's tools work it out only for the processors that they know.

    They refuse GAMMA's radar coordinates for weather models, so the file follows ISCE, whose
    azimuth pixel is measured along the orbit. Without a slant range the height is given as zero.
    """
    down, across = pixel_spacing(result)
    distance = float(result["slant_range"].mean()) if "slant_range" in result.variables else 0.0
    orbit = np.hypot(EARTH_RADIUS + distance * np.cos(incidence), distance * np.sin(incidence))
    return {
        "PROCESSOR": "isce",
        "SOFTWARE": "cubesar",
        "EARTH_RADIUS": EARTH_RADIUS,
        "HEIGHT": orbit - EARTH_RADIUS,
        "AZIMUTH_PIXEL_SIZE": down * orbit / EARTH_RADIUS,
        "RANGE_PIXEL_SIZE": across * np.sin(incidence),
    }


def _flag_attributes(dtype: np.dtype) -> dict[str, Any]:
    """CF wants the masks in the type of their variable, which a Zarr store does not keep."""
    about = VARIABLES["quality_flags"].attrs
    return about | {"flag_masks": np.array(about["flag_masks"], dtype)}


def _attribute(value: Any) -> Any:
    """NetCDF holds numbers and text."""
    plain = isinstance(value, str | int | float | np.number) and not isinstance(value, bool)
    return value if plain else json.dumps(value, default=str)
