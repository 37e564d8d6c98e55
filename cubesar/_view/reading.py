"""Reading just the pixels of a cube that a picture shows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import ceil, sqrt
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from cubesar._cubes.doubts import is_measured
from cubesar._cubes.ground import image_dims, pixel_spacing

# Points are thinned within this many areas a side.
_AREAS = 64
# Steps of the plastic number's sequence, which spreads any share of a lattice evenly.
_SCATTER = np.array([0.7548776662466927, 0.5698402909980532])


@dataclass(frozen=True)
class Points:
    """Some ``pixels``, shaped (2, n), out of a ``total``."""

    pixels: np.ndarray
    total: int

    @property
    def is_thinned(self) -> bool:
        """Whether any were left out."""
        return self.pixels.shape[1] < self.total


def image_shape(cube: xr.Dataset) -> tuple[int, int]:
    """Rows and columns."""
    down, across = image_dims(cube)
    return cube.sizes[down], cube.sizes[across]


def as_image(cube: xr.Dataset, values: xr.DataArray) -> xr.Variable:
    """A variable with the cube's two image dimensions last, whichever of them it had."""
    dims = image_dims(cube)
    leading = {dim: size for dim, size in values.sizes.items() if dim not in dims}
    sizes = leading | dict(zip(dims, image_shape(cube), strict=True))
    return values.variable.to_base_variable().set_dims(sizes)


def pick(cube: xr.Dataset, pixels: np.ndarray, *variables: xr.DataArray) -> list[np.ndarray]:
    """Each variable at the pixels, which become its last axis."""
    at = {dim: xr.Variable("point", x) for dim, x in zip(image_dims(cube), pixels, strict=True)}
    picked = (as_image(cube, x).isel(at).transpose(..., "point").data for x in variables)
    return list(dask.compute(*picked))


def strides(cube: xr.Dataset, most: int) -> dict[str, slice]:
    """What leaves about so many pixels at most, as square on the ground as can be."""
    shape, (dy, dx) = image_shape(cube), pixel_spacing(cube)
    down = int(np.clip(round(sqrt(shape[0] * shape[1] / most * dx / dy)), 1, shape[0]))
    down = max(down, ceil(shape[0] / most))
    across = ceil(shape[1] / (most // ceil(shape[0] / down)))
    steps = zip(image_dims(cube), (down, across), strict=True)
    return {dim: slice(None, None, step) for dim, step in steps}


def thin_points(cube: xr.Dataset, values: xr.DataArray, most: int, largest: int = 0) -> Points:
    """At most so many of the pixels with a value, among them the ``largest`` in magnitude.

    Only crowded areas lose points.
    """
    image = da.asarray(as_image(cube, values).data)
    counts = np.sum(_by_block(partial(_count, image.shape), image), axis=0)
    total, share = int(counts.sum()), np.ones(counts.size)
    if total > most:
        # The quota that, given to every area, adds up to what may be kept.
        rising = np.sort(np.append(0, counts))
        kept = np.cumsum(rising) + rising * np.arange(rising.size)[::-1]
        share = np.interp(0.98 * (most - largest), kept, rising) / counts.clip(1)
    parts = _by_block(partial(_choose, image.shape, share, largest), image)
    even, extreme, size = (np.concatenate(x, axis=-1) for x in zip(*parts, strict=True))
    if total > most:
        even = np.sort(even)[_spread(even.size, most - largest)]
    index = np.union1d(even, extreme[np.lexsort((extreme, -size))[:largest]])
    return Points(np.array(np.divmod(index, image.shape[1])), total)


def amount_of_motion(result: xr.Dataset) -> xr.DataArray:
    """An image that is largest in magnitude where the ground moves most, and NaN off points."""
    if "velocity" in result:
        return result["velocity"]
    if "up_velocity" in result:
        # East is unknown under the vertical assumption, and a cell may have a series alone.
        speed = (
            result["east_velocity"].fillna(0) ** 2 + result["up_velocity"].fillna(0) ** 2
        ) ** 0.5
        return speed.where(is_measured(result))
    return (result["east"].isel(time=-1) ** 2 + result["up"].isel(time=-1) ** 2) ** 0.5


def better_half(result: xr.Dataset) -> xr.DataArray:
    """The velocity of the more coherent points. The fastest of all is often a false one."""
    if result.attrs.get("method") == "sbas":
        # Its coherence is of another kind, and varies by region.
        return result["velocity"]
    coherence = result["temporal_coherence"].where(result["is_ps"])
    sample = pick(result, thin_points(result, coherence, 2000).pixels, coherence)[0]
    return result["velocity"].where(coherence >= (np.median(sample) if sample.size else 0))


def _spread(size: int, most: int) -> np.ndarray:
    return np.linspace(0, size, min(size, most), endpoint=False).astype(int)


def _by_block(function: Callable[..., Any], image: da.Array) -> tuple[Any, ...]:
    starts = [np.cumsum((0, *sizes)) for sizes in image.chunks]
    return dask.compute(
        *(
            dask.delayed(function)(block, np.array([[starts[0][row]], [starts[1][column]]]))
            for (row, column), block in np.ndenumerate(image.to_delayed())
        )
    )


def _area(shape: tuple[int, int], pixels: np.ndarray) -> np.ndarray:
    return pixels[0] * _AREAS // shape[0] * _AREAS + pixels[1] * _AREAS // shape[1]


def _count(shape: tuple[int, int], block: np.ndarray, corner: np.ndarray) -> np.ndarray:
    return np.bincount(_area(shape, corner + np.nonzero(np.isfinite(block))), minlength=_AREAS**2)


def _choose(
    shape: tuple[int, int], share: np.ndarray, largest: int, block: np.ndarray, corner: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    known = np.isfinite(block)
    pixels, size = corner + np.nonzero(known), np.abs(block[known])
    index, top = pixels[0] * shape[1] + pixels[1], np.argsort(-size, kind="stable")[:largest]
    draw = (_SCATTER[0] * pixels[0] + _SCATTER[1] * pixels[1]) % 1
    return index[draw < share[_area(shape, pixels)]], index[top], size[top]
