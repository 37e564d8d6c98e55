"""A folder of geocoded GeoTIFF interferograms, with their coherence and a DEM."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.map_alignment import Extent, Raster
from cubesar._io.formats.names import DatePair, for_each_pair, pair_dates
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs.map_pairs import stack_rasters
from cubesar._io.readers.stacks.flattening import MAP

NAME = "GeoTIFF pairs"
# The first kind that a name fits is taken: DATE_DATE.unw.conncomp.tif is no phase.
_KINDS = {
    "connected_component": {"conncomp", "concomp"},
    "coherence": {"cc", "coh", "cor", "corr", "coherence"},
    "unwrapped_phase": {"unw", "unwrapped"},
    "interferogram": {"int", "ifg", "diff", "wrapped"},
    "height": {"dem", "hgt", "height"},
}
_TAGGED = {"ORIGINAL_COH": "coherence", "ORIGINAL_IFG": "unwrapped_phase", "ORIGINAL_DEM": "height"}
# dolphin names these for two dates, but they are no layers of a pair.
_NO_PAIRS = re.compile(r"^(temporal_coherence|similarity)_|\.int\.mask\.")


def detect(path: Path) -> bool:
    """Whether a folder holds GeoTIFFs."""
    return path.is_dir() and bool(_tiffs(path))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The pairs. Positive phase is taken as range increase; dates come from tags, or else names."""
    layers: dict[str, dict[Any, Raster]] = {kind: {} for kind in _KINDS}
    for file in _tiffs(path):
        if _NO_PAIRS.search(file.name):
            continue
        words = set(re.split(r"[^a-z]+", file.stem.lower()))
        named = next((kind for kind, own in _KINDS.items() if own & words), None)
        if (ends := pair_dates(file.name, file)) and not options.keeps(ends):
            continue
        try:
            raster = Raster.inspect(file)
        except CubesarError:
            if named:
                raise
            continue
        # A stray picture need not be a map.
        if not named and raster.extent is None:
            continue
        # Components that were written like their phase may carry its tags.
        tagged = _TAGGED.get(raster.tags.get("DATA_TYPE", ""), named)
        kind = named if named == "connected_component" else tagged
        kind = "interferogram" if raster.dtype.startswith("complex") else kind
        key = None if kind == "height" else _dates(raster)
        if (
            kind
            and (key or kind == "height")
            and (other := layers[kind].setdefault(key, raster)) is not raster
        ):
            raise CubesarError(f"{other.path} and {file.name} hold the same {kind}.")
    phase = "unwrapped_phase" if layers["unwrapped_phase"] else "interferogram"
    if not (pairs := sorted(layers[phase])):
        raise CubesarError(f"{path} has no interferogram, such as 20180106-20180130_unw.tif.")
    coherences, components = (
        {pair: raster.path for pair, raster in layers[kind].items()}
        for kind in ("coherence", "connected_component")
    )
    cube, extent = stack_rasters(
        {pair: layers[phase][pair] for pair in pairs},
        for_each_pair(pairs, coherences, "coherence"),
        components,
        options.tile,
        is_wrapped=phase == "interferogram",
        zero_is_missing=False,
    )
    if dem := layers["height"].get(None) or _dem_beside(path, extent):
        cube["height"] = (MAP, dem.lazy(extent, options.tile))
    cube.attrs["title"], tags = path.resolve().name, layers[phase][pairs[0]].tags
    if "WAVELENGTH_METRES" in tags:
        cube.attrs["wavelength"] = tags["WAVELENGTH_METRES"]
    if "INCIDENCE_DEGREES" in tags:
        cube["incidence"] = float(tags["INCIDENCE_DEGREES"])
    return cube


def _dem_beside(folder: Path, extent: Extent) -> Raster | None:
    """PyRate keeps the DEM in a folder of its own. It is taken only if it is on the same grid."""
    for file in sorted((folder.resolve().parent / "dem").glob("*.tif")):
        with suppress(CubesarError):
            dem = Raster.inspect(file)
            if dem.grid.shape == extent.shape and not dem.grid.offset(extent, file).any():
                return dem
    return None


def _tiffs(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if not file.name.startswith("."))
    return sorted(file for file in files if file.suffix.lower() in (".tif", ".tiff"))


def _dates(raster: Raster) -> DatePair | None:
    tagged = "_".join(
        raster.tags.get(key, "").replace("-", "") for key in ("FIRST_DATE", "SECOND_DATE")
    )
    return pair_dates(tagged, raster.path) or pair_dates(raster.path.name, raster.path)
