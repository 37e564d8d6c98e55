"""The points of a finished result that a user names as its new reference."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from cubesar._cubes.doubts import flags_of, is_measured
from cubesar._cubes.ground import distance_from, image_dims, pixel_spacing
from cubesar._cubes.origin import is_temporary
from cubesar._cubes.windows import within
from cubesar._errors import CubesarError

# Metres. As for a plot of a series: a position read off a map is seldom on the point itself.
_NEARBY = 300.0


def reference_points(
    result: xr.Dataset,
    pixel: Sequence[int] | None,
    position: Sequence[float] | None,
    radius: float | None,
    bounds: Sequence[float] | None,
) -> np.ndarray:
    """Their rows and columns, shaped (2, n), the most central first. Trusted ones are preferred."""
    if sum(x is not None for x in (pixel, position, bounds)) != 1 or (
        bounds is not None and radius
    ):
        raise CubesarError(
            "Give one of pixel, position and bounds. A radius goes with the first two."
        )
    if radius is not None and not radius > 0:
        raise CubesarError(f"The radius must be a positive number of metres, not {radius}.")
    measured, flags = is_measured(result).values == 1, flags_of(result).values
    if bounds is not None:
        distance, reach = np.where(within(result, bounds).values, 0, np.inf), 0.0
    else:
        distance = _distance(result, pixel, position)
        reach = radius or (0.0 if pixel is not None else max(_NEARBY, *pixel_spacing(result)))
    near = measured & (distance <= reach)
    lasting = measured & ~is_temporary(result).set_dims(image_dims(result)).values
    if near.any() and not (near & lasting).any():
        raise CubesarError(
            "A scatterer that exists on only some dates cannot be the reference. "
            + _nearest(distance, lasting)
        )
    if not (near := near & lasting).any():
        raise CubesarError(f"No point lies at the new reference. {_nearest(distance, lasting)}")
    found = np.array(np.nonzero(near & (flags == flags[near].min())))
    if bounds is None and radius is None:
        return found[:, [distance[*found].argmin()]]
    apart = (found - found.mean(axis=1, keepdims=True)).T * pixel_spacing(result)
    return found[:, np.argsort(np.linalg.norm(apart, axis=1), kind="stable")]


def _distance(
    result: xr.Dataset, pixel: Sequence[int] | None, position: Sequence[float] | None
) -> np.ndarray:
    sizes = {dim: result.sizes[dim] for dim in image_dims(result)}
    if position is not None:
        if len(position) != 2 or not abs(position[0]) <= 90:
            raise CubesarError(f"The position {tuple(position)} must be latitude, then longitude.")
        metres = distance_from(result, *position).variable.set_dims(sizes).values
        return np.nan_to_num(metres, nan=np.inf)
    shape = tuple(sizes.values())
    pixel = None if pixel is None else tuple(round(x) for x in pixel)
    if (
        pixel is None
        or len(pixel) != 2
        or not (np.array(pixel) >= 0).all()
        or (pixel >= np.array(shape)).any()
    ):
        raise CubesarError(f"{pixel} is no row and column of {shape[0]} × {shape[1]} pixels.")
    down, across = (
        (np.arange(size) - at) * step
        for size, at, step in zip(shape, pixel, pixel_spacing(result), strict=True)
    )
    return np.hypot(down[:, None], across)


def _nearest(distance: np.ndarray, measured: np.ndarray) -> str:
    distance = np.where(measured, distance, np.inf)
    if not np.isfinite(metres := distance.min()):
        return "Choose another area."
    row, column = divmod(int(distance.argmin()), distance.shape[1])
    return f"The nearest is at row {row}, column {column}, {metres:,.0f} m away."
