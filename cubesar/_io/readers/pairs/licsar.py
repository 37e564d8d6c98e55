"""COMET's LiCSAR interferograms, as downloaded or as LiCSBAS gathers them."""

from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._io.formats.header import Header
from cubesar._io.formats.map_alignment import Raster
from cubesar._io.formats.names import files_by_pair
from cubesar._io.options import OpenOptions
from cubesar._io.readers.masks import read_mask
from cubesar._io.readers.pairs.map_pairs import SENTINEL_WAVELENGTH, inspected, stack_rasters
from cubesar._io.readers.stacks.flattening import MAP

NAME = "LiCSAR"
_UNWRAPPED, _WRAPPED = "*/*.geo.unw.tif", "*/*.geo.diff_pha.tif"
_FRAME_ANGLES = {"heading": "heading", "incidence": "avg_incidence_angle"}


def detect(path: Path) -> bool:
    """Whether a folder holds a folder for each pair, with LiCSAR's names."""
    return path.is_dir() and bool(_find(path, _UNWRAPPED) or _find(path, _WRAPPED))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The unwrapped pairs, or else the wrapped ones.

    The baselines are not read: their sign is unconfirmed, and LiCSBAS may write dummies.
    """
    unwrapped, wrapped = (files_by_pair(_find(path, kind)) for kind in (_UNWRAPPED, _WRAPPED))
    files = options.keep(unwrapped or wrapped)
    coherences = [x.with_name(f"{x.name.partition('.geo.')[0]}.geo.cc.tif") for x in files.values()]
    cube, extent = stack_rasters(
        inspected(files), coherences, {}, options.tile, is_wrapped=not unwrapped
    )
    if unwrapped and (left := [x for x in wrapped if x not in unwrapped and options.keeps(x)]):
        cube.attrs["notes"].append(
            f"{len(left)} pairs have wrapped phase only, and are left out, such as "
            f"{wrapped[left[0]].parent.name}."
        )
    # LiCSAR has already taken the sea out of what it unwrapped.
    if not unwrapped and (land := _find(path, "*.geo.landmask.tif")):
        cube["mask"] = read_mask(land[0], cube, options.tile)
    layers = {
        name: Raster.inspect(found[0]).lazy(extent, options.tile, name != "hgt")
        for name in ("E", "N", "U", "hgt")
        if (found := _find(path, f"*.geo.{name}.tif"))
    }
    if "hgt" in layers:
        cube["height"] = (MAP, layers["hgt"])
    if {"E", "N", "U"} <= set(layers):
        cube["incidence"] = (MAP, np.degrees(np.arccos(layers["U"])))
        cube["heading"] = (MAP, np.degrees(np.arctan2(layers["N"], -layers["E"])))
    elif metadata := _find(path, "metadata.txt"):
        cube = _with_frame_angles(cube, Header.read(metadata[0], "="), options)
    return cube.assign_attrs(title=path.resolve().name, wavelength=SENTINEL_WAVELENGTH)


def _with_frame_angles(cube: xr.Dataset, metadata: Header, options: OpenOptions) -> xr.Dataset:
    for name, key in _FRAME_ANGLES.items():
        # Some frames have the key, but no value.
        if metadata.text.get(key) and getattr(options, name) is None:
            cube[name] = metadata.number(key)
    if "incidence" in cube:
        cube.attrs["notes"].append(
            f"There are no E, N and U files, so the frame's mean incidence of "
            f"{float(cube['incidence']):.1f}° stands for every pixel. Across a whole frame it is "
            "up to 8° off."
        )
    return cube


def _find(path: Path, pattern: str) -> list[Path]:
    folders = [path, path / "GEOC", path / "interferograms", path / "metadata"]
    if path.resolve().name == "interferograms":
        folders.append(path.resolve().parent / "metadata")
    return sorted(file for folder in folders for file in folder.glob(pattern))
