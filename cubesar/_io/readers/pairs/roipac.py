"""ROI_PAC's unwrapped interferograms, geocoded or in radar coordinates."""

from pathlib import Path

import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.header import Header
from cubesar._io.formats.layers import (
    BinaryBand,
    Computed,
    Layer,
    Shape,
    lazy_image,
    lazy_stack,
    zero_is_nan,
)
from cubesar._io.formats.map_alignment import Extent
from cubesar._io.formats.names import files_by_pair
from cubesar._io.formats.optional import optional_layer
from cubesar._io.formats.resource_keys import centre_incidence, ground_spacings
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs.pair_layers import optional_files, with_coherence, with_phase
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
    if transform:
        y, x, down, across = transform
        cube = Extent((y, x), (down, across), shape, "EPSG:4326").empty_cube()
    else:
        cube = _radar_cube(first)

    def second_band(file: Path) -> Layer:
        # Each line holds the amplitudes, and then the values.
        return BinaryBand.of(file, shape, "<f4", band=1, bands=2)

    def measured(file: Path) -> Layer:
        return Computed(zero_is_nan, (second_band(file),))

    phases = lazy_stack([second_band(file) for file in files.values()], "f4", options.tile)
    cube = with_phase(cube, files, dims, phases)
    notes, refusals = cube.attrs["notes"], list[str]()
    cube = with_coherence(
        cube, optional_files(notes, "the coherence", path.glob("*.cor")), measured
    )
    for dem in sorted(path.glob("*.dem" if transform else "*.hgt")):
        with optional_layer(refusals, "the heights"):
            if _grid(_header(dem)) != grid:
                raise CubesarError(f"{dem} is not on the grid of the pairs.")
            layer = BinaryBand.of(dem, shape, "<i2") if transform else measured(dem)
            cube["height"] = dims, lazy_image(layer, "f4", options.tile)
            break
    else:
        notes += refusals[:1]
    if any(path.glob("*baseline.rsc")):
        notes.append(
            "Left out: the baselines, so DEM error is not estimated. Their sign is unknown."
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
    incidence = centre_incidence(header)
    return xr.Dataset({"incidence": incidence}, attrs=ground_spacings(header, incidence))
