"""Whether images still hold the phase of the Earth's shape.

That phase is the one of a DEM error of  h + r · cos(incidence),  for a pixel of height h at slant
range r. In small boxes, interferograms are summed as they are, with that phase taken out, and with
it put in once more. Flattened images add up best as they are, whatever the motion and the weather,
which do not follow the baselines.
"""

from enum import Enum
from itertools import product

import numpy as np

# Metres a side. Sentinel-1's usual baselines need the larger box to show a fringe. Long baselines
# need the smaller, where an unknown slope would spoil the larger.
_BOXES = (100.0, 400.0)
_LEAST_PIXELS = 4
# Radians RMS. A box counts only if the phase in question would cost it most of its power.
_TELLING_PHASE = 1.0
# The power of noise is exponential, so fewer boxes than this are too far from a normal mean.
_LEAST_BOXES = 20
# Standard deviations. Flattened, ten simulated scenes and a real stack score 0.3 at most; with the
# phase put back, 17 or more.
_SIGNIFICANT = 6.0
# The phase must explain this many times the power that adds up without it.
_GAIN = 2.0
# Bright pixels count for more, but one alone must not make a box's sum.
_BRIGHTEST = 95
# By kind of pair and box, by the part of the phase (the ramp, both, the height), and then the sums
# of the power as it is, with that part taken out and put in, and the count of the boxes.
POWER_SHAPE = (2 * len(_BOXES), 3, 4)


class Leftover(Enum):
    """What the images hold."""

    NOTHING, FLAT_EARTH, TOPOGRAPHY = range(3)


def box_powers(
    slc: np.ndarray,
    height_phase: np.ndarray,
    ramp: np.ndarray,
    height: np.ndarray,
    spacing: tuple[float, float],
    *,
    lean: float,
) -> np.ndarray:
    """Sums of |Σ z|² / Σ |z|² over boxes, which is 1 for white noise.

    ``ramp`` and ``height`` are the two parts in metres, and ``height_phase`` is each date's radians
    per metre. A metre of height takes ``lean`` off the ramp. A box does not count for a part that
    is NaN in it.
    """
    amplitude = np.abs(slc)
    power = (amplitude**2).mean(axis=0)
    limit = np.percentile(power[power > 0], _BRIGHTEST) if power.any() else 1
    phasors = (
        slc / np.where(amplitude > 0, amplitude, 1) * np.sqrt(np.minimum(power / limit, 1))
    ).astype("c8")
    # Fields stay coherent from one date to the next. Buildings stand out of the DEM, so they add
    # up only between dates of like baseline.
    orders = (np.arange(len(slc)), np.argsort(height_phase, kind="stable"))
    found = np.zeros(POWER_SHAPE)
    for n, (order, metres) in enumerate(product(orders, _BOXES)):
        pairs = phasors[order[1:]] * phasors[order[:-1]].conj()
        rates = np.diff(height_phase[order]).astype("f4")[:, None]
        sides = np.clip(np.rint(metres / np.array(spacing)), _LEAST_PIXELS, ramp.shape).astype(int)
        boxes = _in_boxes(pairs, *sides)
        total = (np.abs(boxes) ** 2).sum(axis=-1)
        for k, part in enumerate((ramp, ramp + (1 - lean) * height, height)):
            own = _in_boxes(part, *sides)
            own = np.nan_to_num(own - own.mean(axis=-1, keepdims=True)).astype("f4")
            tells = (np.abs(rates) * own.std(axis=-1) > _TELLING_PHASE) & (total > 0)
            pair, box = np.nonzero(tells)
            phase, values = rates[pair] * own[box], boxes[tells]
            even, odd = ((values * wave(phase)).sum(axis=-1) for wave in (np.cos, np.sin))
            sums = np.array([values.sum(axis=-1), even - 1j * odd, even + 1j * odd])
            found[n, k] = *(np.abs(sums) ** 2 / total[tells]).sum(axis=-1), pair.size
    return found


def _in_boxes(values: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """Images as (..., boxes, pixels)."""
    *others, height, width = values.shape
    down, across = height // rows, width // columns
    whole = values[..., : down * rows, : across * columns]
    whole = whole.reshape(*others, down, rows, across, columns).swapaxes(-3, -2)
    return whole.reshape(*others, down * across, rows * columns)


def leftover_scores(powers: np.ndarray) -> np.ndarray:
    """For each part of the phase, the standard deviations by which it is present.

    Either sign counts, as the baselines or the columns may be reversed. The other sign gives the
    power of the noise, which is above 1 in oversampled images.
    """
    count = powers[..., 3]
    as_it_is, *turned = np.moveaxis(powers[..., :3], -1, 0) / count.clip(1)
    best, noise = np.maximum(*turned), np.minimum(*turned).clip(1)
    score = (best - noise - _GAIN * (as_it_is - noise).clip(0)) / noise * np.sqrt(count / 2)
    return np.where(count >= _LEAST_BOXES, score, -np.inf).max(axis=0)


def leftover(powers: np.ndarray) -> Leftover:
    """The verdict on the summed `box_powers` of some samples."""
    if (scores := leftover_scores(powers)).max() < _SIGNIFICANT:
        return Leftover.NOTHING
    return Leftover.TOPOGRAPHY if scores.argmax() == 2 else Leftover.FLAT_EARTH
