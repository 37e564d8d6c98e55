"""The connected components that an unwrapper leaves beside its phase."""

from collections.abc import Mapping, Sequence

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._io.formats.layers import Computed, Constant, Layer, Shape, lazy_image
from cubesar._io.formats.names import DatePair, day

# dolphin writes the largest 16-bit number for no data, and not every copy declares it.
_NO_DATA = np.iinfo(np.uint16).max
# The search for a label reads this many rows at a time, and so stays small in memory.
_STRIP_ROWS = 256
_MOST_NAMED = 10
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
    cube: xr.Dataset, pairs: Sequence[DatePair], layers: Mapping[DatePair, Layer]
) -> xr.Dataset:
    """The cube of these pairs, with the components that lie on its grid, and notes of any gaps."""
    if not (present := [layers[pair] for pair in pairs if pair in layers]):
        return cube
    notes = list(cube.attrs.get("notes", []))
    if not any(map(has_labels, present)):
        return cube.assign_attrs(notes=[*notes, PLACEHOLDER_NOTE])
    if lacking := [_name(pair) for pair in pairs if pair not in layers]:
        more = len(lacking) - _MOST_NAMED
        notes.append(
            f"{len(lacking)} of {len(pairs)} pairs have no connected components, and each is taken "
            f"as one region: {', '.join(lacking[:_MOST_NAMED])}"
            + (f" and {more} more." if more > 0 else ".")
        )
    phase = cube["unwrapped_phase"]
    tile: Shape = phase.data.chunksize[1:]
    whole = Constant(1, present[0].shape)
    labels = [
        lazy_image(Computed(as_labels, (layers.get(pair, whole),)), "u2", tile) for pair in pairs
    ]
    return cube.assign(connected_component=(phase.dims, da.stack(labels))).assign_attrs(notes=notes)


def _name(pair: DatePair) -> str:
    return "_".join(day(date).replace("-", "") for date in pair)
