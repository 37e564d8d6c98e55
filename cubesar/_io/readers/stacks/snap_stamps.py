"""SNAP's StaMPS export: ``rslc/``, ``diff0/`` and ``geo/``, in GAMMA's style."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._blocks.profiles import across_swath, profile_columns
from cubesar._errors import CubesarError
from cubesar._io.formats import gamma_files as gamma
from cubesar._io.formats.blanks import processor_heights
from cubesar._io.formats.header import Header
from cubesar._io.formats.layers import BinaryBand, Computed, lazy_image, lazy_stack, zero_is_nan
from cubesar._io.formats.names import as_date
from cubesar._io.formats.optional import optional_layer
from cubesar._io.options import OpenOptions
from cubesar._io.readers.stacks.flattening import BASELINES, RADAR, from_interferogram

NAME = "SNAP StaMPS export"
# The export rounds spacings to whole metres. Sentinel-1 IW samples range at 64.345 MHz.
_SENTINEL_IW_SPACING = 2.329562


def detect(path: Path) -> bool:
    """Whether a folder has the export's subfolders, with headers that SNAP may have written."""
    if not ((path / "rslc").is_dir() and (path / "diff0").is_dir()):
        return False
    headers = sorted((path / "rslc").glob("[!.]*.par"))[:1]
    return all("snap" in gamma.writers(header) for header in headers)


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The stack. Only the interferograms are flattened, so its phase comes from them."""
    # Every header repeats the reference's date, so dates come from the names.
    reference, others = _dates(path)
    dates = options.keep({as_date(name, path / "diff0"): name for name in (reference, *others)})
    header = Header.read(path / "rslc" / f"{reference}.rslc.par")
    shape, spacing = gamma.image_shape(header), header.positive("range_pixel_spacing")
    if spacing == 2 and header.text.get("sensor", "").upper().startswith("SENTINEL-1"):
        spacing = _SENTINEL_IW_SPACING
    # The heading in the headers is wrong, and is left out.
    stack = gamma.radar_cube(header, spacing).assign_coords(time=list(dates))
    stack.attrs |= {"title": header.text.get("title", path.name), "flattened_by": "interferograms"}
    ranges = header.positive("near_range_slc") + spacing * profile_columns(shape[1])
    look, _ = gamma.sphere_angles(header, ranges)
    reference_image = BinaryBand.of(path / "rslc" / f"{reference}.rslc", shape, ">c8")
    pairs = {x: path / "diff0" / f"{reference}_{x}.diff" for x in dates.values() if x != reference}
    images = [
        Computed(from_interferogram, (BinaryBand.of(pairs[name], shape, ">c8"), reference_image))
        if name in pairs
        else Computed(np.abs, (reference_image,))
        for name in dates.values()
    ]
    stack["slc"] = ("time", *RADAR), lazy_stack(images, "c8", options.tile)
    notes: list[str] = []
    with optional_layer(notes, BASELINES):
        bperp = [_baseline(pairs[x], look) if x in pairs else 0 * look for x in dates.values()]
        stack["bperp"] = ("time", "range"), across_swath(np.array(bperp), shape[1])
    layers = {
        "height": "elevation_dem.rdc",
        "latitude": f"{reference}.lat",
        "longitude": f"{reference}.lon",
    }
    for name, file in layers.items():
        if (path / "geo" / file).is_file():
            with optional_layer(notes, name):
                known = processor_heights if name == "height" else zero_is_nan
                layer = Computed(known, (BinaryBand.of(path / "geo" / file, shape, ">f4"),))
                stack[name] = RADAR, lazy_image(layer, "f4", options.tile)
    return stack.assign_attrs(notes=notes)


def _baseline(pair: Path, look: np.ndarray) -> np.ndarray:
    # Unlike GAMMA's, the third component points up.
    _, across, up = Header.read(pair.with_suffix(".base")).numbers("initial_baseline(TCN)", 3)
    return across * np.cos(look) + up * np.sin(look)


def _dates(path: Path) -> tuple[str, list[str]]:
    """The reference, and every date that has an image or an interferogram."""
    matches = (re.fullmatch(r"(\d{8})_(\d{8})\.diff", f.name) for f in (path / "diff0").iterdir())
    pairs = [match.groups() for match in matches if match and match[1] != match[2]]
    references = sorted({first for first, _ in pairs})
    if not references:
        raise CubesarError(f"{path / 'diff0'} holds no YYYYMMDD_YYYYMMDD.diff.")
    if len(references) > 1:
        raise CubesarError(f"{path / 'diff0'} mixes the reference dates {', '.join(references)}.")
    images = (image.stem for image in (path / "rslc").glob("[0-9]" * 8 + ".rslc"))
    return references[0], sorted({*images, *(second for _, second in pairs)})
