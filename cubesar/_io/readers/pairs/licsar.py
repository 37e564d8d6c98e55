"""COMET's LiCSAR interferograms, as downloaded or as LiCSBAS gathers them."""

from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._io.formats.header import Header
from cubesar._io.formats.names import files_by_pair
from cubesar._io.formats.optional import optional_layer
from cubesar._io.options import OpenOptions
from cubesar._io.readers.masks import read_mask
from cubesar._io.readers.pairs.map_pairs import SENTINEL_WAVELENGTH, PairGrid, stack_rasters
from cubesar._io.readers.pairs.pair_layers import left_out, optional_files
from cubesar._radar.ellipsoid import SPEED_OF_LIGHT

NAME = "LiCSAR"
_UNWRAPPED, _WRAPPED = "*/*.geo.unw.tif", "*/*.geo.diff_pha.tif"
_FRAME_ANGLES = {"heading": "heading", "incidence": "avg_incidence_angle"}
# What LiCSBAS writes unless it is told another frequency.
_DEFAULT_HERTZ = 5.405e9


def detect(path: Path) -> bool:
    """Whether a folder holds a folder for each pair, with LiCSAR's names."""
    return path.is_dir() and bool(_find(path, _UNWRAPPED) or _find(path, _WRAPPED))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The unwrapped pairs, or else the wrapped ones."""
    unwrapped, wrapped = (files_by_pair(_find(path, kind)) for kind in (_UNWRAPPED, _WRAPPED))
    files, notes = options.keep(unwrapped or wrapped), list[str]()
    coherences = optional_files(notes, "the coherence", _find(path, "*/*.geo.cc.tif"))
    cube, grid = stack_rasters(files, coherences, {}, options.tile, is_wrapped=not unwrapped)
    others = [x for x in wrapped | coherences if x not in files and options.keeps(x)]
    notes += left_out([x for x in others if x in wrapped], "have wrapped phase only")
    notes += left_out([x for x in others if x not in wrapped], "have no phase")
    grid.notes.extend(notes)
    # LiCSAR has already taken the sea out of what it unwrapped.
    if not unwrapped and (land := _find(path, "*.geo.landmask.tif")):
        with optional_layer(grid.notes, "the land mask"):
            cube["mask"] = read_mask(land[0], cube, options.tile)
    if (height := grid.geometry("the heights", _find(path, "*.geo.hgt.tif"))) is not None:
        cube["height"] = height
    cube = _with_angles(cube, grid, path, options)
    if options.wavelength is None:
        cube.attrs["wavelength"] = _wavelength(path, grid.notes)
    if _find(path, "baselines"):
        grid.notes.append(
            "Left out: the baselines, so DEM error is not estimated. Their sign is unconfirmed, "
            "and LiCSBAS may write dummies."
        )
    return cube.assign_attrs(title=path.resolve().name)


def _with_angles(cube: xr.Dataset, grid: PairGrid, path: Path, options: OpenOptions) -> xr.Dataset:
    east, north, up = (
        grid.geometry(f"the look vector's {x}", _find(path, f"*.geo.{x}.tif"), True) for x in "ENU"
    )
    if up is not None:
        cube["incidence"] = np.degrees(np.arccos(up))
    if east is not None and north is not None:
        cube["heading"] = np.degrees(np.arctan2(north, -east))
    for file in _find(path, "metadata.txt")[:1]:
        for name, key in _FRAME_ANGLES.items():
            if name not in cube and getattr(options, name) is None:
                with optional_layer(grid.notes, f"the frame's {name}"):
                    cube[name] = Header.read(file, "=").number(key)
    if up is None and "incidence" in cube:
        grid.notes.append(
            f"There are no E, N and U files, so the frame's mean incidence of "
            f"{float(cube['incidence']):.1f}° stands for every pixel. Across a whole frame it is "
            "up to 8° off."
        )
    return cube


def _wavelength(path: Path, notes: list[str]) -> float:
    """LiCSBAS takes any satellite's pairs in this layout, and notes the frequency in its output."""
    work = path.resolve().parent if path.resolve().name == "GEOC" else path
    for file in sorted(work.glob("GEOCml*/slc.mli.par")):
        with optional_layer(notes, "LiCSBAS's frequency"):
            if (hertz := Header.read(file).positive("radar_frequency")) != _DEFAULT_HERTZ:
                notes.append(f"The wavelength of {SPEED_OF_LIGHT / hertz:.4f} m is from {file}.")
                return SPEED_OF_LIGHT / hertz
    notes.append(
        "These files do not give the wavelength, so Sentinel-1's is taken. For another satellite, "
        "give --wavelength: all motion scales with it."
    )
    return SENTINEL_WAVELENGTH


def _find(path: Path, pattern: str) -> list[Path]:
    folders = [path, path / "GEOC", path / "interferograms", path / "metadata"]
    if path.resolve().name == "interferograms":
        folders.append(path.resolve().parent / "metadata")
    return sorted(file for folder in folders for file in folder.glob(pattern))
