"""ASF's HyP3 interferograms: one folder of GeoTIFFs for each pair."""

import re
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._io.formats.header import Header
from cubesar._io.formats.map_alignment import Raster
from cubesar._io.formats.names import files_by_pair
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs.map_pairs import SENTINEL_WAVELENGTH, inspected, stack_rasters
from cubesar._io.readers.stacks.flattening import MAP

NAME = "HyP3"
_SIGN_NOTE = (
    "The sign of HyP3's baselines is unconfirmed, and taken as up-positive. If DEM errors come out "
    "mirrored, give --flip-baselines."
)


def detect(path: Path) -> bool:
    """Whether a folder, or the folders in it, hold HyP3's unwrapped phase."""
    return path.is_dir() and bool(_phases(path))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The pairs, on the ground that they share. Clipped copies are preferred."""
    found = _phases(path)
    files = options.keep(files_by_pair([file for file in found if "_clip" in file.name] or found))
    headers = [
        Header.read(file.with_name(re.sub("_unw_phase.*", ".txt", file.name)))
        for file in files.values()
    ]

    def beside(layer: str) -> list[Path]:
        return [
            file.with_name(file.name.replace("_unw_phase", f"_{layer}")) for file in files.values()
        ]

    def once(layer: str, zero_is_missing: bool) -> da.Array | None:
        present = [file for file in beside(layer) if file.is_file()]
        return (
            Raster.inspect(present[0]).lazy(extent, options.tile, zero_is_missing)
            if present
            else None
        )

    # Scripts that clip the products often pass over the components, so the whole file serves too.
    components = {
        pair: labels
        for (pair, file), clipped in zip(files.items(), beside("conncomp"), strict=True)
        for labels in (file.with_name(re.sub("_unw_phase.*", "_conncomp.tif", file.name)), clipped)
        if labels.is_file()
    }
    cube, extent = stack_rasters(inspected(files), beside("corr"), components, options.tile)
    cube = cube.assign(
        bperp=("pair", [header.numbers("Baseline", 1)[0] for header in headers]),
        slant_range=headers[0].positive("Slant range center"),
        heading=headers[0].numbers("Heading", 1)[0],
    )
    # Both are radians towards the sensor: up from the horizon, and anticlockwise from east.
    if (elevation := once("lv_theta", True)) is not None:
        cube["incidence"] = (MAP, 90 - np.degrees(elevation))
    if (direction := once("lv_phi", True)) is not None:
        cube["heading"] = (MAP, (-np.degrees(direction)) % 360 - 180)
    if (height := once("dem", False)) is not None:
        cube["height"] = (MAP, height)
    if (land := once("water_mask", False)) is not None:
        cube["mask"] = (MAP, land > 0)
    return cube.assign_attrs(
        title=path.resolve().name,
        wavelength=SENTINEL_WAVELENGTH,
        notes=[*cube.attrs["notes"], _SIGN_NOTE],
    )


def _phases(path: Path) -> list[Path]:
    return [
        file
        for pattern in ("S1*_unw_phase*.tif", "*/S1*_unw_phase*.tif")
        for file in path.glob(pattern)
    ]
