"""MintPy's ifgramStack.h5 and MiaplPy's slcStack.h5, with the geometry file beside them."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.hdf import Hdf, as_text, open_hdf
from cubesar._io.formats.header import Header
from cubesar._io.formats.layers import Layer, Shape, lazy_image, lazy_windows
from cubesar._io.formats.names import as_date
from cubesar._io.formats.optional import optional_layer
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs import mintpy_geometry as geometry
from cubesar._io.readers.pairs.baseline_signs import Sign, mintpy_sign
from cubesar._io.readers.pairs.baselines import with_baselines
from cubesar._io.readers.pairs.components import PLACEHOLDER_NOTE, as_labels
from cubesar._io.readers.pairs.pair_layers import left_out, with_phase
from cubesar._io.readers.stacks.flattening import MAP, RADAR

NAME = "MintPy or MiaplPy"
_STACKS = ("ifgramStack.h5", "slcStack.h5")
# MintPy's repairs of unwrapping errors. The last is made from the first.
_REPAIRED = (
    "unwrapPhase_bridging",
    "unwrapPhase_phaseClosure",
    "unwrapPhase_bridging_phaseClosure",
)
_WINDOW = (256, 256)


def detect(path: Path) -> bool:
    """Whether a path is such a stack, or a folder with one, perhaps in ``inputs``."""
    return _stack_file(path) is not None


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The stack or the pairs."""
    with open_hdf(_stack_file(path) or path) as file:
        if "date" not in file or not ("slc" in file or "unwrapPhase" in file):
            raise CubesarError(f"{file.path} has no dates, or neither slc nor unwrapPhase.")
        header, tile = file.attributes(), options.tile or _WINDOW
        processor = _processor(header)
        cube = _ground(header, processor, options)
        dims = MAP if "y" in cube.coords else RADAR
        dates = np.vectorize(lambda x: as_date(as_text(x), file.path), ["M8[ns]"])(file["date"][:])
        if "slc" not in file:
            cube = _with_pairs(cube, file, dates, dims, tile)
        elif processor == "isce" or options.flattened:
            images = _lazy(file.layer("slc"), file["slc"].shape, "c8", tile)
            cube = cube.assign(slc=(("time", *dims), images)).assign_coords(time=dates)
        else:
            raise CubesarError(
                f"{file.path} is from '{processor}', whose images are not known to be flattened. "
                "If they are, give --flattened."
            )
        side = -1 if cube.attrs["look_side"] == "left" else 1
        sign = mintpy_sign(processor, dict(header.text), side)
        if processor == "nisar" and "heading" not in cube:
            sign = Sign(sign.factor, False)
        cube = _with_bperp(cube, file, sign, processor)
        if "slc" in file or "dropIfgram" not in file:
            return cube
        # Despite its name, true means keep.
        if not (kept := file["dropIfgram"][:].astype(bool)).any():
            raise CubesarError(f"Every pair of {file.path} has been dropped in MintPy.")
        cube.attrs["notes"] += left_out(list(map(tuple, dates[~kept])), "were dropped in MintPy")
        return cube.isel(pair=kept)


def _stack_file(path: Path) -> Path | None:
    if path.is_file():
        return path if path.suffix == ".h5" and "stack" in path.name.lower() else None
    found = (folder / name for folder in (path, path / "inputs") for name in _STACKS)
    return next((file for file in found if file.is_file()), None)


def _processor(header: Header) -> str:
    """prep_nisar.py names no processor, and MintPy then writes its own name."""
    named = header.text.get("PROCESSOR", "unknown").lower()
    is_nisar = (
        header.text.get("PLATFORM", "").upper() == "NISAR"
        or header.text.get("mintpy.load.processor") == "nisar"
    )
    return "nisar" if is_nisar and named in ("unknown", "mintpy") else named


