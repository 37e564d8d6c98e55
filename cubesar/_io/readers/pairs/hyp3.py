"""ASF's HyP3 interferograms: a folder or a zip of GeoTIFFs for each pair."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.header import Header
from cubesar._io.formats.names import DatePair
from cubesar._io.formats.optional import optional_layer
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs.baseline_signs import Sign, hyp3_sign
from cubesar._io.readers.pairs.baselines import with_baselines
from cubesar._io.readers.pairs.hyp3_products import find_products, sources
from cubesar._io.readers.pairs.map_pairs import SENTINEL_WAVELENGTH, stack_rasters

NAME = "HyP3"
# Scenes that share ground on one track begin within a minute of one time of day. The next track
# passes eight minutes off it.
_SAME_TRACK_SECONDS = 180
_DAY_SECONDS = 86_400


def detect(path: Path) -> bool:
    """Whether a path holds HyP3's unwrapped phase, in folders or zips."""
    return any(sources(path))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The pairs, on the ground that they share."""
    notes: list[str] = []
    products = find_products(path, options, notes)

    def files(layer: str) -> dict[DatePair, Path]:
        return {pair: file for pair, own in products.items() if (file := own.layer(layer))}

    headers, unread = {}, list[str]()
    for pair, product in products.items():
        with optional_layer(unread, "a text file"):
            headers[pair] = product.header()
    _require_one_track(headers.values())
    phases = files("unw_phase")
    cube, grid = stack_rasters(phases, files("corr"), files("conncomp"), options.tile)
    if 0 < (clipped := sum("_clip" in file.name for file in phases.values())) < len(phases):
        notes.append(f"Only {clipped} of {len(phases)} products are clipped, which cuts them all.")
    grid.notes.extend(notes + unread[:1])
    for header in list(headers.values())[:1]:
        with optional_layer(grid.notes, "the slant range"):
            cube["slant_range"] = header.positive("slantrangecenter")
        with optional_layer(grid.notes, "the scene's heading"):
            cube["heading"] = header.number("heading")
    # Both are radians towards the sensor: up from the horizon, and anticlockwise from east.
    if (up := grid.geometry("the incidence", files("lv_theta").values(), True)) is not None:
        cube["incidence"] = 90 - np.degrees(up)
    if (
        around := grid.geometry("each pixel's heading", files("lv_phi").values(), True)
    ) is not None:
        cube["heading"] = (-np.degrees(around)) % 360 - 180
    if (height := grid.geometry("the heights", files("dem").values())) is not None:
        cube["height"] = height
    if (land := grid.geometry("the water mask", files("water_mask").values())) is not None:
        cube["mask"] = land > 0.5
    bperp = dict.fromkeys(products, np.nan)
    for pair, header in headers.items():
        with suppress(CubesarError):
            bperp[pair] = _sign(header).factor * header.number("baseline")
    cube = with_baselines(cube, list(bperp.values()))
    if "bperp" in cube:
        for sign in set(map(_sign, headers.values())):
            grid.notes.extend(sign.notes("HyP3's GAMMA products"))
    return cube.assign_attrs(title=path.resolve().name, wavelength=SENTINEL_WAVELENGTH)


def _sign(header: Header) -> Sign:
    # Only GAMMA's products have this letter in their names.
    usual = "mcf" if "_G_" in header.path.name else "snaphu_mcf"
    return hyp3_sign(header.text.get("unwrappingtype", usual))


def _require_one_track(headers: Iterable[Header]) -> None:
    """Pairs of two tracks share ground, but neither their angles nor their motion."""
    times = {}
    for header in headers:
        with suppress(CubesarError):
            times[header.path.stem] = header.number("utctime")
    for first in list(times)[:1]:
        for name, seconds in times.items():
            if (
                _SAME_TRACK_SECONDS
                < abs(seconds - times[first])
                < _DAY_SECONDS - _SAME_TRACK_SECONDS
            ):
                raise CubesarError(
                    f"{first} and {name} were taken at different times of day, so from different "
                    "tracks. Give each track a folder of its own."
                )
