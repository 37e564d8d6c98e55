"""The geocoded bursts of one track as one stack.

Two bursts see a point from different angles, so its phases in them are unrelated. A pixel therefore
takes all its dates from one burst. Its geometry is that of closest approach, which both share.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.layers import (
    BoundlessWindow,
    Constant,
    Layer,
    Shape,
    Upsampled,
    lazy_stack,
    lazy_windows,
    read_layers,
)
from cubesar._io.formats.map_alignment import Extent
from cubesar._io.formats.names import day
from cubesar._io.readers.stacks.flattening import MAP, ViewingGeometry
from cubesar._io.readers.stacks.geocoded_slcs import Product
from cubesar._kernels.core.records import Record
from cubesar._radar.range_doppler import perpendicular_baselines

# A pass over a continent takes minutes, and the next over the same ground comes a day later.
_ONE_PASS = np.timedelta64(1, "h")
# Rows and columns at which a burst's baselines are solved. Between them, a line errs by 1/256 of
# what one line across the burst would.
_NODES = (5, 17)
_MOST_NAMED = 5
# Motion x along the track steps the phase by 2π · Δf · x / v, for a Doppler difference of 4.5 kHz
# and 6.8 km/s. Taking such steps out would add them up, into a false tilt of the whole track.
_SEAM_NOTE = (
    "Each date's phase may step at the seams between the {} bursts. The steps are not removed: "
    "the screens take most of them, and motion along the track leaves about 0.2 mm/yr for each "
    "cm/yr. Distrust a feature that follows a seam."
)


class Burst(Record):
    """A burst's dates, and its geometry on their shared ``extent``."""

    name: str
    products: Sequence[Product]
    extent: Extent
    viewing: ViewingGeometry
    geometry: Mapping[str, Layer]


@dataclass(frozen=True)
class _FirstKnown:
    """At each pixel, the first of some layers that is not NaN there."""

    layers: tuple[Layer, ...]
    shape: Shape

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        values = np.full((rows.stop - rows.start, columns.stop - columns.start), np.nan, "f4")
        for layer in self.layers:
            if not (unknown := np.isnan(values)).any():
                break
            if _reaches(layer, rows, columns):
                np.copyto(values, layer.read(rows, columns), where=unknown)
        return values


@dataclass(frozen=True)
class _Table:
    values: np.ndarray
    shape: Shape

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        return self.values[rows, columns]


def mosaic(bursts: Sequence[Burst], tile: Shape | None) -> tuple[xr.Dataset, dict[str, Layer]]:
    """The images and baselines on a grid that holds all bursts, and the geometry for it."""
    extent = _union(bursts)
    times = np.sort([product.time for burst in bursts for product in burst.products])
    passes = times[np.r_[True, np.diff(times) > _ONE_PASS]]
    dates = [np.searchsorted(passes, [x.time for x in b.products], "right") - 1 for b in bursts]

    def placed(burst: Burst, layer: Layer) -> Layer:
        return burst.extent.align(layer, extent, burst.products[0].path)

    images = tuple(
        (own, tuple(placed(b, x.extent.align(x.image, b.extent, x.path)) for x in b.products))
        for b, own in zip(bursts, dates, strict=True)
    )
    read = partial(_read_fullest, images, passes.size)
    stack = extent.empty_cube().assign_coords(time=passes)
    stack["slc"] = ("time", *MAP), lazy_windows(read, (passes.size, *extent.shape), "c8", tile)

    by_date: list[list[Layer]] = [[] for _ in passes]
    typical = np.zeros(passes.size)
    for burst, own, nodes in zip(bursts, dates, _baselines(bursts, dates), strict=True):
        step = np.subtract(burst.extent.shape, 1) / np.subtract(_NODES, 1)
        for date, values in zip(own, nodes, strict=True):
            fine = Upsampled(_Table(values, _NODES), (0, 0), (step[0], step[1]), burst.extent.shape)
            by_date[date].append(placed(burst, fine))
            typical[date] = values.mean()
    # Where a date has no image any baseline will do, but NaN would spread to the other dates.
    bperp = [
        _FirstKnown((*own, Constant(value, extent.shape)), extent.shape)
        for own, value in zip(by_date, typical, strict=True)
    ]
    stack["bperp"] = ("time", *MAP), lazy_stack(bperp, "f4", tile)
    stack.attrs["notes"] = [_SEAM_NOTE.format(len(bursts)), *_gap_notes(bursts, dates, passes)]
    # A burst without static layers knows least, so it comes last.
    best_first = sorted(bursts, key=lambda burst: -len(burst.geometry))
    return stack, {
        name: _FirstKnown(
            tuple(placed(b, b.geometry[name]) for b in best_first if name in b.geometry),
            extent.shape,
        )
        for name in dict.fromkeys(name for burst in best_first for name in burst.geometry)
    }


