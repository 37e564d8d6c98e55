"""What a sample of pixels decides for the whole scene: the datum, bad pairs, and fading."""

from enum import IntEnum

import numpy as np

from cubesar._errors import CubesarError
from cubesar._kernels.core.phase import MEDIAN_DEVIATION, TWO_PI, wrap
from cubesar._kernels.pairs.datum import main_components, median_known, pair_constants
from cubesar._kernels.pairs.fading import measure_fading, scene_fading
from cubesar._kernels.pairs.inversion import least_absolute_misfit
from cubesar._kernels.pairs.loops import narrowly_outvoted
from cubesar._kernels.pairs.pair_noise import pair_variance, says_something
from cubesar._kernels.pairs.pixel_series import Inverted, Network, Rules, invert
from cubesar._kernels.pairs.sampling import Sample

# A pair spoils its loops if they blame it for more than so many radians at this share of the good
# pixels. A single loop that cannot tell leaves 2.1 rad on each pair, and noise passes at 24 %.
_BLAME, _SPOILT_SHARE = 2.4, 0.2
# Fewer pixels condemn no pair.
_LEAST_PIXELS = 20
# With the fewest looks that a product is taken to have, noise seldom reaches this coherence.
_FEWEST_LOOKS, _CLEARLY_COHERENT = 12, 0.5


class PairStatus(IntEnum):
    """Whether a pair was used. Stored results hold these values, so none may ever change."""

    USED = 0
    NO_DATA = 1
    LOW_COHERENCE = 2
    SPOILS_LOOPS = 3


def find_datum(sample: Sample, network: Network, wanted: np.ndarray) -> np.ndarray:
    """Each pair's constant, as a change of the second date less the first; and its main label."""
    labels = main_components(sample, wanted)
    return np.array([pair_constants(_changes(sample, labels), sample.coherence, network), labels])


def survey(
    sample: Sample,
    network: Network,
    wanted: np.ndarray,
    *,
    rules: Rules,
    min_pair_coherence: float,
) -> tuple[np.ndarray, ...]:
    """The two of `find_datum`, each `PairStatus` and usual residual, the fading and the looks.

    The constant of a pair that is left out is NaN.
    """
    constants, labels = find_datum(sample, network, wanted)
    status = np.where(np.isnan(constants), PairStatus.NO_DATA, PairStatus.USED)
    change, coherence = _changes(sample, labels) - constants[:, None], sample.coherence
    has_data = sample.is_plain & (coherence > 0)
    mean = (coherence * has_data).sum(axis=1) / has_data.sum(axis=1).clip(1)
    status[(status == PairStatus.USED) & (mean < min_pair_coherence)] = PairStatus.LOW_COHERENCE
    if (status == PairStatus.LOW_COHERENCE).any() and not (status == PairStatus.USED).any():
        raise CubesarError(
            f"No pair reaches sbas.min_pair_coherence. The best has a mean of {mean.max():.2f}."
        )
    change[status != PairStatus.USED] = np.nan
    sure = np.where(says_something(coherence, network.looks), change, np.nan)
    merit = (np.isfinite(sure) * coherence).sum(axis=0)
    good = (merit > merit.max() / 4) & (
        merit >= rules.min_coherence * np.isfinite(change).sum(axis=0)
    )
    if rules.repair_loops and good.any():
        blame = least_absolute_misfit(sure[:, good], network.pairs, network.days)
        # The datum itself may be on a wrong cycle.
        cycles = TWO_PI * np.rint(np.nan_to_num(median_known(blame)) / TWO_PI)
        constants, change, blame = (
            constants + cycles,
            change - cycles[:, None],
            blame - cycles[:, None],
        )
        status[_spoilers(blame, network.pairs)] = PairStatus.SPOILS_LOOPS
        change[status != PairStatus.USED] = np.nan
    # The best pixels would flatter the scene, unless it has next to no others.
    plain = good & sample.is_plain
    good = plain if plain.sum() >= _LEAST_PIXELS else good | (merit == merit.max())
    found = invert(change[:, good], coherence[:, good], network, rules)
    usual = _usual_residual(found)
    if rules.repair_loops:
        # What the datum's own noise leaves open would reach each pixel through its own weights.
        constants = constants + usual
        found = invert(change[:, good] - usual[:, None], coherence[:, good], network, rules)
        usual = _usual_residual(found)
    looks = _looks_shown(found, usual, coherence[:, good], network)
    own = measure_fading(found.residual, found.weight, found.variance, network.pairs, network.days)
    constants = np.where(status == PairStatus.USED, constants, np.nan)
    fading = scene_fading(own, coherence[:, good].mean(axis=0))
    return constants, labels, status, usual, np.append(fading, looks)


def _usual_residual(found: Inverted) -> np.ndarray:
    return np.nan_to_num(median_known(np.where(found.used, found.residual, np.nan)))


def _looks_shown(
    found: Inverted, usual: np.ndarray, coherence: np.ndarray, network: Network
) -> float:
    """The looks, or fewer if the coherent pairs close worse than so many allow."""
    sure = found.used & (coherence > _CLEARLY_COHERENT)
    freedom = 1 - (network.days.size - 1) / len(sure)
    if freedom <= 0 or sure.sum() < _LEAST_PIXELS * len(sure) / 2:
        return network.looks
    ratio = (found.residual - usual[:, None])[sure] ** 2 / pair_variance(
        coherence[sure], network.looks
    )
    excess = np.median(ratio) / MEDIAN_DEVIATION**2 / freedom
    return max(network.looks / max(excess, 1), min(_FEWEST_LOOKS, network.looks))


def _changes(sample: Sample, labels: np.ndarray) -> np.ndarray:
    """An interferogram is first less second."""
    return np.where(sample.component == labels[:, None], -sample.phase, np.nan)


def _spoilers(blame: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Judged at the pixels whose other pairs close, as noise blames every pair."""
    known, blamed = np.isfinite(blame), np.abs(blame) > _BLAME
    known &= np.nan_to_num(median_known(np.abs(blame.T))) < _BLAME / 4
    count = known.sum(axis=1)
    spoilt = (count >= _LEAST_PIXELS) & ((blamed & known).sum(axis=1) > _SPOILT_SHARE * count)
    # Whole cycles may as well be in the other pairs. Without this one, nothing would show that.
    whole = (blamed & (np.abs(wrap(blame)) < _BLAME / 2)).sum(axis=1) > blamed.sum(axis=1) / 2
    unsure = narrowly_outvoted(spoilt[:, None], count[:, None] > 0, pairs)[:, 0]
    return spoilt & ~(whole & unsure)
