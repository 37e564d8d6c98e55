"""NISAR's GSLC: a file for each date of one frame."""

from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.hdf import open_hdf
from cubesar._io.formats.layers import Computed, Layer
from cubesar._io.formats.map_alignment import Extent
from cubesar._io.formats.names import as_time, files_by_date
from cubesar._io.formats.optional import optional_layer
from cubesar._io.options import OpenOptions
from cubesar._io.readers.stacks import geocoded_slcs as geocoded
from cubesar._radar.ellipsoid import SPEED_OF_LIGHT

NAME = "NISAR GSLC"
_PRODUCT = r"NISAR_L[12]_\w\w_[GR]SLC_"


def detect(path: Path) -> bool:
    """Whether a path is such a product, or a folder of them."""
    return bool(geocoded.find_files(path, _PRODUCT))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The stack of frequency A. It has no heights."""
    if not (
        files := [f for f in geocoded.find_files(path, _PRODUCT) if "_GSLC_" in f.name.upper()]
    ):
        raise CubesarError(
            f"{path} holds RSLCs, which are neither coregistered nor flattened. Use GSLCs."
        )
    notes: list[str] = []
    products = [_product(x, options, notes) for x in options.keep(files_by_date(files)).values()]
    stack, viewing, _ = geocoded.stack_of(products, options)
    stack.attrs["notes"] += notes
    return stack.assign(viewing.variables(None, options.tile)).assign_attrs(
        title=path.resolve().name
    )


def _product(path: Path, options: OpenOptions, notes: list[str]) -> geocoded.Product:
    with open_hdf(path) as file:
        band = "science/SSAR" if "science/SSAR" in file else "science/LSAR"
        grids, metadata = f"{band}/GSLC/grids/frequencyA", f"{band}/GSLC/metadata"
        flags = [
            f"{metadata}/processingInformation/parameters/{part}FlatteningApplied"
            for part in ("ellipsoidal", "topographic")
        ]
        geocoded.require_flattened(file, flags, options)
        polarization = geocoded.best_polarization(file, grids)
        image: Layer = file.layer(f"{grids}/{polarization}")
        if f"{grids}/mask" in file:
            with optional_layer(notes, "a mask of the fully focused samples"):
                if (mask := file.layer(f"{grids}/mask")).shape != image.shape:
                    raise CubesarError(f"That of {path} is not of its image's size.")
                image = Computed(_fully_focused, (image, mask))
        y, x = (file[f"{grids}/{axis}Coordinates"][:] for axis in "yx")
        return geocoded.Product(
            path=path,
            time=as_time(file.text(f"{band}/identification/zeroDopplerStartTime"), path),
            image=image,
            polarization=polarization,
            extent=Extent.of_centres(y, x, int(file[f"{grids}/projection"][()])),
            orbit=file.orbit(f"{metadata}/orbit"),
            wavelength=SPEED_OF_LIGHT / float(file[f"{grids}/centerFrequency"][()]),
            look_side=file.text(f"{band}/identification/lookDirection").lower(),
        )


def _fully_focused(image: np.ndarray, subswath: np.ndarray) -> np.ndarray:
    return np.where((subswath > 0) & (subswath < 255), image, np.complex64(0))
