"""What every reader of pairs does with its phase, and with the layers that it can do without.

Each function appends to the cube's ``notes``.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._cubes.pairs import PHASES
from cubesar._io.formats.layers import Layer, lazy_image, lazy_stack, zero_is_nan
from cubesar._io.formats.names import DatePair, files_by_pair, listed, pair_name, with_pairs
from cubesar._io.formats.optional import optional_layer


def with_phase(
    cube: xr.Dataset,
    pairs: Iterable[DatePair],
    dims: Sequence[str],
    values: da.Array,
    is_wrapped: bool = False,
) -> xr.Dataset:
    """The cube with its pairs, whose phase has no data where it is exactly zero.

    Every processor fills with zero, and few files declare it. Nor does another declared value rule
    it out, as reprojecting adds one and leaves the zeros. A blank taken for ground is the quietest
    place of the scene, and draws the reference; a true zero that is lost is one pixel.
    """
    values = zero_is_nan(values)
    if is_wrapped and values.dtype.kind != "c":
        values = da.exp(np.complex64(1j) * values)
    name = "interferogram" if is_wrapped else "unwrapped_phase"
    cube = with_pairs(cube, pairs).assign({name: (("pair", *dims), values)})
    return cube.assign_attrs(notes=cube.attrs.get("notes", []))


def pairs_of(cube: xr.Dataset) -> list[DatePair]:
    """The dates of each pair."""
    return list(zip(cube["first_time"].values, cube["second_time"].values, strict=True))


def like_phase(cube: xr.Dataset, layers: Sequence[Layer], dtype: str) -> xr.Variable:
    """A layer for each pair, in the chunks of the phase."""
    phase = next(cube[name] for name in PHASES if name in cube)
    at_once, *tile = phase.data.chunksize
    if at_once > 1:
        return xr.Variable(phase.dims, lazy_stack(layers, dtype, tuple(tile)))
    return xr.Variable(phase.dims, da.stack([lazy_image(x, dtype, tuple(tile)) for x in layers]))


def optional_files(notes: list[str], what: str, files: Iterable[Path]) -> dict[DatePair, Path]:
    """The files by pair, or none if a pair has two."""
    with optional_layer(notes, what):
        return files_by_pair(files)
    return {}


def with_coherence(
    cube: xr.Dataset, files: Mapping[DatePair, Path], open_layer: Callable[[Path], Layer]
) -> xr.Dataset:
    """The cube with its coherence. A few pairs may borrow that of the most similar pair."""
    pairs, notes, refusals = pairs_of(cube), cube.attrs["notes"], list[str]()
    layers: dict[DatePair, Layer] = {}
    for pair in filter(files.__contains__, pairs):
        with optional_layer(refusals, f"the coherence of {pair_name(pair)}"):
            layers[pair] = open_layer(files[pair])
    notes += refusals[:1]
    names = listed(pair_name(pair) for pair in pairs if pair not in layers)
    if 2 * len(layers) <= len(pairs):
        notes += [f"Left out: the coherence of all pairs, as these have none: {names}."] * bool(
            files
        )
        return cube
    if names:
        notes.append(f"These pairs have no coherence, and take that of the most similar: {names}.")

    def similar(pair: DatePair) -> Layer:
        return layers[min(layers, key=lambda x: abs(x[0] - pair[0]) + abs(x[1] - pair[1]))]

    found = [layers[pair] if pair in layers else similar(pair) for pair in pairs]
    return cube.assign(coherence=like_phase(cube, found, "f4"))


def left_out(pairs: Sequence[DatePair], why: str) -> list[str]:
    """A note of the pairs, if any, that a reader passes over."""
    names = listed(map(pair_name, pairs))
    return [f"{len(pairs)} pairs {why}, and are left out: {names}."] if pairs else []
