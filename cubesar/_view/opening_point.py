"""The point that a plot or a page shows when the user has chosen none."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from cubesar._cubes.doubts import is_trusted
from cubesar._cubes.ground import pixel_spacing
from cubesar._view.reading import amount_of_motion, better_half, pick, thin_points

# The fastest points, with as many others in case that all those stand alone; and the points that
# may vouch for them.
_FASTEST, _MOST_WITNESSES = 2000, 200_000
# Points vouch by squares of so many metres, from beyond 1.5 squares. One scatterer's side lobes
# and the pixels of one multilooked box then cannot vouch for each other.
_SQUARE, _APART = 50.0, 1.5
# Of the nearest squares, at most nine are too close.
_NEIGHBOURS, _TOO_CLOSE = 8, 9
# So many of the neighbours must lie within this share of a point's motion. Their median alone would
# agree by chance with some of the many fast points of a noisy result. At the centre of a bowl with
# σ of 150 m, the ground 120 m away moves 27 % less.
_MAJORITY, _TOLERANCE = 0.75, 0.3


def opening_point(result: xr.Dataset) -> tuple[int, int] | None:
    """The fastest of the more coherent points with no flag, and whose neighbours agree with it.

    Failing that, the one that differs least from its neighbours. None if all are flagged.
    """
    trusted = is_trusted(result)
    amount = better = amount_of_motion(result).where(trusted)
    if "is_ps" in result:
        better = better_half(result.assign(is_ps=trusted, velocity=amount))
    pixels = thin_points(result, better, 2 * _FASTEST, _FASTEST).pixels
    if not pixels.size:
        return None
    own = pick(result, pixels, amount)[0]
    around = pd.DataFrame(np.abs(_motion_around(result, amount, pixels).T - own))
    difference = around.quantile(_MAJORITY).to_numpy()
    agrees = difference <= _TOLERANCE * np.abs(own)
    best = np.where(agrees, np.abs(own), -np.nan_to_num(difference, nan=np.inf)).argmax()
    return int(pixels[0, best]), int(pixels[1, best])


def _motion_around(result: xr.Dataset, amount: xr.DataArray, pixels: np.ndarray) -> np.ndarray:
    """For each pixel, the medians of the nearest squares of points; NaN for those not used."""
    spacing = np.array(pixel_spacing(result))
    per_pixel = spacing / np.maximum(spacing, _SQUARE)
    witnesses = thin_points(result, amount, _MOST_WITNESSES).pixels
    table = pd.DataFrame(witnesses.T * per_pixel, columns=["y", "x"])
    table["motion"] = pick(result, witnesses, amount)[0]
    squares = table.groupby([table["y"] // 1, table["x"] // 1]).median()
    distance, nearest = KDTree(squares[["y", "x"]]).query(
        pixels.T * per_pixel, _NEIGHBOURS + _TOO_CLOSE
    )
    apart = np.isfinite(distance) & (distance > _APART)
    motion = squares["motion"].to_numpy().take(nearest, mode="clip")
    used = apart & (apart.cumsum(axis=1) <= _NEIGHBOURS)
    return np.where(used, motion, np.nan)
