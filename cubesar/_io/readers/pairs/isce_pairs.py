"""The unwrapped pairs of ISCE2's topsStack and stripmapStack, in radar coordinates."""

from math import prod
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.layers import Layer, Shape, lazy_stack
from cubesar._io.formats.names import DatePair, files_by_pair
from cubesar._io.formats.optional import optional_layer
from cubesar._io.options import OpenOptions
from cubesar._io.readers.isce_files import (
    baseline_files,
    geometry_layers,
    image_exists,
    image_layer,
    mean_baseline,
    radar_header,
    with_geometry,
)
from cubesar._io.readers.pairs.baselines import baselines_by_date
from cubesar._io.readers.pairs.components import with_components
from cubesar._io.readers.pairs.pair_layers import left_out, with_coherence, with_phase
from cubesar._io.readers.stacks.flattening import RADAR

NAME = "ISCE2 pairs"
_PAIR = f"{'[0-9]' * 8}_{'[0-9]' * 8}"


def detect(path: Path) -> bool:
    """Whether a folder is ``merged/interferograms`` or ``Igrams``, or lies above one."""
    return _pairs_folder(path) is not None


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The pairs, with the geometry of their own number of looks."""
    folder = _pairs_folder(path) or path
    project = folder.parent.parent if folder.parent.name == "merged" else folder.parent
    found = files_by_pair({file.parent for file in folder.glob(f"{_PAIR}/filt_*.unw")})
    files = {pair: _phase_file(own) for pair, own in options.keep(found).items()}
    shape = image_layer(next(iter(files.values()))).shape
    # The first band is the amplitude.
    phases = [_of_shape(file, 1, shape) for file in files.values()]
    cube = with_phase(xr.Dataset(), files, RADAR, lazy_stack(phases, "f4", options.tile))
    cube.attrs |= {"title": project.name, "look_side": "right"}
    notes = cube.attrs["notes"]
    others = [x for x in files_by_pair(folder.glob(_PAIR)) if x not in found and options.keeps(x)]
    notes += left_out(others, "have no unwrapped phase")
    filtered = {x: cor for x, file in files.items() for cor in file.parent.glob("filt_*.cor")}
    cube = with_coherence(cube, filtered, lambda x: _of_shape(x, _last_band(x, shape), shape))
    components = {
        pair: labels
        for pair, file in files.items()
        if image_exists(labels := file.with_suffix(".unw.conncomp"))
    }
    cube = with_components(cube, components, lambda file: _of_shape(file, 0, shape))
    geometry: dict[str, Layer] = {}
    before = len(notes)
    with optional_layer(notes, "the geometry"):
        geometry = geometry_layers(
            folder.parent / "geom_reference", shape, notes, is_multilooked=True
        )
    cube = with_geometry(cube, geometry, options.tile)
    if "range_spacing" not in cube.attrs and not options.spacing:
        cause = (
            "The size of the pixels follows from lat.rdr and lon.rdr; without them give --spacing."
        )
        raise CubesarError(" ".join([cause, *notes[before:]]))
    with optional_layer(notes, "the wavelength or the slant range"):
        if radar := radar_header(project / "merged"):
            cube.attrs["wavelength"] = radar.positive("radarwavelength")
            if "startingrange" in radar.text and (step := _slant_step(cube, geometry)):
                ranges = radar.positive("startingrange") + step * np.arange(shape[1])
                cube["slant_range"] = "range", ranges
    with optional_layer(notes, "the baselines, so DEM error is not estimated"):
        cube = _with_baselines(cube, project, list(files))
    return cube


def _pairs_folder(path: Path) -> Path | None:
    path = path.resolve()
    folders = (path, path / "merged/interferograms", path / "interferograms", path / "Igrams")
    for folder in folders:
        if any(any(folder.glob(f"{_PAIR}/filt_*.unw{end}")) for end in (".xml", ".vrt")):
            return folder
    return None


def _phase_file(folder: Path) -> Path:
    """StripmapStack names the phase for its unwrapper. Of several, snaphu's is taken."""
    files = sorted(folder.glob("filt_*.unw"))
    usual = [x for x in files if x.name == "filt_fine.unw" or x.name.endswith("_snaphu.unw")]
    if len(files := usual or files) > 1:
        raise CubesarError(f"{files[0]} and {files[1].name} are the same pair.")
    return files[0]


def _of_shape(file: Path, band: int, shape: Shape) -> Layer:
    if (layer := image_layer(file, band)).shape != shape:
        raise CubesarError(f"{file} has {layer.shape} pixels, and the first pair {shape}.")
    return layer


def _last_band(coherence: Path, shape: Shape) -> int:
    """Some of ISCE's coherence files have the amplitude as a first band."""
    return int(coherence.stat().st_size == 2 * prod(shape) * np.dtype("f4").itemsize)


def _slant_step(cube: xr.Dataset, geometry: dict[str, Layer]) -> float | None:
    """Metres of slant range between columns, from the ground: no header gives the looks."""
    if "incidence" not in geometry or "range_spacing" not in cube.attrs:
        return None
    rows, columns = geometry["incidence"].shape
    line = geometry["incidence"].read(slice(rows // 2, rows // 2 + 1), slice(0, columns))
    sines = np.sin(np.radians(line[np.isfinite(line)]))
    return cube.attrs["range_spacing"] * float(sines.mean()) if sines.size else None


def _with_baselines(cube: xr.Dataset, project: Path, pairs: list[DatePair]) -> xr.Dataset:
    if not (texts := baseline_files(project)):
        cube.attrs["notes"].append(f"{project} has no baselines, so DEM error is not estimated.")
        return cube
    dates, ends = np.unique(pairs, return_inverse=True)
    bperp, notes = baselines_by_date(texts, mean_baseline, list(dates))
    cube.attrs["notes"] += notes
    first, second = ends.reshape(-1, 2).T
    return cube.assign(bperp=("pair", bperp[second] - bperp[first]))
