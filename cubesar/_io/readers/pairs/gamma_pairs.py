"""GAMMA's unwrapped interferograms, geocoded or in radar coordinates."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats import gamma_files as gamma
from cubesar._io.formats.header import Header
from cubesar._io.formats.layers import (
    BinaryBand,
    Computed,
    Layer,
    lazy_image,
    lazy_stack,
    zero_is_nan,
)
from cubesar._io.formats.map_alignment import Extent
from cubesar._io.formats.names import DatePair, files_by_pair
from cubesar._io.formats.optional import optional_layer
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs.baselines import with_baselines
from cubesar._io.readers.pairs.pair_layers import optional_files, with_coherence, with_phase
from cubesar._io.readers.stacks.flattening import MAP, RADAR

NAME = "GAMMA pairs"


def detect(path: Path) -> bool:
    """Whether a folder has unwrapped interferograms and GAMMA's parameter files."""
    return path.is_dir() and any(path.glob("*.unw")) and any(path.glob("*par"))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The pairs, on the grid of the folder's DEM, or else of its multilooked image."""
    if not (files := files_by_pair(path.glob("*.unw"))):
        raise CubesarError(f"{path} has no interferogram, such as 20060619-20061002.unw.")
    files = options.keep(files)
    multilooked = [Header.read(file) for file in sorted(path.glob("*mli.par"))[:1]]
    size = next(iter(files.values())).stat().st_size
    if multilooked and size == 4 * np.prod(shape := gamma.image_shape(multilooked[0])):
        image, dims, heights = multilooked[0], RADAR, ("*.hgt", "*rdc.dem")
        cube = gamma.radar_cube(image)
    else:
        extent = _extent(Header.read(_one(path, "*dem?par", "the grid, unless an mli.par does")))
        image = Header.read(_one(path, "*slc.par", "the radar's frequency"))
        shape, dims, heights = extent.shape, MAP, ("*.dem", "*.hgt")
        cube = extent.empty_cube()
        cube.attrs = {"wavelength": gamma.wavelength(image), "look_side": gamma.look_side(image)}
        if "incidence_angle" in image.text:
            cube["incidence"] = image.number("incidence_angle")

    def measured(file: Path) -> Layer:
        return Computed(zero_is_nan, (BinaryBand.of(file, shape, ">f4"),))

    phases = [BinaryBand.of(file, shape, ">f4") for file in files.values()]
    cube = with_phase(cube, files, dims, lazy_stack(phases, "f4", options.tile))
    notes, refusals = cube.attrs["notes"], list[str]()
    found = (file for suffix in ("cc", "cor") for file in path.glob(f"*.{suffix}"))
    cube = with_coherence(cube, optional_files(notes, "the coherence", found), measured)
    for dem in (file for pattern in heights for file in sorted(path.glob(pattern))):
        with optional_layer(refusals, "the heights"):
            cube["height"] = dims, lazy_image(measured(dem), "f4", options.tile)
            break
    else:
        notes += refusals[:1]
    if "heading" in image.text:
        with optional_layer(notes, "the heading"):
            cube["heading"] = image.number("heading")
    with optional_layer(notes, "the baselines, so DEM error is not estimated"):
        cube = _with_baselines(cube, path, files, image)
    return cube.assign_attrs(title=path.resolve().name)


def _with_baselines(
    cube: xr.Dataset, folder: Path, pairs: Iterable[DatePair], image: Header
) -> xr.Dataset:
    files = gamma.baseline_files(folder.iterdir())
    if not (headers := {pair: Header.read(files[pair]) for pair in pairs if pair in files}):
        return cube
    first, *others = headers.values()
    if others and all(header.text == first.text for header in others):
        raise CubesarError("All their files are the same, so they are not used.")
    if "slant_range" not in cube:
        # Without the lookup table a pixel's own range is unknown, so the scene's centre stands in.
        half = image.positive("range_pixel_spacing") * (image.count("range_samples") - 1) / 2
        cube["slant_range"] = image.positive("near_range_slc") + half
    ranges, refusals = cube["slant_range"], list[str]()
    bperp = dict.fromkeys(pairs, np.full(ranges.shape, np.nan))
    for pair, header in headers.items():
        with optional_layer(refusals, "a baseline file"):
            bperp[pair] = gamma.perpendicular_baseline(header, image, ranges.values)
    cube.attrs["notes"] += refusals[:1]
    return with_baselines(cube, list(bperp.values()), ranges.dims)


def _one(folder: Path, pattern: str, what: str) -> Path:
    if not (found := sorted(folder.glob(pattern))):
        raise CubesarError(f"{folder} has no {pattern.replace('?', '.')}, which gives {what}.")
    return found[0]


def _extent(header: Header) -> Extent:
    if header.text.get("DEM_projection") != "EQA":
        raise CubesarError(
            f"{header.path} is not in the projection EQA, the only one that is read."
        )
    y, x, down, across = map(header.number, ("corner_lat", "corner_lon", "post_lat", "post_lon"))
    return Extent(
        (y, x), (down, across), (header.count("nlines"), header.count("width")), "EPSG:4326"
    )
