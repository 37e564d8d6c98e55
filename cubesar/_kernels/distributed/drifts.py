"""How the pixels of a window drift against the phases that were linked from them all.

A plane in their rates is a fringe that is left. A core that drifts beside that plane lies on other
ground than most of the window, however alike their amplitudes are.
"""

import numpy as np

from cubesar._kernels.core.compiled import compiled
from cubesar._kernels.distributed.boxes import Box
from cubesar._kernels.distributed.ministacks import Chain

# Every window is tested, so a drift counts only from so many deviations on.
# A window with a fringe may lie on a border, and its core is judged more strictly.
_DEVIATIONS, _STRICT_DEVIATIONS = 4.0, 2.5


@compiled
def drifts(
    chain: Chain, places: np.ndarray, core: Box, has_fringe: bool
) -> tuple[float, float, bool]:
    """Radians per day by row and by column, or zeros if noise; and whether the core stands apart.

    ``places`` are the rows and columns of the window's pixels.
    """
    power, drift, count = chain.power, chain.drift, chain.power.size
    total = mean = row = column = 0.0
    for i in range(count):
        total, mean = total + power[i], mean + drift[i]
        row, column = row + power[i] * places[0, i], column + power[i] * places[1, i]
    mean, row, column = mean / total, row / total, column / total
    yy = xx = 1e-9 * total
    yx = along_y = along_x = squares = of_core = in_core = 0.0
    for i in range(count):
        y, x, left = places[0, i] - row, places[1, i] - column, drift[i] - mean * power[i]
        yy, yx, xx = yy + power[i] * y * y, yx + power[i] * y * x, xx + power[i] * x * x
        along_y, along_x = along_y + left * y, along_x + left * x
        squares += left * left
        if core.top <= places[0, i] < core.bottom and core.left <= places[1, i] < core.right:
            of_core, in_core = of_core + left, in_core + power[i]
    # A pixel's drift has a variance in proportion to its power, and close pixels share theirs.
    variance = squares / total * count / chain.looks
    by_row = (xx * along_y - yx * along_x) / (yy * xx - yx * yx)
    by_column = (yy * along_x - yx * along_y) / (yy * xx - yx * yx)
    is_tilted = by_row * along_y + by_column * along_x > _DEVIATIONS**2 * variance
    limit = (_STRICT_DEVIATIONS if has_fringe or is_tilted else _DEVIATIONS) ** 2 * variance
    return by_row * is_tilted, by_column * is_tilted, of_core**2 > limit * in_core
