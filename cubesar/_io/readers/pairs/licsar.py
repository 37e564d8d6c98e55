"""COMET's LiCSAR interferograms, as downloaded or as LiCSBAS gathers them."""

from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._io.formats.map_alignment import Raster, shared_extent
from cubesar._io.formats.names import files_by_pair, with_pairs
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs.hyp3 import SENTINEL_WAVELENGTH

NAME = "LiCSAR"
_DIMS = ("pair", "y", "x")


def detect(path: Path) -> bool:
    """Whether a folder holds a folder for each pair, with LiCSAR's names."""
    return path.is_dir() and bool(_find(path, "*/*.geo.unw.tif"))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The pairs. They have no slant range, so their baselines would be of no use."""
    files = options.keep(files_by_pair(_find(path, "*/*.geo.unw.tif")))
    phases = [Raster.inspect(file) for file in files.values()]
    coherences = (
        Raster.inspect(file.with_name(file.name.replace(".unw.", ".cc.")))
        for file in files.values()
    )
    extent, notes = shared_extent({raster.path: raster.grid for raster in phases}, "pairs")
    cube = with_pairs(extent.empty_cube(), files).assign(
        unwrapped_phase=(
            _DIMS,
            da.stack([raster.lazy(extent, options.tile, True) for raster in phases]),
        ),
        coherence=(
            _DIMS,
            da.stack([raster.coherence(extent, options.tile) for raster in coherences]),
        ),
    )
    layers = {
        name: Raster.inspect(found[0]).lazy(extent, options.tile, name != "hgt")
        for name in ("E", "N", "U", "hgt")
        if (found := _find(path, f"*.geo.{name}.tif"))
    }
    if "hgt" in layers:
        cube["height"] = (_DIMS[1:], layers["hgt"])
    if {"E", "N", "U"} <= set(layers):
        cube["incidence"] = (_DIMS[1:], np.degrees(np.arccos(layers["U"])))
        cube["heading"] = (_DIMS[1:], np.degrees(np.arctan2(layers["N"], -layers["E"])))
    return cube.assign_attrs(title=path.resolve().name, wavelength=SENTINEL_WAVELENGTH, notes=notes)


def _find(path: Path, pattern: str) -> list[Path]:
    folders = (path, path / "GEOC", path / "interferograms", path / "metadata")
    return sorted(file for folder in folders for file in folder.glob(pattern))
