"""Finding the reference pixel: the user's, or else the best."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.mapping import Arrays, Tile, map_districts, map_scene
from cubesar._cubes.ground import METRES_PER_DEGREE, crs_of, image_dims, pixel_spacing
from cubesar._cubes.settings import Settings
from cubesar._errors import CubesarError
from cubesar._kernels.core.grids import flat, scatter
from cubesar._kernels.network.anchors import anchor_motion, best_anchor, wanted_anchor
from cubesar._kernels.selection.pixel_search import stratified_phase
from cubesar._stages.context import Context

_SERIES = ("cell_series", "cell_height", "anchor_offset", "stratification", "mean_height")
_TRAITS = (*_SERIES, "anchor_height", "control_variance", "height_phase")
_CHOICE = (
    *(f"anchor_{x}" for x in ("traits", "pixel", "noise", "height", "merit")),
    "wanted_pixel",
)
_CHOSEN = tuple(f"reference_{part}" for part in ("pixel", "noise", "height"))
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
    kernel = partial(_anchor_traits, Context.of(network, settings))
    cube = map_districts(kernel, network, _TRAITS, ["anchor_traits"])
    cube = map_scene(partial(_choose_reference, final, box), cube, _CHOICE, _CHOSEN)
    cube = map_districts(_series_if_here, cube, (*_SERIES, "reference_pixel"), ["district_series"])
    cube["reference_series"] = cube["district_series"].sum(["district_row", "district_column"])
    return cube.drop_vars(["anchor_traits", "district_series"])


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


def _anchor_series(arrays: Arrays, index: np.ndarray) -> np.ndarray:
    series, offset, height = (
        flat(arrays[x])[..., index] for x in ("cell_series", "anchor_offset", "cell_height")
    )
    return series + offset + stratified_phase(arrays, height)


def _anchor_traits(context: Context, arrays: Arrays, tile: Tile) -> Arrays:
    tied = np.flatnonzero(np.isfinite(arrays["cell_series"][0]))
    level = _anchor_series(arrays, tied) - stratified_phase(
        arrays, arrays["anchor_height"].ravel()[tied]
    )
    variance = flat(arrays["control_variance"])[:, tied].mean(axis=0)
    traits = np.array([*anchor_motion(level, context.model(arrays)), variance])
    return {"anchor_traits": scatter(traits, tied, tile.inner("cell"), np.nan)}


def _choose_reference(final: bool, box: tuple[int, int], arrays: Arrays, tile: Tile) -> Arrays:
    cells, tied = tile.inner("cell"), np.flatnonzero(np.isfinite(arrays["anchor_traits"][-1]))
    traits, pixels, noise, height, merit = (flat(arrays[name])[..., tied] for name in _CHOICE[:-1])
    if np.isnan(arrays["wanted_pixel"]).any():
        velocity, wander, variance = traits
        best = best_anchor(velocity, wander, variance, cells.metres(pixels), merit)
    else:
        best = wanted_anchor(pixels, merit, np.inf if final else cells.width, np.array(box))
    return dict(zip(_CHOSEN, (pixels[:, best], noise[best], height[best]), strict=True))


def _series_if_here(arrays: Arrays, tile: Tile) -> Arrays:
    cells, pixel = tile.inner("cell"), arrays["reference_pixel"][:, None]
    series = _anchor_series(arrays, cells.containing(pixel[:, cells.holds(pixel)]))
    return {"district_series": series.sum(axis=1)[:, None, None]}
