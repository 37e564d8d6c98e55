"""Finding the reference pixel: the user's, or else the best."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._cubes.ground import METRES_PER_DEGREE, crs_of, image_dims, pixel_spacing
from cubesar._cubes.settings import Settings
from cubesar._errors import CubesarError
from cubesar._kernels.grids import flat
from cubesar._kernels.pixels import stratified_phase
from cubesar._kernels.reference import best_anchor, wanted_anchor
from cubesar._stages.context import Context
from cubesar._stages.mapping import Arrays, Tile, map_scene

_INPUTS = (
    *(f"anchor_{part}" for part in ("offset", "pixel", "noise", "height", "merit")),
    "cell_series",
    "cell_height",
    "control_variance",
    "height_phase",
    "mean_height",
    "stratification",
    "wanted_pixel",
)
_OUTPUTS = tuple(f"reference_{part}" for part in ("pixel", "series", "noise", "height"))
# A position farther than this many pixels from any pixel is outside the scene.
_OUTSIDE_PIXELS = 3


def wanted_pixel(stack: xr.Dataset, settings: Settings) -> xr.Variable:
    """The row and column that the user asked for, or NaN. Lazy only if coordinates must be read."""
    wanted, dims = settings.reference, image_dims(stack)
    shape = tuple(stack.sizes[dim] for dim in dims)
    if wanted.azimuth is not None and wanted.range is not None:
        if wanted.azimuth >= shape[0] or wanted.range >= shape[1]:
            raise CubesarError(
                f"The reference pixel (azimuth {wanted.azimuth}, range {wanted.range}) lies "
                f"outside the scene of {shape[0]} × {shape[1]} pixels."
            )
        return xr.Variable("axis", np.array([wanted.azimuth, wanted.range], float))
    if wanted.latitude is None or wanted.longitude is None:
        return xr.Variable("axis", np.full(2, np.nan))
    place = f"The reference at latitude {wanted.latitude}, longitude {wanted.longitude}"
    if dims == ("y", "x"):
        return xr.Variable("axis", _map_pixel(stack, wanted.latitude, wanted.longitude, place))
    if not {"latitude", "longitude"} <= set(stack.variables):
        raise CubesarError(f"{place} cannot be found: the stack has no latitude and longitude.")
    latitude, longitude = (stack[name].variable.chunk() for name in ("latitude", "longitude"))
    east = ((longitude - wanted.longitude + 180) % 360 - 180) * np.cos(np.radians(wanted.latitude))
    distance = np.hypot(latitude - wanted.latitude, east) * METRES_PER_DEGREE
    known = distance.where(abs(latitude) <= 90, np.inf).fillna(np.inf)
    metres = known.set_dims(dict(zip(dims, shape, strict=True))).data
    limit = _OUTSIDE_PIXELS * max(pixel_spacing(stack))
    pixel = da.blockwise(
        partial(_nearest_pixel, shape, limit, place),
        "a",
        *(metres.argmin(), "", metres.min(), ""),
        new_axes={"a": 2},
        meta=np.empty(0),
    )
    return xr.Variable("axis", pixel)


def choose_reference(
    network: xr.Dataset, settings: Settings, final: bool = True, box: tuple[int, int] = (1, 1)
) -> xr.Dataset:
    """Add the reference to a network. Before the ``final`` one, refuse only what is surely bad.

    ``box`` is how many of the user's pixels each pixel here holds.
    """
    kernel = partial(_choose_reference, Context.of(network, settings), final, box)
    return map_scene(kernel, network, _INPUTS, _OUTPUTS)


def _map_pixel(stack: xr.Dataset, latitude: float, longitude: float, place: str) -> np.ndarray:
    import pyproj

    to_map = pyproj.Transformer.from_crs("EPSG:4326", crs_of(stack), always_xy=True)
    x, y = to_map.transform((longitude + 180) % 360 - 180, latitude)
    pixel = []
    for centres, value in ((stack["y"].values, y), (stack["x"].values, x)):
        pixel.append(np.abs(centres - value).argmin())
        if not abs(centres[pixel[-1]] - value) <= abs(centres[1] - centres[0]):
            raise CubesarError(f"{place} lies outside the scene.")
    return np.array(pixel, float)


def _nearest_pixel(
    shape: tuple[int, ...], limit: float, place: str, index: int, metres: float
) -> np.ndarray:
    if metres > limit:
        raise CubesarError(f"{place} lies {metres / 1000:,.2f} km outside the scene.")
    return np.array(np.unravel_index(index, shape), float)


def _choose_reference(
    context: Context, final: bool, box: tuple[int, int], arrays: Arrays, tile: Tile
) -> Arrays:
    cells = tile.inner("cell")
    tied = np.flatnonzero(np.isfinite(arrays["cell_series"][0]))
    at = {name: flat(arrays[name])[..., tied] for name in _INPUTS if arrays[name].ndim > 1}
    series = at["cell_series"] + at["anchor_offset"] + stratified_phase(arrays, at["cell_height"])
    pixels, merit = at["anchor_pixel"], at["anchor_merit"]
    if np.isnan(arrays["wanted_pixel"]).any():
        level = series - stratified_phase(arrays, at["anchor_height"])
        variance = at["control_variance"].mean(axis=0)
        best = best_anchor(level, cells.metres(pixels), merit, variance, context.model(arrays))
    else:
        best = wanted_anchor(pixels, merit, np.inf if final else cells.width, np.array(box))
    return {
        "reference_pixel": pixels[:, best],
        "reference_series": series[:, best],
        "reference_noise": at["anchor_noise"][best],
        "reference_height": at["anchor_height"][best],
    }