def _ground(header: Header, processor: str, options: OpenOptions) -> xr.Dataset:
    """A cube with the grid, the geometry and the attributes."""
    shape, notes = (header.count("LENGTH"), header.count("WIDTH")), list[str]()
    extent = geometry.extent_of(header, shape)
    layers = geometry.geometry_beside(header.path, shape, extent, notes)
    # -1 is right in MintPy. NISAR looks left, though its simulated samples do not.
    side = -int(header.number("ANTENNA_SIDE", 1 if processor == "nisar" else -1))
    if azimuth := layers.pop("azimuth", None):
        with optional_layer(notes, "the heading"):
            if processor == "nisar":
                layers["heading"], side = geometry.nisar_view(azimuth, header)
            else:
                layers["heading"] = geometry.heading_layer(azimuth, side)
    cube = extent.empty_cube() if extent else xr.Dataset()
    for name, layer in layers.items():
        values = lazy_image(layer, "?" if name == "mask" else "f4", options.tile or _WINDOW)
        cube[name] = (MAP if extent else RADAR, values)
    if "heading" not in cube and "HEADING" in header.text:
        with optional_layer(notes, "the heading"):
            cube["heading"] = header.number("HEADING")
    title = header.path.resolve().parent.name
    cube.attrs = {"title": title, "look_side": "left" if side < 0 else "right", "notes": notes}
    if "WAVELENGTH" in header.text and options.wavelength is None:
        cube.attrs["wavelength"] = header.number("WAVELENGTH")
    if not extent and not options.spacing:
        incidence = layers.get("incidence", options.incidence)
        cube.attrs |= geometry.spacings(header, processor, incidence)
    return cube


def _with_pairs(
    cube: xr.Dataset, file: Hdf, dates: np.ndarray, dims: tuple[str, str], tile: Shape
) -> xr.Dataset:
    shape, notes = file["unwrapPhase"].shape, cube.attrs["notes"]

    def layer(name: str) -> Layer:
        if file[name].shape != shape:
            raise CubesarError(f"In {file.path} it has not the shape of unwrapPhase.")
        return file.layer(name)

    phase = layer("unwrapPhase")
    if name := _latest_repair(file):
        with optional_layer(notes, name):
            number = file.attributes().number
            reference = int(number("REF_Y", -1)), int(number("REF_X", -1))
            phase = _Repaired(phase, layer(name), reference)
            notes.append(f"The phase is {name}, as MintPy repaired it, and not unwrapPhase.")
    cube = with_phase(cube, dates, dims, _lazy(phase, shape, "f4", tile))
    if "coherence" in file:
        with optional_layer(notes, "the coherence"):
            cube["coherence"] = ("pair", *dims), _lazy(layer("coherence"), shape, "f4", tile)
    if "connectComponent" in file:
        with optional_layer(notes, "the connected components"):
            labels = _lazy(layer("connectComponent"), shape, "f4", tile)
            # Some of MintPy's loaders lay the dataset out first, and nothing may fill it.
            if any(as_labels(image).any() for image in file["connectComponent"]):
                cube["connected_component"] = (
                    ("pair", *dims),
                    labels.map_blocks(as_labels, dtype="u2"),
                )
            else:
                notes.append(PLACEHOLDER_NOTE)
    return cube


def _latest_repair(file: Hdf) -> str | None:
    def made(name: str) -> tuple[float, int]:
        return file.attributes(name).number("MODIFICATION_TIME", 0), _REPAIRED.index(name)

    return max((name for name in _REPAIRED if name in file), key=made, default=None)


@dataclass(frozen=True)
class _Repaired:
    """A repair subtracts the phase of the reference pixel, from blank pixels too."""

    original: Layer
    repaired: Layer
    reference: Shape

    @property
    def shape(self) -> Shape:
        return self.original.shape

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        values = self.repaired.read(rows, columns)
        row, column = self.reference
        if rows.start <= row < rows.stop and columns.start <= column < columns.stop:
            # This zero is a measurement, and must not pass for no data.
            own = values[:, row - rows.start, column - columns.start]
            own[own == 0] = np.finfo("f4").tiny
        return np.where(self.original.read(rows, columns) == 0, 0, values)


def _with_bperp(cube: xr.Dataset, file: Hdf, sign: Sign, processor: str) -> xr.Dataset:
    if "bperp" not in file:
        return cube
    with optional_layer(cube.attrs["notes"], "the baselines, so DEM error is not estimated"):
        bperp = sign.factor * file["bperp"][:].astype(float)
        if bperp.shape != file["date"].shape[:1] or not bperp.any():
            raise CubesarError(f"In {file.path} they are all zero, or not one for each image.")
        cube = cube.assign(bperp=("time", bperp)) if "slc" in cube else with_baselines(cube, bperp)
    if "bperp" in cube:
        cube.attrs["notes"] += sign.notes(f"the processor '{processor}'")
    return cube


def _lazy(layer: Layer, shape: tuple[int, int, int], dtype: str, tile: Shape) -> da.Array:
    return lazy_windows(partial(_read_as, layer, dtype), shape, dtype, tile)


def _read_as(layer: Layer, dtype: str, rows: slice, columns: slice) -> np.ndarray:
    return layer.read(rows, columns).astype(dtype, copy=False)
