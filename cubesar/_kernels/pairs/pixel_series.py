"""Each pixel's small-baseline series, its quality, and whether it is kept."""

import numpy as np

from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import TWO_PI, sum_dates
from cubesar._kernels.core.records import Record
from cubesar._kernels.pairs import inversion

# Judgements that trade coverage against series that rest on few pairs, or on a repair that takes
# most pairs to be right. On the simulated meadow no pixel needed more than one repair in 110 pairs.
_MIN_PAIR_SHARE, _PAIRS_PER_REPAIR = 0.5, 5
# A floor in rad², and the Cramér-Rao factor 1 / (2 × 25 looks). They only weight pixels against
# each other: a tenth or ten times either changed the meadow's errors by about 1 % at most.
_VARIANCE_FLOOR, _VARIANCE_FACTOR = 0.01, 0.02


class PixelSeries(Record):
    """The variables of these names that the stage `invert_pairs` gives, for one block."""

    series: np.ndarray
    is_bridged: np.ndarray
    temporal_coherence: np.ndarray
    series_noise: np.ndarray
    repaired_pairs: np.ndarray


def invert_pixels(
    phase: np.ndarray,
    coherence: np.ndarray,
    pairs: np.ndarray,
    days: np.ndarray,
    *,
    repair_loops: bool,
    weighted: bool,
    min_coherence: float,
    min_temporal_coherence: float,
) -> PixelSeries:
    """Repair, invert and test a block of unwrapped pairs, shaped (pairs, rows, columns).

    Over a pixel's residuals r, temporal coherence is |⟨exp(i r)⟩|. The noise of its series is
    ⟨r²⟩, plus the Cramér-Rao variance of its mean coherence, plus a floor.
    """
    image = phase.shape[1:]
    # An interferogram is first less second.
    change, coherence = -flat(phase).astype(np.float32), flat(coherence)
    known = np.isfinite(change)
    cycles = inversion.repair_cycles(change, pairs, days) if repair_loops else 0 * known
    change -= TWO_PI * cycles
    weight = inversion.coherence_weight(coherence) if weighted else np.ones(1)
    series = inversion.invert_pairs(change, weight, pairs, days)

    residual = np.nan_to_num(inversion.misfit(change, series, pairs))
    count = np.where(known.any(axis=0), known.sum(axis=0), np.nan).astype(np.float32)
    cosines, sines = sum_dates(np.cos(residual) * known), sum_dates(np.sin(residual) * known)
    temporal_coherence = np.hypot(cosines, sines) / count
    mean_coherence = sum_dates(np.nan_to_num(coherence) * known) / count
    decorrelation = _VARIANCE_FACTOR / inversion.coherence_weight(mean_coherence)
    noise = _VARIANCE_FLOOR + sum_dates(residual**2) / count + decorrelation
    repaired = np.count_nonzero(cycles, axis=0)

    kept = (count >= _MIN_PAIR_SHARE * len(change)) & (repaired <= count / _PAIRS_PER_REPAIR)
    kept &= (temporal_coherence >= min_temporal_coherence) & (mean_coherence >= min_coherence)
    is_bridged = (inversion.subsets(known, pairs, days.size) > 0) & kept
    return PixelSeries(
        series=np.where(kept, series, np.nan).reshape(-1, *image),
        is_bridged=is_bridged.reshape(-1, *image),
        temporal_coherence=temporal_coherence.clip(max=1).reshape(image),
        series_noise=noise.reshape(image),
        repaired_pairs=repaired.reshape(image),
    )
