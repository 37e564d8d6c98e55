"""MintPy's ifgramStack.h5 and MiaplPy's slcStack.h5, with the geometry file beside them."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.hdf import Dataset, as_text, open_hdf
from cubesar._io.formats.header import Header
from cubesar._io.formats.layers import File, Shape, lazy_image, lazy_windows, zero_is_nan
from cubesar._io.formats.map_alignment import Extent
from cubesar._io.formats.names import as_date, with_pairs
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs.components import PLACEHOLDER_NOTE, as_labels
from cubesar._io.readers.stacks.flattening import heading_from_azimuth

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


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The stack or the pairs. Their phase and baselines are as their processor left them."""
    file = _stack_file(path) or path
    attributes, images, small = _contents(file)
    number, window = Header(file, attributes).number, options.tile
    geocoded = "Y_FIRST" in attributes
    dims = ("y", "x") if geocoded else ("azimuth", "range")
    shape = int(number("LENGTH")), int(number("WIDTH"))
    cube = xr.Dataset()
    if geocoded:
        if "EPSG" not in attributes and not attributes.get("X_UNIT", "degrees").startswith("deg"):
            raise CubesarError(f"{file} is in metres, but has no EPSG.")
        crs = f"EPSG:{number('EPSG', 4326):.0f}"
        cube = Extent(
            (number("Y_FIRST"), number("X_FIRST")), (number("Y_STEP"), number("X_STEP")), shape, crs
        ).empty_cube()
    left = attributes.get("ANTENNA_SIDE") == "1"
    processor = attributes.get("PROCESSOR", "unknown").lower()
    cube = cube.assign(_geometry(file, dims, shape, window, left))
    if "heading" not in cube and "HEADING" in attributes:
        cube["heading"] = number("HEADING")
    cube.attrs = {"title": file.resolve().parent.name, "look_side": "left" if left else "right"}
    if "WAVELENGTH" in attributes:
        cube.attrs["wavelength"] = number("WAVELENGTH")
    if not geocoded and not options.spacing:
        if "incidence" not in cube:
            raise CubesarError(
                f"{file} needs geometryRadar.h5 beside it for the size of its pixels, or --spacing."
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
        if processor != "isce" and not options.flattened:
            raise CubesarError(
                f"{file} is from '{processor}', whose images are not known to be flattened. "
                "If they are, give --flattened."
            )
        return cube.assign(slc=(("time", *dims), lazy("slc"))).assign_coords(time=dates)
    cube = with_pairs(cube, dates).assign(
        unwrapped_phase=(("pair", *dims), zero_is_nan(lazy("unwrapPhase")))
    )
    if "coherence" in images:
        cube["coherence"] = (("pair", *dims), lazy("coherence"))
    if "connectComponent" in images:
        if _has_components(file):
            labels = lazy("connectComponent").map_blocks(as_labels, dtype=np.uint16)
            cube["connected_component"] = (("pair", *dims), labels)
        else:
            cube.attrs["notes"] = [*cube.attrs.get("notes", []), PLACEHOLDER_NOTE]
    # Despite its name, true means keep.
    return cube.isel(pair=small["dropIfgram"].astype(bool)) if "dropIfgram" in small else cube


def _stack_file(path: Path) -> Path | None:
    if path.is_file():
        return path if path.suffix == ".h5" and "stack" in path.name.lower() else None
    found = (folder / name for folder in (path, path / "inputs") for name in _STACKS)
    return next((file for file in found if file.is_file()), None)


class _Contents(NamedTuple):
    attributes: dict[str, str]
    shapes: dict[str, Any]
    small_datasets: dict[str, np.ndarray]


def _contents(path: Path) -> _Contents:
    with open_hdf(path) as file:
        return _Contents(
            {key: as_text(value) for key, value in file.root.attrs.items()},
            {key: value.shape for key, value in file.root.items() if hasattr(value, "shape")},
            {key: file[key][:] for key in ("date", "bperp", "dropIfgram") if key in file},
        )


def _has_components(path: Path) -> bool:
    """Some of MintPy's loaders lay the dataset out first, and it stays zero if nothing fills it."""
    with open_hdf(path) as file:
        return any(as_labels(image).any() for image in file["connectComponent"])


def _geometry(
    stack: Path,
    dims: tuple[str, str],
    shape: tuple[int, int],
    window: tuple[int, int] | None,
    left: bool,
) -> dict[str, Any]:
    file = stack.with_name("geometryGeo.h5" if dims == ("y", "x") else "geometryRadar.h5")
    images = _contents(file).shapes if file.is_file() else {}
    if any(len(own) == 2 and own != shape for own in images.values()):
        raise CubesarError(f"{file} is not of the size of {stack.name}.")
    lazy = partial(_lazy, file, images, window)
    layers = {name: zero_is_nan(lazy(key)) for name, key in _GEOMETRY.items() if key in images}
    if "height" in images:
        layers["height"] = lazy("height")
    if "azimuthAngle" in images:
        layers["heading"] = heading_from_azimuth(
            zero_is_nan(lazy("azimuthAngle")), -1 if left else 1
        )
    if "waterMask" in images:
        layers["mask"] = lazy("waterMask") != 0
    return {name: (dims, values) for name, values in layers.items()}


def _lazy(file: Path, shapes: dict[str, Any], tile: Shape | None, name: str) -> da.Array:
    shape = shapes[name]
    layer = Dataset(File.at(file), name, shape[-2:])
    dtype = "c8" if name == "slc" else "f4"
    if len(shape) == 2:
        return lazy_image(layer, dtype, tile or _WINDOW)
    return lazy_windows(partial(_read_as, layer, dtype), shape, dtype, tile or _WINDOW)


def _read_as(layer: Dataset, dtype: str, rows: slice, columns: slice) -> np.ndarray:
    return layer.read(rows, columns).astype(dtype, copy=False)
