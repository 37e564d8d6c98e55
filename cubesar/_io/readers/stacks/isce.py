"""ISCE2's topsStack and stripmapStack. Their Python shelves can run code, and are never opened."""

from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._blocks.profiles import across_swath, profile_columns
from cubesar._errors import CubesarError
from cubesar._io.formats.layers import (
    lazy_stack,
    read_whole,
)
from cubesar._io.formats.names import as_time, files_by_date
from cubesar._io.formats.optional import optional_layer
from cubesar._io.options import OpenOptions
from cubesar._io.readers.isce_files import (
    baseline_files,
    finest,
    geometry_layers,
    image_exists,
    image_layer,
    mean_baseline,
    radar_header,
    with_geometry,
)
from cubesar._io.readers.pairs.baselines import baselines_by_date
from cubesar._io.readers.stacks.flattening import BASELINES, RADAR
from cubesar._radar.range_doppler import side_of

NAME = "ISCE2 stack"
_DATE = "[0-9]" * 8


def detect(path: Path) -> bool:
    """Whether a folder is the processor's, or its ``merged`` or ``merged/SLC``."""
    return _merged(path) is not None


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The stack, which the processor has flattened."""
    merged = _merged(path) or path
    # stripmapStack unpacks each scene to SLC/DATE too, with its shelf beside it.
    if (
        merged.name != "merged"
        and any(merged.glob(f"SLC/{_DATE}/data*"))
        and not any(merged.glob("SLC/*/*Shelve"))
    ):
        raise CubesarError(
            f"{merged / 'SLC'} holds the scenes as they were unpacked, which are not coregistered. "
            "Give the folder that holds merged/SLC."
        )
    folders = options.keep(files_by_date((merged / "SLC").glob(f"{_DATE}/")))
    images = [image_layer(finest(folder / f"{folder.name}.slc")) for folder in folders.values()]
    shape = images[0].shape
    for folder, image in zip(folders.values(), images, strict=True):
        if image.shape != shape:
            raise CubesarError(
                f"The image in {folder} has {image.shape} pixels, the first {shape}."
            )
    stack = xr.Dataset(
        {"slc": (("time", *RADAR), lazy_stack(images, "c8", options.tile))},
        {"time": list(folders)},
        {"title": merged.parent.name, "look_side": "right", "notes": []},
    )
    layers = geometry_layers(merged / "geom_reference", shape, stack.attrs["notes"])
    stack = with_geometry(stack, layers, options.tile)
    reference = None
    with optional_layer(stack.attrs["notes"], "the radar's header"):
        if radar := radar_header(merged):
            stack.attrs["wavelength"] = radar.positive("radarwavelength")
            if "startingrange" in radar.text:
                columns = radar.positive("rangepixelsize") * np.arange(shape[1])
                stack["slant_range"] = "range", radar.positive("startingrange") + columns
            if "sensingstart" in radar.text:
                reference = as_time(radar.word("sensingstart")[:10], radar.path)
    return _with_baselines(stack, merged, folders, reference, side_of(stack.attrs["look_side"]))


def _merged(path: Path) -> Path | None:
    path = path.resolve()
    for merged in [path / "merged", path] + ([path.parent] if path.name == "SLC" else []):
        found = (merged / "SLC").glob(f"{_DATE}/{_DATE}.slc*")
        if any(file.suffix in (".xml", ".vrt", ".hdr") for file in found):
            return merged
    return None


def _with_baselines(
    stack: xr.Dataset,
    merged: Path,
    folders: dict[np.datetime64, Path],
    reference: np.datetime64 | None,
    side: int,
) -> xr.Dataset:
    """Grids, which follow the range, are preferred to the means in text files."""
    grids = {date: merged / "baselines" / f.name / f.name for date, f in folders.items()}
    notes = stack.attrs["notes"]
    if all(image_exists(grid) or date == reference for date, grid in grids.items()):
        with optional_layer(notes, "the grids of baselines"):
            columns = profile_columns(2)
            profiles = [
                _profile(grid, columns) if image_exists(grid) else 0 * columns
                for grid in grids.values()
            ]
            lazy = across_swath(-side * np.array(profiles), stack.sizes["range"])
            return stack.assign(bperp=(("time", "range"), lazy))
    with optional_layer(notes, BASELINES):
        if texts := baseline_files(merged.parent):
            bperp, stale = baselines_by_date(texts, mean_baseline, list(folders), reference)
            notes += stale
            return stack.assign(bperp=("time", bperp))
        notes.append(f"{merged.parent} has no baselines, so DEM error is not estimated.")
    return stack


def _profile(grid: Path, columns: np.ndarray) -> np.ndarray:
    # topsStack's square root gives NaN at a node where the perpendicular baseline vanishes.
    coarse = np.ma.masked_invalid(read_whole(image_layer(grid))).mean(axis=0, dtype=float)
    if not (known := ~np.ma.getmaskarray(coarse)).any():
        raise CubesarError(f"{grid} holds no number.")
    return np.interp(columns, np.linspace(0, 1, coarse.size)[known], coarse.compressed())
