"""ROI_PAC's unwrapped interferograms, geocoded or in radar coordinates."""

from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.header import Header
from cubesar._io.formats.layers import BinaryBand, Shape, lazy_image, lazy_stack, zero_is_nan
from cubesar._io.formats.map_alignment import Extent
from cubesar._io.formats.names import files_by_pair, for_each_pair, with_pairs
from cubesar._io.options import OpenOptions
from cubesar._io.readers.stacks.flattening import MAP, RADAR

NAME = "ROI_PAC"
_MAP_KEYS = ("Y_FIRST", "X_FIRST", "Y_STEP", "X_STEP")


def detect(path: Path) -> bool:
    """Whether a folder has interferograms with resource files, and no other processor's headers."""
    return path.is_dir() and any(path.glob("*.unw.rsc")) and not any(path.glob("*.par"))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The pairs. The sign of ROI_PAC's baselines is unknown, so they are not read."""
    if not (files := files_by_pair(path.glob("*.unw"))):
        raise CubesarError(f"{path} has no interferogram, such as geo_060619-061002.unw.")
    files = options.keep(files)
    first, *others = map(_header, files.values())
    shape, transform = grid = _grid(first)
    for header in others:
        if _grid(header) != grid:
            raise CubesarError(f"{header.path} is not on the grid of {first.path.name}.")
    dims = MAP if transform else RADAR
    cube = _radar_cube(first)
    if transform:
        y, x, down, across = transform
        cube = Extent((y, x), (down, across), shape, "EPSG:4326").empty_cube()

    def second_band(paths: list[Path]) -> xr.Variable:
        # Each line holds the amplitudes, and then the values.
        layers = [BinaryBand.of(file, shape, "<f4", band=1, bands=2) for file in paths]
        return xr.Variable(("pair", *dims), zero_is_nan(lazy_stack(layers, "f4", options.tile)))

    cube = with_pairs(cube, files).assign(unwrapped_phase=second_band(list(files.values())))
    if coherences := for_each_pair(files, files_by_pair(path.glob("*.cor")), "coherence"):
        cube["coherence"] = second_band(coherences)
    found = sorted(path.glob("*.dem" if transform else "*.hgt"))
    for dem in [file for file in found if _grid(_header(file)) == grid][:1]:
        cube["height"] = (
            (dims, lazy_image(BinaryBand.of(dem, shape, "<i2"), "f4", options.tile))
            if transform
            else second_band([dem])[0]
        )
    cube.attrs["title"] = path.resolve().name
    if "WAVELENGTH" in first.text:
        cube.attrs["wavelength"] = first.positive("WAVELENGTH")
    return cube


def _header(raster: Path) -> Header:
    return Header.read(raster.with_name(f"{raster.name}.rsc"), separator=None)


def _grid(header: Header) -> tuple[Shape, list[float]]:
    transform = [header.number(key) for key in _MAP_KEYS] if "X_FIRST" in header.text else []
    return (header.count("FILE_LENGTH"), header.count("WIDTH")), transform


def _radar_cube(header: Header) -> xr.Dataset:
    """A cube with the spacings on the ground, if the header has all that they need."""
    keys = ("STARTING_RANGE", "RANGE_PIXEL_SIZE", "AZIMUTH_PIXEL_SIZE", "HEIGHT", "EARTH_RADIUS")
    if not set(keys) <= set(header.text):
        return xr.Dataset()
    near, across, down, height, earth = map(header.positive, keys)
    distance = near + across * header.count("WIDTH") / 2
    cosine = ((earth + height) ** 2 - earth**2 - distance**2) / (2 * earth * distance)
    if not 0 < cosine < 1:
        raise CubesarError(f"'STARTING_RANGE' in {header.path} does not meet the Earth.")
    spacings = {
        "azimuth_spacing": down * earth / (earth + height),
        "range_spacing": across / float(np.sqrt(1 - cosine**2)),
    }
    return xr.Dataset({"incidence": np.degrees(np.arccos(cosine))}, attrs=spacings)
