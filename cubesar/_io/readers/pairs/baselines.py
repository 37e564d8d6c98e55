"""From the baselines of pairs to those of dates."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from cubesar._errors import CubesarError
from cubesar._io.formats.names import DatePair, day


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
