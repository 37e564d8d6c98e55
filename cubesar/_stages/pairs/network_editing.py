"""Which pairs are used: by their dates, their baselines and their names."""

import numpy as np
import xarray as xr

from cubesar._cubes.ground import read_now
from cubesar._cubes.pairs import dates_of, pair_names
from cubesar._cubes.settings import Settings
from cubesar._errors import CubesarError, suggest

# With 2, 3, 4 and 6 later dates each, the meadow's velocity erred by 1.5, 1.4, 1.2 and 1.2 mm/yr.
_NEIGHBOURS = 4
# Short pairs alone let noise add up, and carry fading signals. So each date also has one long pair,
# of these days in turn: some months, by which a fading signal is gone.
_LONG_DAYS = (100.0, 200.0)
# The work of the inversion grows with the square of the most dates that a pair spans.
_MOST_DATES = 24


def select_pairs(stack: xr.Dataset, settings: Settings) -> np.ndarray:
    """Date indices shaped (2, pairs): within the limits if any are set, or else the usual ones."""
    chosen, dates = settings.sbas, stack["time"].values
    pairs = np.array(np.triu_indices(dates.size, 1))
    keep = _within_limits(dates, pairs, settings)
    if chosen.max_baseline:
        bperp = _mean_baseline(stack, "time")
        keep &= np.abs(bperp[pairs[1]] - bperp[pairs[0]]) <= chosen.max_baseline
    if not (chosen.neighbours or chosen.max_span or chosen.max_baseline):
        days = (dates - dates[0]) / np.timedelta64(1, "D")
        wanted = days + np.resize(_LONG_DAYS, days.size)
        far = np.minimum(
            np.searchsorted(days, wanted, "right") - 1, np.arange(days.size) + _MOST_DATES
        )
        far[wanted > days[-1]] = 0
        keep = (pairs[1] - pairs[0] <= _NEIGHBOURS) | (pairs[1] == far[pairs[0]])
    names = pair_names(*dates[pairs])
    require_named(names, settings)
    return pairs[:, _some(keep & ~np.isin(names, chosen.exclude_pairs))]


def edit_network(pairs: xr.Dataset, settings: Settings, strict: bool = True) -> xr.Dataset:
    """The pairs that the settings allow. If ``strict``, each name to exclude must be a pair's."""
    chosen, (dates, indices) = settings.sbas, dates_of(pairs)
    names, keep = pair_names(*dates[indices]), _within_limits(dates, indices, settings)
    if strict:
        require_named(names_of(pairs), settings)
    if chosen.max_baseline:
        keep &= np.abs(_mean_baseline(pairs, "pair")) <= chosen.max_baseline
    keep = _some(keep & ~np.isin(names, chosen.exclude_pairs))
    return with_exclusions(pairs if keep.all() else pairs.isel(pair=keep), settings)


def names_of(pairs: xr.Dataset) -> list[str]:
    """Of a cube's pairs, and of those that an earlier stage has left out by name."""
    dates, indices = dates_of(pairs)
    return [*pair_names(*dates[indices]), *pairs.attrs.get("excluded_pairs", [])]


def with_exclusions(pairs: xr.Dataset, settings: Settings) -> xr.Dataset:
    """The pairs, with a record of those that were left out by name."""
    names = sorted({*pairs.attrs.get("excluded_pairs", []), *settings.sbas.exclude_pairs})
    return pairs.assign_attrs(excluded_pairs=names) if names else pairs


def require_named(names: np.ndarray | list[str], settings: Settings) -> None:
    """Refuse to exclude what is no pair, as a slip of the pen would leave a bad one in."""
    for name in np.setdiff1d(settings.sbas.exclude_pairs, names):
        raise CubesarError(
            f"sbas.exclude_pairs names {name}, which is not a pair here. "
            f"{suggest(str(name), list(map(str, names)))}"
        )


def _within_limits(dates: np.ndarray, pairs: np.ndarray, settings: Settings) -> np.ndarray:
    chosen, span = settings.sbas, (dates[pairs[1]] - dates[pairs[0]]) / np.timedelta64(1, "D")
    # The time of day drifts by seconds, which must not push a pair of 48 days over a limit of 48.
    keep = span.round(2) <= (chosen.max_span or np.inf)
    return keep & (pairs[1] - pairs[0] <= (chosen.neighbours or np.inf))


def _mean_baseline(cube: xr.Dataset, along: str) -> np.ndarray:
    if "bperp" not in cube.variables:
        raise CubesarError("sbas.max_baseline is set, but the input has no bperp.")
    return read_now(cube["bperp"].mean([dim for dim in cube["bperp"].dims if dim != along]))


def _some(keep: np.ndarray) -> np.ndarray:
    if not keep.any():
        raise CubesarError(
            "No pair lies within sbas.max_span and sbas.max_baseline, and is not excluded."
        )
    return keep
