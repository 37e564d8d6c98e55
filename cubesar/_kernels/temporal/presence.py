"""The dates on which a scatterer is there: snow, water or building work may hide it for spells.

A sample is a · exp(jφ) + clutter while the scatterer is there, and clutter alone while it is not.
The two states form a hidden Markov chain, whose likeliest path the Viterbi recursion finds. Weak
scatterers cannot show their own spells, but can show that they share those of the bright ones.
"""

import numpy as np
from scipy.ndimage import uniform_filter

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.core.grids import Patch, block_sums

# Minus the log of the chance that a state changes between two dates: one in twenty, as four months
# of snow a year give at 12-day intervals.
_SWITCH_COST = 3.0
# The log likelihood ratio that a scatterer's own spells must reach, beyond what they cost. By
# Ville's inequality, one that is always there then gets a spell once in e¹⁸ / dates times at most.
# From a third of that, the spells are left out and the scatterer is measured again.
_LEAST_EVIDENCE = 12.0
# The ratio for sharing the spells of the ground around, which is a single trial: 20 to 1.
_SHARED_EVIDENCE = 3.0
# Spells are shared over so many cells to either side, if so many scatterers there have some.
SHARING_CELLS, _LEAST_HIDDEN = 2, 6
# The chance that a scatterer is there but has moved off its model, so that only its amplitude
# speaks for it. Without this, a short pulse of motion would pass for absence. Empirical.
_OFF_MODEL = 0.1
# Without the weakest scatterer that can be measured, as bright as its clutter, a pixel has half
# its intensity. Spells must have less than this share of it.
_DARKER = 0.8
# No scatterer counts as more than 20 dB above its clutter: real amplitudes vary by more than that.
_MOST_SCR = 100


def present_by_amplitude(amplitude: np.ndarray, clutter: np.ndarray) -> np.ndarray:
    """A mask shaped (dates, n), by Rice's law against Rayleigh's, given the clutter's intensity."""
    # The upper third of the dates holds the scatterer, if it is there for half of them.
    upper = 2 * len(amplitude) // 3
    bright = np.partition(amplitude, upper, axis=0)[upper] ** 2
    clutter = np.maximum(clutter, bright / _MOST_SCR) + np.float32(1e-30)
    scr = (bright / clutter - 1).clip(0)
    match = 2 * np.sqrt(scr / clutter) * amplitude
    evidence = (_log_bessel(match.astype(np.float32)) - scr) * (amplitude > 0)
    return _all_spells(np.ascontiguousarray(evidence.T, np.float32)).T


def shared_absence(phase: np.ndarray, nodes: Patch, cells: Patch) -> np.ndarray:
    """On each date and cell: the share that is absent, of the points around that ever are.

    ``phase`` is NaN on those dates, and on all dates of a node without a point.
    """
    absent = np.isnan(phase)
    absent &= ~absent.all(axis=0)
    side = 2 * SHARING_CELLS + 1
    count, hidden = (
        np.rint(
            side**2
            * uniform_filter(block_sums(x, nodes, cells), side, mode="constant", axes=(-2, -1))
        )
        for x in (absent.astype(np.float32), absent.any(axis=0).astype(np.float32))
    )
    return count / np.where(hidden >= _LEAST_HIDDEN, hidden, np.inf)


def present_by_phase(
    amplitude: np.ndarray, residual: np.ndarray, shared: np.ndarray | None
) -> np.ndarray:
    """A mask shaped (dates, n), from the wrapped ``residual`` that a model leaves.

    ``amplitude`` is zero without data, and ``shared`` is each pixel's `shared_absence`.
    """
    along, across = ((amplitude * f(residual)).T.copy() for f in (np.cos, np.sin))
    shared = np.zeros((0, 0), np.float32) if shared is None else shared.T.copy()
    return _present(along, across, shared).T


@compiled
def _present(along: np.ndarray, across: np.ndarray, shared: np.ndarray) -> np.ndarray:
    present = np.ones(along.shape, np.bool_)
    evidence, lead = np.empty((2, along.shape[1]), np.float32)
    for i in range(len(along)):
        there = present[i]
        if shared.size and shared[i].any():
            there[:] = shared[i] < 0.5
            weigh_presence(along[i], across[i], there, evidence)
            chance = np.minimum(np.maximum(shared[i], 0.001), 0.999)
            odds = np.log(chance / (1 - chance)) - evidence
            if (np.logaddexp(odds, 0) + np.log(1 - chance)).sum() > _SHARED_EVIDENCE:
                there[:] = odds < 0
                if is_darker(along[i], across[i], there):
                    continue
            there[:] = True
        for least in (_LEAST_EVIDENCE / 3, _LEAST_EVIDENCE):
            weigh_presence(along[i], across[i], there, evidence)
            if not _spells(evidence, least, lead, there):
                break
        else:
            there |= not is_darker(along[i], across[i], there)
    return present


@compiled
def is_darker(along: np.ndarray, across: np.ndarray, there: np.ndarray) -> bool:
    """Whether the spells are darker than the other dates. Phase alone does not prove absence."""
    power = along * along + across * across
    absent, present = power[~there & (power > 0)], power[there & (power > 0)]
    return absent.sum() * present.size < _DARKER * present.sum() * absent.size


@compiled
def weigh_presence(
    along: np.ndarray, across: np.ndarray, there: np.ndarray, evidence: np.ndarray
) -> None:
    """Each date's log likelihood ratio of presence: with the model's phase, or else with any."""
    count = signal = clutter = np.float32(0)
    for date in range(along.size):
        if there[date] and along[date] != 0:
            count += np.float32(1)
            signal += along[date]
            clutter += across[date] * across[date]
    signal = max(signal, np.float32(0)) / max(count, np.float32(1))
    clutter = max(2 * clutter / max(count, np.float32(1)), signal * signal / _MOST_SCR) + 1e-30
    gain, scr = np.float32(2 * signal / clutter), np.float32(signal * signal / clutter)
    off_model = np.float32(np.log(_OFF_MODEL))
    for date in range(along.size):
        match = gain * np.sqrt(along[date] * along[date] + across[date] * across[date])
        ratio = max(gain * along[date], _log_bessel(match) + off_model) - scr
        evidence[date] = ratio if match > 0 else np.float32(0)


@compiled
def _log_bessel(x: np.ndarray) -> np.ndarray:
    """Within 0.3 of ln I₀(x) up to x = 15. Beyond, where it is too high, presence is sure."""
    return np.sqrt(x * x + np.float32(4.84)) - np.float32(2.2)


@compiled
def _spells(evidence: np.ndarray, least: float, lead: np.ndarray, there: np.ndarray) -> bool:
    """Mark the likeliest path in ``there``, if it beats being always there by ``least``."""
    cost, gain = np.float32(_SWITCH_COST), np.float32(0)
    # How much likelier the best path that ends absent is than the best that ends present.
    last = -cost
    for date in range(evidence.size):
        lead[date] = last = min(max(last, -cost), cost) - evidence[date]
        gain += max(last - cost, np.float32(0))
    state, found = True, bool(gain > least)
    for date in range(evidence.size - 1, -1, -1):
        there[date] = state = not found or bool(lead[date] < (cost if state else -cost))
    return found


@compiled
def _all_spells(evidence: np.ndarray) -> np.ndarray:
    present, lead = np.empty(evidence.shape, np.bool_), np.empty(evidence.shape[1], np.float32)
    for i in range(len(evidence)):
        _spells(evidence[i], _LEAST_EVIDENCE, lead, present[i])
    return present
