"""Each pixel's small-baseline series, how sure it is, and whether it is kept."""

import numpy as np

from cubesar._kernels.core.phase import DAYS_PER_YEAR, TWO_PI, combine_dates, sum_dates
from cubesar._kernels.core.quality import Flag
from cubesar._kernels.core.records import Record
from cubesar._kernels.core.subsets import UNREACHED, bridged, centred_times
from cubesar._kernels.pairs import inversion
from cubesar._kernels.pairs.fading import likely_rate, measure_fading
from cubesar._kernels.pairs.loops import has_open_loop, in_a_loop, narrowly_outvoted
from cubesar._kernels.pairs.pair_noise import (
    MOST_VARIANCE,
    calibrated,
    incidence,
    pair_variance,
    says_something,
)

# Judgements that trade coverage against series that rest on few dates, or on a repair that takes
# most pairs to be right. On the simulated meadow no pixel needed more than one repair in 110 pairs.
_MIN_DATE_SHARE, _PAIRS_PER_REPAIR = 0.5, 5
# In rad². It only weights pixels against each other: a tenth or ten times changed the meadow's
# errors by about 1 %.
_VARIANCE_FLOOR = 0.01
# Pairs that overlap in time share their decorrelation, which no loop shows. For coherence that
# decays in some weeks, that about doubles the variance of a rate.
_SHARED_NOISE = 2.0
# In rad². No loop would show a wrong cycle in a lone pair, and with more noise they occur.
_SAFE_ALONE = 0.5


class Rules(Record):
    """The settings of these names."""

    repair_loops: bool
    weighted: bool
    min_coherence: float
    min_temporal_coherence: float


class Network(Record):
    """The indices of the ``pairs``, shaped (2, n), into the ``days``; and their effective looks.

    ``usual_residual`` is what each pair leaves at most pixels: the noise of the datum.
    """

    pairs: np.ndarray
    days: np.ndarray
    looks: float
    usual_residual: np.ndarray | float = 0.0


class Inverted(Record):
    """Pixels along the last axis. Pairs that say nothing are not ``used``, but keep a weight."""

    change: np.ndarray
    weight: np.ndarray
    variance: np.ndarray
    used: np.ndarray
    series: np.ndarray
    residual: np.ndarray
    is_repaired: np.ndarray


class PixelSeries(Record):
    """The variables of these names that the stage `invert_pairs` gives, for some pixels."""

    series: np.ndarray
    series_variance: np.ndarray
    series_subset: np.ndarray
    is_bridged: np.ndarray
    temporal_coherence: np.ndarray
    series_noise: np.ndarray
    rate_variance: np.ndarray
    fading_rate: np.ndarray
    fading_doubt: np.ndarray
    repaired_pairs: np.ndarray
    series_flags: np.ndarray


def invert(change: np.ndarray, coherence: np.ndarray, network: Network, rules: Rules) -> Inverted:
    """Repair and invert changes, second date less first, shaped (pairs, n)."""
    pairs, days, known = network.pairs, network.days, np.isfinite(change)
    used, repaired = (
        known & says_something(coherence, network.looks),
        np.zeros_like(known),
    )
    if rules.repair_loops:
        cycles = inversion.repair_cycles(np.where(used, change, np.nan), pairs, days)
        change, repaired = change - TWO_PI * cycles, cycles != 0
    weight = known * (inversion.coherence_weight(coherence) if rules.weighted else np.float32(1))
    series = inversion.invert_pairs(change, weight, pairs, days)
    residual = np.nan_to_num(inversion.misfit(change, series, pairs) - network.usual_residual)
    variance = calibrated(pair_variance(coherence, network.looks), residual, used, pairs, days.size)
    return Inverted(
        change=change,
        weight=weight,
        variance=variance,
        used=used,
        series=series,
        residual=residual,
        is_repaired=repaired,
    )


