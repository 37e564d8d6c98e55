"""The rate at which the passing part of a window's echo turns, from it and the windows around.

One window tells that rate only roughly from a short stack, and its error would go into the
velocity. So each window is drawn towards the mean of its cell, as far as they all agree, and that
mean towards zero, as far as it may be noise.
"""

import numpy as np

# The cell's mean counts from so many deviations on.
_DEVIATIONS = 2.0
# Windows differ if their squares are over this many times what noise gives.
_EXCESS = 1.5
# The share of a correction by which it may err, where the passing part is not one exponential.
_MODEL_ERROR = 0.3


def fading_rates(
    score: np.ndarray, information: np.ndarray, prior: np.ndarray, cell: np.ndarray, overlap: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each window's rate, and its doubt. So many windows, the ``overlap``, share each pixel.

    The doubt is what the window's own data leave, since the next field may fade otherwise.
    """

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values)[cell]

    score, information, prior = (x.astype(float) for x in (score, information, prior))
    known, weight = information > 0, total(information) + 1e-30
    mean = total(score) / weight
    squares = total((score - information * mean) ** 2 / np.where(known, information, np.inf))
    spread = (squares - _EXCESS * total(known)).clip(0) / weight
    mean *= (1 - _DEVIATIONS**2 * overlap / (mean**2 * weight + 1e-30)).clip(0)
    rate = mean + (score - information * mean) * spread / (1 + information * spread)
    rate *= information / (information + prior)
    return rate, np.sqrt(1 / (information + prior) + (_MODEL_ERROR * rate) ** 2)
