"""From the baselines of pairs to those of dates, and back."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cubesar._cubes.pairs import dates_of, pair_names
from cubesar._errors import CubesarError
from cubesar._io.formats.names import DatePair, day, listed
from cubesar._io.formats.optional import optional_layer

# Far above rounding, and far below the least singular value of a chain of 2,000 dates, 0.0016.
_RANK = 1e-6


def with_baselines(cube: xr.Dataset, bperp: ArrayLike, dims: Sequence[Hashable] = ()) -> xr.Dataset:
    """The cube with its pairs' baselines, which may also vary along ``dims``.

    Baselines add up around a loop, so one that is NaN follows from pairs that join its two dates.
    """
    bperp = np.array(bperp, float)
    values = bperp.reshape(len(bperp), -1)
    if (is_known := np.isfinite(values).all(axis=1)).all():
        return cube.assign(bperp=(("pair", *dims), bperp))
    dates, (first, second) = dates_of(cube)
    design = np.eye(dates.size)[second] - np.eye(dates.size)[first]
    weights = design[~is_known] @ np.linalg.pinv(design[is_known], rcond=_RANK)
    is_joined = np.isclose(weights @ design[is_known], design[~is_known], atol=_RANK).all(axis=1)
    names = pair_names(dates[first], dates[second])[~is_known]
    with optional_layer(cube.attrs["notes"], "the baselines, so DEM error is not estimated"):
        if not is_joined.all():
            raise CubesarError(
                f"These pairs have none, nor do others give it: {listed(names[~is_joined])}."
            )
        values[~is_known] = weights @ values[is_known]
        cube.attrs["notes"].append(
            f"These pairs have no baseline, so it is taken from the others: {listed(names)}."
        )
        return cube.assign(bperp=(("pair", *dims), values.reshape(bperp.shape)))
    return cube


def usual_reference(pairs: Sequence[DatePair], dates: Sequence[np.datetime64]) -> np.datetime64:
    """The date that is paired with most of ``dates``; of equals, the one most often first."""
    partners = {(one, other) for pair in pairs for one, other in (pair, pair[::-1])}
    paired = Counter(one for one, other in partners if other in dates and one != other)
    first = Counter(pair[0] for pair in pairs)
    return max(sorted({*first, *paired}), key=lambda date: (paired[date], first[date]))


def baselines_by_date(
    files: Mapping[DatePair, Path],
    read: Callable[[Path], np.ndarray | float],
    dates: Sequence[np.datetime64],
    reference: np.datetime64 | None = None,
) -> tuple[np.ndarray, list[str]]:
    """Each date's baseline from files of second less first, and a note of any that are stale.

    Pairs with the reference are used if they reach every date, and else chains of pairs.
    """
    reference = usual_reference(list(files), dates) if reference is None else reference
    # Each date's chain from the reference: files, with the direction in which each is crossed.
    chains: dict[np.datetime64, list[tuple[DatePair, int]]] = {reference: []}
    reached = {reference}
    while reached and not set(dates) <= set(chains):
        known, reached = reached, set()
        for pair in sorted(files, key=lambda pair: pair[0] not in known):
            for (start, end), sign in ((pair, 1), (pair[::-1], -1)):
                if start in known and end not in chains:
                    chains[end] = [*chains[start], (pair, sign)]
                    reached.add(end)
    folder = next(iter(files.values())).parent
    if lacking := [date for date in dates if date not in chains]:
        raise CubesarError(
            f"{day(lacking[0])} has no baseline file like those in {folder}. Add one, or give "
            f"--exclude {day(lacking[0])}."
        )
    values = {pair: read(files[pair]) for pair in {x for date in dates for x, _ in chains[date]}}
    sums = (sum(sign * values[pair] for pair, sign in chains[date]) for date in dates)
    stale = [file for pair, file in files.items() if pair not in values and reference not in pair]
    note = f"{len(stale)} baseline files are from another reference date than {day(reference)}"
    notes = [f"{note}, such as {stale[0].name}. They are not used."] if stale else []
    return np.array(np.broadcast_arrays(*sums), float), notes
