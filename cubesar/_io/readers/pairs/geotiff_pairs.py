"""A folder of GeoTIFF interferograms, with their coherence and a DEM."""

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.header import Header
from cubesar._io.formats.map_alignment import Extent, Raster
from cubesar._io.formats.names import DatePair, listed, pair_dates
from cubesar._io.formats.optional import optional_layer
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs.bands import BandFinder
from cubesar._io.readers.pairs.map_pairs import stack_rasters
from cubesar._io.readers.pairs.pair_layers import left_out

NAME = "GeoTIFF pairs"
# The first kind that a name fits is taken: DATE_DATE.unw.conncomp.tif is no phase.
_KINDS = {
    "connected components": {"conncomp", "concomp"},
    "coherence": {"cc", "coh", "cor", "corr", "coherence"},
    "unwrapped phase": {"unw", "unwrapped"},
    "interferogram": {"int", "ifg", "diff", "wrapped"},
    "height": {"dem", "hgt", "height"},
}
_TAGGED = {"ORIGINAL_COH": "coherence", "ORIGINAL_IFG": "unwrapped phase", "ORIGINAL_DEM": "height"}
# dolphin names these for two dates, but they are summaries or working copies.
_NO_PAIRS = re.compile(
    r"^(temporal_coherence|similarity)_|\.(int\.mask|zeroed|masked\.cor|interp\.(int|unw))\."
)
# The files of one kind, by their dates. A DEM has none.
_Files = dict[DatePair | None, list[Path]]


def detect(path: Path) -> bool:
    """Whether a folder holds GeoTIFFs."""
    return path.is_dir() and bool(_tiffs(path))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The pairs. Positive phase is taken as range increase; dates come from tags, or else names."""
    found, ignored = _sorted_files(path, options)
    kind = "unwrapped phase" if found["unwrapped phase"] else "interferogram"
    if not (phases := _one_each(found[kind], kind)):
        raise CubesarError(f"{path} has no interferogram, such as 20180106-20180130_unw.tif.")
    notes, bands = list[str](), BandFinder()
    extras: dict[str, dict[DatePair, Path]] = {"coherence": {}, "connected components": {}}
    for name in extras:
        with optional_layer(notes, f"the {name}"):
            extras[name] = _one_each(found[name], name)
    cube, grid = stack_rasters(
        phases,
        extras["coherence"],
        extras["connected components"],
        options.tile,
        is_wrapped=kind == "interferogram",
        inspect=bands,
    )
    wrapped = [pair for pair in found["interferogram"] if pair and pair not in phases]
    notes += bands.notes + left_out(wrapped, "have wrapped phase only")
    if ignored:
        notes.append(f"These files are of no known kind, and are left out: {listed(ignored)}.")
    grid.notes.extend(notes)
    with optional_layer(grid.notes, "the heights"):
        if len(dems := found["height"][None] or _dem_beside(path, grid.extent)) > 1:
            raise CubesarError(f"{dems[0]} and {dems[1].name} both hold heights.")
        if (height := grid.geometry("the heights", dems)) is not None:
            cube["height"] = height
    first = Raster.inspect(next(iter(phases.values())))
    if "WAVELENGTH_METRES" in first.tags:
        cube.attrs["wavelength"] = first.tags["WAVELENGTH_METRES"]
    if "INCIDENCE_DEGREES" in first.tags:
        with optional_layer(grid.notes, "the incidence"):
            cube["incidence"] = Header(first.path, first.tags).number("INCIDENCE_DEGREES")
    return cube.assign_attrs(title=path.resolve().name)


def _sorted_files(folder: Path, options: OpenOptions) -> tuple[dict[str, _Files], list[str]]:
    """The wanted files by kind, and the names of those of no kind."""
    found: dict[str, _Files] = {kind: defaultdict(list) for kind in _KINDS}
    ignored = []
    for file in _tiffs(folder):
        if _NO_PAIRS.search(file.name):
            continue
        words = set(re.split(r"[^a-z]+", file.stem.lower()))
        kind = next((kind for kind, own in _KINDS.items() if own & words), None)
        ends = pair_dates(file.name, file)
        # A broken file keeps the kind of its name, and is judged when it is needed. A stray picture
        # need not be a map.
        with suppress(CubesarError):
            if (raster := Raster.inspect(file)).extent or kind:
                kind, ends = _tagged_kind(raster, kind), _tagged_dates(raster) or ends
        if kind == "height":
            found[kind][None].append(file)
        elif not (kind and ends):
            ignored.append(file.name)
        elif options.keeps(ends):
            found[kind][ends].append(file)
    return found, ignored


def _tagged_kind(raster: Raster, named: str | None) -> str | None:
    if raster.dtype.startswith("complex"):
        return "interferogram"
    # Components that were written like their phase may carry its tags.
    if named == "connected components":
        return named
    return _TAGGED.get(raster.tags.get("DATA_TYPE", ""), named)


def _tagged_dates(raster: Raster) -> DatePair | None:
    days = (raster.tags.get(key, "").replace("-", "") for key in ("FIRST_DATE", "SECOND_DATE"))
    return pair_dates("_".join(days), raster.path)


def _one_each(files: _Files, kind: str) -> dict[DatePair, Path]:
    for own in files.values():
        if len(own) > 1:
            raise CubesarError(f"{own[0]} and {own[1].name} hold the same {kind}.")
    return {pair: files[pair][0] for pair in sorted(filter(None, files))}


def _dem_beside(folder: Path, extent: Extent | None) -> list[Path]:
    """PyRate keeps the DEM in a folder of its own. It is taken only if it is on the same grid."""
    for file in sorted((folder.resolve().parent / "dem").glob("*.tif")):
        with suppress(CubesarError):
            own = Raster.inspect(file).grid
            if extent and own.shape == extent.shape and not own.offset(extent, file).any():
                return [file]
    return []


def _tiffs(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if not file.name.startswith("."))
    return sorted(file for file in files if file.suffix.lower() in (".tif", ".tiff"))
