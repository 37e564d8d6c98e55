"""What OPERA's and NISAR's stacks share: a geocoded, flattened HDF5 file for each date."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.hdf import Hdf
from cubesar._io.formats.layers import Layer, lazy_stack
from cubesar._io.formats.map_alignment import Extent, shared_extent
from cubesar._io.formats.names import day
from cubesar._io.options import OpenOptions
from cubesar._io.readers.stacks.flattening import MAP, ViewingGeometry
from cubesar._kernels.core.records import Record
from cubesar._radar.orbit import Orbit
from cubesar._radar.range_doppler import side_of

POLARIZATIONS = ("VV", "HH", "RH", "RV", "VH", "HV")


class Product(Record):
    """One date."""

    path: Path
    time: np.datetime64
    image: Layer
    polarization: str
    extent: Extent
    orbit: Orbit
    wavelength: float
    look_side: str


def find_files(path: Path, pattern: str) -> list[Path]:
    """The HDF5 files whose names match: the path itself, or those in it or two folders down."""
    files = (
        [path] if path.is_file() else [f for n in range(3) for f in path.glob("*/" * n + "*.h5")]
    )
    return sorted(
        (f for f in files if re.match(pattern, f.name, re.IGNORECASE)), key=lambda f: f.name
    )


def best_polarization(file: Hdf, group: str) -> str:
    """Co-polarised if there is a choice."""
    if not (found := [name for name in POLARIZATIONS if f"{group}/{name}" in file]):
        raise CubesarError(f"{file.path} has no image, such as {group}/VV or HH.")
    return found[0]


def require_flattened(file: Hdf, flags: Sequence[str], options: OpenOptions) -> None:
    """Refuse a product that says that it keeps some of its geometric phase."""
    for flag in flags:
        if file.text(flag, "true").lower() in ("false", "0") and not options.flattened:
            raise CubesarError(
                f"{file.path} is not flattened: {flag.split('/')[-1]} is false, and it has no "
                "heights to do that from. Process it again with flattening."
            )


def require_alike(products: Sequence[Product]) -> None:
    """Refuse products that cannot interfere."""
    first = products[0]
    for product in products:
        for what, own, usual in (
            ("polarization", product.polarization, first.polarization),
            ("wavelength", round(product.wavelength, 5), round(first.wavelength, 5)),
            ("look side", product.look_side, first.look_side),
        ):
            if own != usual:
                raise CubesarError(
                    f"{product.path} has the {what} {own}, and {first.path.name} {usual}. "
                    f"Give --exclude {day(product.time)}."
                )


def stack_of(
    products: Sequence[Product], options: OpenOptions
) -> tuple[xr.Dataset, ViewingGeometry, Extent]:
    """The images, aligned by their coordinates, with baselines from their orbits."""
    require_alike(products)
    first = products[0]
    extent, notes = shared_extent({x.path: x.extent for x in products}, "images")
    viewing = ViewingGeometry.of_map(first.orbit, side_of(first.look_side), extent)
    images = [x.extent.align(x.image, extent, x.path) for x in products]
    stack = extent.empty_cube().assign(
        slc=(("time", *MAP), lazy_stack(images, "c8", options.tile)),
        bperp=viewing.baselines([product.orbit for product in products]),
    )
    stack.attrs = {"wavelength": first.wavelength, "look_side": first.look_side, "notes": notes}
    return stack.assign_coords(time=[product.time for product in products]), viewing, extent
