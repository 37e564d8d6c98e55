"""GAMMA's geocoded, unwrapped interferograms."""

from pathlib import Path

import numpy as np
import pyproj
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.header import SPEED_OF_LIGHT, Header
from cubesar._io.maps import Extent
from cubesar._io.names import files_by_pair, for_each_pair, with_pairs
from cubesar._io.raster import open_rasters, zero_as_missing

NAME = "GAMMA pairs"
_DIMS = ("pair", "y", "x")


def detect(path: Path) -> bool:
    """Whether a folder has unwrapped interferograms and GAMMA's parameter files."""
    return path.is_dir() and any(path.glob("*.unw")) and any(path.glob("*par"))


def read(path: Path, window: tuple[int, int] | None = None) -> xr.Dataset:
    """The pairs, on the grid of the folder's DEM parameter file."""
    if not (files := files_by_pair(path.glob("*.unw"))):
        raise CubesarError(f"{path} has no interferogram, such as 20060619-20061002.unw.")
    extent = _extent(Header(_one(path, "*dem?par", "the grid")))
    image = Header(_one(path, "*slc.par", "the radar's frequency"))

    def rasters(paths: list[Path]) -> xr.Variable:
        return xr.Variable(_DIMS, zero_as_missing(open_rasters(paths, extent.shape, ">f4", window)))

    cube = with_pairs(extent.frame(), files).assign(unwrapped_phase=rasters(list(files.values())))
    found = files_by_pair(file for suffix in ("cc", "cor") for file in path.glob(f"*.{suffix}"))
    if coherences := for_each_pair(files, found, "coherence"):
        cube["coherence"] = rasters(coherences)
    if dems := sorted(path.glob("*.dem")):
        cube["height"] = rasters(dems[:1])[0]
    for name, key in (("incidence", "incidence_angle"), ("heading", "heading")):
        if key in image.text:
            cube[name] = image.numbers(key, 1)[0]
    cube.attrs = {
        "title": path.resolve().name,
        "wavelength": SPEED_OF_LIGHT / image.positive("radar_frequency"),
    }
    if "azimuth_angle" in image.text:
        cube.attrs["look_side"] = "left" if image.numbers("azimuth_angle", 1)[0] < 0 else "right"
    found = files_by_pair(
        file for end in (".base", ".baseline", "_base.par") for file in path.glob(f"*{end}")
    )
    if baselines := [Header(file) for file in for_each_pair(files, found, "baseline")]:
        if len(baselines) > 1 and all(header.text == baselines[0].text for header in baselines):
            return cube.assign_attrs(
                notes=["All baseline files are the same, so they are not used."]
            )
        # Without the lookup table a pixel's own range is unknown, so the scene's centre stands in.
        near, spacing, samples = (
            image.positive(k) for k in ("near_range_slc", "range_pixel_spacing", "range_samples")
        )
        cube["slant_range"] = near + spacing * (samples - 1) / 2
        cube["bperp"] = (
            "pair",
            [
                perpendicular_baseline(header, image, float(cube["slant_range"]))
                for header in baselines
            ],
        )
    return cube


def perpendicular_baseline(baseline: Header, image: Header, slant_range: float) -> float:
    """Up-positive metres, at the scene's centre time."""
    vector = baseline.numbers("precision_baseline(TCN)", 3)
    _, across, down = vector if any(vector) else baseline.numbers("initial_baseline(TCN)", 3)
    look = image.angles(np.array(slant_range))[0]
    side = -1 if image.text.get("azimuth_angle", "").startswith("-") else 1
    return float(side * across * np.cos(look) - down * np.sin(look))


def _one(folder: Path, pattern: str, what: str) -> Path:
    if not (found := sorted(folder.glob(pattern))):
        raise CubesarError(f"{folder} has no {pattern.replace('?', '.')}, which gives {what}.")
    return found[0]


def _extent(header: Header) -> Extent:
    if header.text.get("DEM_projection") != "EQA":
        raise CubesarError(
            f"{header.path} is not in the projection EQA, the only one that is read."
        )
    y, x, down, across = (
        header.numbers(key, 1)[0] for key in ("corner_lat", "corner_lon", "post_lat", "post_lon")
    )
    shape = int(header.positive("nlines")), int(header.positive("width"))
    return Extent((y, x), (down, across), shape, pyproj.CRS(4326).to_wkt())