def invert_pixels(
    change: np.ndarray, coherence: np.ndarray, network: Network, rules: Rules, fading: np.ndarray
) -> PixelSeries:
    """Invert and test pixels. ``fading`` is that of the scene; without variance, it is left in."""
    pairs, days, found = network.pairs, network.days, invert(change, coherence, network, rules)
    touches, weight = incidence(pairs, days.size), found.weight
    date_variance = combine_dates(touches, weight**2 * found.variance)
    date_variance /= combine_dates(touches, weight).clip(1e-9) ** 2
    subset, links = _subsets(found, date_variance, network)
    reached = subset != UNREACHED
    times = centred_times(days / DAYS_PER_YEAR, subset)
    slope = times / sum_dates(times**2).clip(1e-9)
    influence = inversion.pair_influence(slope, weight, pairs, days)
    rate_variance = _SHARED_NOISE * sum_dates(influence**2 * found.variance)

    series, (bias, doubt) = found.series, np.zeros((2, change.shape[1]), np.float32)
    if fading[1] > 0:
        own = measure_fading(
            found.residual + network.usual_residual, weight, found.variance, pairs, days
        )
        rate, variance, of_model = likely_rate(own, fading, (days[pairs[1]] - days[pairs[0]]).max())
        share = sum_dates(slope * own.series)
        series, bias, doubt = series - rate * own.series, rate * share, of_model * share**2
        rate_variance += variance * share**2

    known = np.isfinite(change)
    checked = in_a_loop(known, pairs, days)
    count = np.where(known.any(axis=0), known.sum(axis=0), np.nan).astype(np.float32)
    # A date's only pair counts also where it was too noisy to unwrap.
    lost = (coherence > 0) & ~says_something(coherence, network.looks) & ~known
    lost &= ~in_a_loop(np.ones((len(known), 1), bool), pairs, days)
    temporal_coherence = _temporal_coherence(found, known & ~checked | lost, found.used & checked)
    joined = reached.sum(axis=0) - (subset == np.arange(days.size)[:, None]).sum(axis=0)
    kept = (joined >= _MIN_DATE_SHARE * (days.size - 1)) & (
        found.is_repaired.sum(axis=0) <= count / _PAIRS_PER_REPAIR
    )
    kept &= temporal_coherence >= rules.min_temporal_coherence
    kept &= sum_dates(np.nan_to_num(coherence) * known) / count >= rules.min_coherence
    reached &= kept
    is_bridged = bridged(subset) & kept

    doubtful = has_open_loop(
        np.where(links & kept, found.change, np.nan), found.residual, pairs, days
    )
    doubtful |= narrowly_outvoted(found.is_repaired, found.used, pairs).any(axis=0)
    flags = Flag.POSSIBLE_CYCLE_ERROR.value * doubtful + Flag.WEAK_TIE.value * is_bridged.any(
        axis=0
    )
    noise = sum_dates(found.variance * links) / sum_dates(links).clip(1) / 2
    # A doubtful pixel must count for less in the screens, and must not become the reference.
    noise = np.where(doubtful, noise + MOST_VARIANCE, noise)
    return PixelSeries(
        series=np.where(reached, series, np.nan),
        series_variance=np.where(reached, date_variance, np.nan),
        series_subset=np.where(reached, subset, UNREACHED),
        is_bridged=is_bridged,
        temporal_coherence=np.where(count > 0, temporal_coherence, np.nan),
        series_noise=_VARIANCE_FLOOR + noise,
        rate_variance=rate_variance,
        fading_rate=bias,
        fading_doubt=np.sqrt(doubt),
        repaired_pairs=found.is_repaired.sum(axis=0),
        series_flags=flags * kept,
    )


def _subsets(
    found: Inverted, date_variance: np.ndarray, network: Network
) -> tuple[np.ndarray, np.ndarray]:
    """Each date's subset, and the pairs that are sure enough to link its dates."""
    pairs, dates, sure = network.pairs, network.days.size, date_variance < MOST_VARIANCE
    # On the threshold of coherence a pair has half the variance of noise, and still counts.
    links = found.used & (found.variance < 2 * MOST_VARIANCE) & sure[pairs[0]] & sure[pairs[1]]
    noisy = links & (found.variance > _SAFE_ALONE)
    some = noisy.any(axis=0)
    links[:, some] &= ~noisy[:, some] | in_a_loop(links[:, some], pairs, network.days)
    reached = combine_dates(incidence(pairs, dates), links) > 0
    return np.where(reached, inversion.subsets(links, pairs, dates), UNREACHED), links


def _temporal_coherence(found: Inverted, alone: np.ndarray, checked: np.ndarray) -> np.ndarray:
    """|⟨exp(i r)⟩| of the residuals r that loops check.

    A pair in no loop has no residual, and counts with what its variance lets one expect.
    """
    real = sum_dates(np.cos(found.residual) * checked + np.exp(-found.variance / 2) * alone)
    total = np.hypot(real, sum_dates(np.sin(found.residual) * checked))
    return (total / sum_dates(alone | checked).clip(1)).clip(max=1)
