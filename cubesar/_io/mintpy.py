"""MintPy's ifgramStack.h5 and MiaplPy's slcStack.h5, with the geometry file beside them."""

from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pyproj
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.maps import Extent
from cubesar._io.names import as_date, with_pairs
from cubesar._io.raster import zero_as_missing

NAME = "MintPy or MiaplPy"
_STACKS = ("ifgramStack.h5", "slcStack.h5")
_GEOMETRY = {
    "incidence": "incidenceAngle",
    "slant_range": "slantRangeDistance",
    "latitude": "latitude",
    "longitude": "longitude",
}
_WINDOW = (256, 256)


def detect(path: Path) -> bool:
    """Whether a path is such a stack, or a folder with one, perhaps in ``inputs``."""
    return _stack_file(path) is not None


def read(path: Path, window: tuple[int, int] | None = None) -> xr.Dataset:
    """The stack or the pairs. Their phase and baselines are as their processor left them."""
    file = _stack_file(path) or path
    attributes, images, small = _contents(file)

    def number(key: str) -> float:
        try:
            return float(attributes[key])
        except (KeyError, ValueError):
            raise CubesarError(f"{file} has no number for {key}.") from None

    geocoded = "Y_FIRST" in attributes
    dims = ("y", "x") if geocoded else ("azimuth", "range")
    shape = int(number("LENGTH")), int(number("WIDTH"))
    cube = xr.Dataset()
    if geocoded:
        if "EPSG" not in attributes and not attributes.get("X_UNIT", "degrees").startswith("deg"):
            raise CubesarError(f"{file} is in metres, but has no EPSG.")
        crs = pyproj.CRS(int(number("EPSG")) if "EPSG" in attributes else 4326).to_wkt()
        cube = Extent(
            (number("Y_FIRST"), number("X_FIRST")), (number("Y_STEP"), number("X_STEP")), shape, crs
        ).frame()
    left, processor = (
        attributes.get("ANTENNA_SIDE") == "1",
        attributes.get("PROCESSOR", "unknown").lower(),
    )
    cube = cube.assign(_geometry(file, dims, shape, window, left))
    if "heading" not in cube and "HEADING" in attributes:
        cube["heading"] = number("HEADING")
    cube.attrs = {"title": file.resolve().parent.name, "look_side": "left" if left else "right"}
    if "WAVELENGTH" in attributes:
        cube.attrs["wavelength"] = number("WAVELENGTH")
    if not geocoded:
        if "incidence" not in cube:
            raise CubesarError(
                f"{file} needs geometryRadar.h5 beside it, for the size of its pixels."
            )
        incidence = float(
            cube["incidence"][:: max(shape[0] // 8, 1)].mean().compute(scheduler="synchronous")
        )
        earth = float(attributes.get("EARTH_RADIUS", 6_371_000))
        # MintPy's azimuth spacing is at the height of the orbit.
        cube.attrs["azimuth_spacing"] = (
            number("AZIMUTH_PIXEL_SIZE") * earth / (earth + number("HEIGHT"))
        )
        cube.attrs["range_spacing"] = number("RANGE_PIXEL_SIZE") / np.sin(np.radians(incidence))
    if "date" not in small or not {"slc", "unwrapPhase"} & set(images):
        raise CubesarError(f"{file} has no dates, or neither slc nor unwrapPhase.")
    dates = np.vectorize(lambda date: as_date(date.decode(), file), ["M8[ns]"])(small["date"])
    lazy = partial(_lazy, file, images, window)
    along = "time" if "slc" in images else "pair"
    if "bperp" in small:
        down = processor == "isce" and not left
        cube["bperp"] = (along, small["bperp"].astype(float) * (-1 if down else 1))
        cube.attrs["notes"] = [
            f"The baselines of the processor '{processor}' are taken as "
            f"{'down' if down else 'up'}-positive, which is unconfirmed. If DEM errors come out "
            "mirrored, give --flip-baselines."
        ]
    if "slc" in images:
        if processor != "isce":
            raise CubesarError(
                f"{file} is from '{processor}', whose images are not known to be flattened."
            )
        return cube.assign(slc=(("time", *dims), lazy("slc"))).assign_coords(time=dates)
    cube = with_pairs(cube, dates).assign(
        unwrapped_phase=(("pair", *dims), zero_as_missing(lazy("unwrapPhase")))
    )
    if "coherence" in images:
        cube["coherence"] = (("pair", *dims), lazy("coherence"))
    # Despite its name, true means keep.
    return cube.isel(pair=small["dropIfgram"].astype(bool)) if "dropIfgram" in small else cube


def _stack_file(path: Path) -> Path | None:
    if path.is_file():
        return path if path.suffix == ".h5" and "stack" in path.name.lower() else None
    found = (folder / name for folder in (path, path / "inputs") for name in _STACKS)
    return next((file for file in found if file.is_file()), None)


def _contents(file: Path) -> tuple[dict[str, str], dict[str, Any], dict[str, np.ndarray]]:
    """A file's attributes, the shape and type of each dataset, and its small datasets."""
    try:
        import h5py
    except ImportError:
        raise CubesarError(f"Reading {file.name} needs h5py: install cubesar[all].") from None
    try:
        with h5py.File(file) as source:
            attributes = {
                k: v.decode() if isinstance(v, bytes) else str(v) for k, v in source.attrs.items()
            }
            images = {
                k: (v.shape, v.dtype) for k, v in source.items() if isinstance(v, h5py.Dataset)
            }
            small = {
                key: source[key][:] for key in ("date", "bperp", "dropIfgram") if key in source
            }
    except OSError as error:
        raise CubesarError(f"{file} is not a whole HDF5 file: {error}") from None
    return attributes, images, small


def _geometry(
    stack: Path,
    dims: tuple[str, str],
    shape: tuple[int, int],
    window: tuple[int, int] | None,
    left: bool,
) -> dict[str, Any]:
    file = stack.with_name("geometryGeo.h5" if dims == ("y", "x") else "geometryRadar.h5")
    images = _contents(file)[1] if file.is_file() else {}
    if any(len(own) == 2 and own != shape for own, _ in images.values()):
        raise CubesarError(f"{file} is not of the size of {stack.name}.")
    lazy = partial(_lazy, file, images, window)
    layers = {name: zero_as_missing(lazy(key)) for name, key in _GEOMETRY.items() if key in images}
    if "height" in images:
        layers["height"] = lazy("height")
    if "azimuthAngle" in images:
        # That angle points from the ground to the sensor, anticlockwise from north.
        layers["heading"] = (
            (90 if left else 270) - zero_as_missing(lazy("azimuthAngle"))
        ) % 360 - 180
    if "waterMask" in images:
        layers["mask"] = lazy("waterMask") != 0
    return {name: (dims, values) for name, values in layers.items()}


def _lazy(
    file: Path, images: dict[str, Any], window: tuple[int, int] | None, name: str
) -> da.Array:
    shape, dtype = images[name]
    rows, columns = (
        da.arange(n, chunks=size) for n, size in zip(shape[-2:], window or _WINDOW, strict=True)
    )
    return da.blockwise(
        partial(_read_window, str(file.resolve()), file.stat().st_mtime_ns, name),
        "kyx"[-len(shape) :],
        *(rows, "y", columns, "x"),
        new_axes={"k": shape[0]} if len(shape) == 3 else None,
        align_arrays=False,
        meta=np.empty((0,) * len(shape), dtype),
    )


def _read_window(
    path: str, changed: int, name: str, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    import h5py

    with h5py.File(path) as source:
        return source[name][..., rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
