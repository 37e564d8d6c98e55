"""GAMMA's unwrapped interferograms, geocoded or in radar coordinates."""

from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats import gamma_files as gamma
from cubesar._io.formats.header import Header
from cubesar._io.formats.layers import BinaryBand, lazy_stack, zero_is_nan
from cubesar._io.formats.map_alignment import Extent
from cubesar._io.formats.names import files_by_pair, for_each_pair, with_pairs
from cubesar._io.options import OpenOptions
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

    def rasters(paths: list[Path]) -> xr.Variable:
        values = lazy_stack(
            [BinaryBand.of(file, shape, ">f4") for file in paths], "f4", options.tile
        )
        return xr.Variable(("pair", *dims), zero_is_nan(values))

    cube = with_pairs(cube, files).assign(unwrapped_phase=rasters(list(files.values())))
    found = files_by_pair(file for suffix in ("cc", "cor") for file in path.glob(f"*.{suffix}"))
    if coherences := for_each_pair(files, found, "coherence"):
        cube["coherence"] = rasters(coherences)
    if dems := [file for pattern in heights for file in sorted(path.glob(pattern))]:
        cube["height"] = rasters(dems[:1])[0]
    if "heading" in image.text:
        cube["heading"] = image.number("heading")
    cube.attrs["title"] = path.resolve().name
    bases = for_each_pair(files, gamma.baseline_files(path.iterdir()), "baseline")
    return _with_baselines(cube, [Header.read(file) for file in bases], image)


def _with_baselines(cube: xr.Dataset, baselines: list[Header], image: Header) -> xr.Dataset:
    if not baselines:
        return cube
    if len(baselines) > 1 and all(header.text == baselines[0].text for header in baselines):
        return cube.assign_attrs(notes=["All baseline files are the same, so they are not used."])
    if "slant_range" not in cube:
        # Without the lookup table a pixel's own range is unknown, so the scene's centre stands in.
        half = image.positive("range_pixel_spacing") * (image.count("range_samples") - 1) / 2
        cube["slant_range"] = image.positive("near_range_slc") + half
    ranges = cube["slant_range"]
    bperp = [gamma.perpendicular_baseline(header, image, ranges.values) for header in baselines]
    return cube.assign(bperp=(("pair", *ranges.dims), np.array(bperp)))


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
