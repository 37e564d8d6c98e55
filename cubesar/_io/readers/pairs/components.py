"""The connected components that an unwrapper leaves beside its phase."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._io.formats.layers import Computed, Constant, Layer
from cubesar._io.formats.names import DatePair, listed, pair_name
from cubesar._io.formats.optional import optional_layer
from cubesar._io.readers.pairs.pair_layers import like_phase, pairs_of

# dolphin writes the largest 16-bit number for no data, and not every copy declares it.
_NO_DATA = np.iinfo(np.uint16).max
# The search for a label reads this many rows at a time, and so stays small in memory.
_STRIP_ROWS = 256
PLACEHOLDER_NOTE = (
    "The connected components are zero everywhere, so they are taken as placeholders and not used."
)


def as_labels(values: np.ndarray) -> np.ndarray:
    """Labels of any type as unsigned integers, with 0 for no data."""
    if values.dtype == np.int8:
        # ISCE declares snaphu's unsigned bytes as signed.
        values = values.view(np.uint8)
    values = np.rint(values.astype(np.float32))
    return np.where((values > 0) & (values < _NO_DATA), values, 0).astype(np.uint16)


def has_labels(layer: Layer) -> bool:
    """Whether any pixel is in a component. Real labels end the search in its first strips."""
    rows, columns = layer.shape
    strips = (slice(top, min(top + _STRIP_ROWS, rows)) for top in range(0, rows, _STRIP_ROWS))
    return any(as_labels(layer.read(strip, slice(0, columns))).any() for strip in strips)


def with_components(
    cube: xr.Dataset, files: Mapping[DatePair, Path], open_layer: Callable[[Path], Layer]
) -> xr.Dataset:
    """The cube with the components of its pairs, and notes of any gaps."""
    pairs, notes, refusals = pairs_of(cube), cube.attrs["notes"], list[str]()
    layers: dict[DatePair, Layer] = {}
    for pair in filter(files.__contains__, pairs):
        with optional_layer(refusals, f"the connected components of {pair_name(pair)}"):
            layers[pair] = open_layer(files[pair])
    # One cause usually spoils many files, and the next note names them all.
    notes += refusals[:1]
    if not layers:
        return cube
    with optional_layer(notes, "the connected components"):
        if not any(map(has_labels, layers.values())):
            notes.append(PLACEHOLDER_NOTE)
            return cube
        if lacking := [pair_name(pair) for pair in pairs if pair not in layers]:
            notes.append(
                f"{len(lacking)} of {len(pairs)} pairs have no connected components, and each is "
                f"taken as one region: {listed(lacking)}."
            )
        whole = Constant(1, next(iter(layers.values())).shape)
        labels = [Computed(as_labels, (layers.get(pair, whole),)) for pair in pairs]
        return cube.assign(connected_component=like_phase(cube, labels, "u2"))
    return cube