def _union(bursts: Sequence[Burst]) -> Extent:
    first = bursts[0].extent
    starts = np.array([-b.extent.offset(first, b.products[0].path) for b in bursts])
    start, stop = starts.min(axis=0), (starts + [b.extent.shape for b in bursts]).max(axis=0)
    (y, x), (rows, columns) = first.corner + start * first.step, (stop - start).tolist()
    return Extent((y, x), first.step, (rows, columns), first.crs)


def _baselines(bursts: Sequence[Burst], dates: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each burst's, shaped (its dates, *nodes), and all from one pass."""
    counts = np.bincount(np.concatenate(dates))
    reference, found = int(counts.argmax()), []
    for burst, own in zip(bursts, dates, strict=True):
        axes = (
            np.linspace(0, size - 1, n) for size, n in zip(burst.extent.shape, _NODES, strict=True)
        )
        row, column = np.meshgrid(*axes, indexing="ij")
        orbits = [product.orbit for product in burst.products]
        ground = burst.viewing.ground(row, column, 0 * row)
        found.append(perpendicular_baselines(orbits[np.argmax(own == reference)], orbits, ground))
    # A burst that lacks that pass is tied to the others by a pass that they share.
    known = {reference: 0.0}
    waiting = list(range(len(bursts)))
    while waiting:
        ready = [n for n in waiting if reference in dates[n]] or [
            n for n in waiting if known.keys() & set(dates[n])
        ]
        if not ready:
            names = ", ".join(bursts[n].name for n in waiting)
            raise CubesarError(f"The bursts {names} share no date with the others. Part them.")
        for n in ready:
            means = dict(zip(dates[n].tolist(), found[n].mean(axis=(1, 2)), strict=True))
            shared = next(date for date in known if date in means)
            found[n] += (shift := known[shared] - means[shared])
            known |= {date: mean + shift for date, mean in means.items() if date not in known}
            waiting.remove(n)
    return found


def _gap_notes(
    bursts: Sequence[Burst], dates: Sequence[np.ndarray], passes: np.ndarray
) -> list[str]:
    notes = []
    for burst, own in zip(bursts, dates, strict=True):
        if lacking := [day(time) for time in np.delete(passes, own)]:
            outcome = "cannot be measured" if 2 * own.size < passes.size else "has no data on them"
            notes.append(
                f"The burst {burst.name} lacks {len(lacking)} of the {passes.size} dates, so its "
                f"ground {outcome}: {', '.join(lacking[:_MOST_NAMED])}"
                f"{' and others' * (len(lacking) > _MOST_NAMED)}."
            )
    return notes


def _reaches(layer: Layer, rows: slice, columns: slice) -> bool:
    if not isinstance(layer, BoundlessWindow):
        return True
    axes = zip((rows, columns), layer.offset, layer.layer.shape, strict=True)
    return all(cut.stop + shift > 0 and cut.start + shift < size for cut, shift, size in axes)


def _read_fullest(
    bursts: Sequence[tuple[np.ndarray, Sequence[Layer]]], count: int, rows: slice, columns: slice
) -> np.ndarray:
    """Each pixel from the burst that has most dates there; of equals, from the first."""
    block = np.full((count, rows.stop - rows.start, columns.stop - columns.start), np.nan, "c8")
    most = np.zeros(block.shape[1:], int)
    for dates, images in bursts:
        if _reaches(images[0], rows, columns) and (most < dates.size).any():
            own = read_layers(images, "c8", rows, columns)
            present = (np.isfinite(own) & (own != 0)).sum(axis=0)
            np.copyto(block, np.nan, where=(is_fuller := present > most))
            for date, image in zip(dates, own, strict=True):
                np.copyto(block[date], image, where=is_fuller)
            most = np.maximum(most, present)
    return block
