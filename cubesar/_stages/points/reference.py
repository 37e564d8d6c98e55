"""Finding the reference pixel: the user's, or else the best."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.mapping import Tile, map_districts, map_scene
from cubesar._blocks.tasks import as_task
from cubesar._cubes.ground import (
    distance_from,
    image_dims,
    pixel_spacing,
    position_on_map,
)
from cubesar._cubes.settings import Settings
from cubesar._errors import CubesarError
from cubesar._kernels.atmosphere.stratification import StratifiedDelay
from cubesar._kernels.core.grids import Patch, flat, scatter
from cubesar._kernels.core.records import Record, variable_names
from cubesar._kernels.network.anchors import anchor_motion, best_anchor, wanted_anchor
from cubesar._kernels.selection.pooling import Anchors
from cubesar._stages.context import Context, Sensitivities
from cubesar._stages.points.verification import check_continuity

# A position farther than this many pixels from any pixel is outside the scene. Slopes that face
# away from the radar spread its pixels wider than their nominal spacing.
_OUTSIDE_PIXELS = 3


class AnchorSeries(Record):
    """What makes up the phase of each cell's anchor."""

    cell_series: np.ndarray
    cell_dilation: np.ndarray
    cell_height: np.ndarray
    anchor_offset: np.ndarray
    delay: StratifiedDelay

    def at(self, cells: np.ndarray) -> np.ndarray:
        """The unwrapped phase of these cells' anchors, with all delays."""
        series = flat(self.cell_series)[:, cells] + flat(self.anchor_offset)[:, cells]
        series += flat(self.cell_dilation)[:, cells]
        return series + self.delay.phase(flat(self.cell_height)[cells])


class AnchorMotion(Record):
    """How each anchor moves, and how sure that is."""

    anchor_velocity: np.ndarray
    anchor_wander: np.ndarray
    anchor_variance: np.ndarray
    anchor_doubt: np.ndarray


class _Chosen(Record):
    reference_pixel: np.ndarray
    reference_noise: np.ndarray
    reference_height: np.ndarray
    reference_doubt: np.ndarray
    reference_tie: np.ndarray


class _SeriesIfHere(Record):
    district_series: np.ndarray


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
    subject = f"The reference at latitude {wanted.latitude}, longitude {wanted.longitude}"
    if dims == ("y", "x"):
        return xr.Variable("axis", _map_pixel(stack, wanted.latitude, wanted.longitude, subject))
    if not {"latitude", "longitude"} <= set(stack.variables):
        raise CubesarError(f"{subject} cannot be found: the stack has no latitude and longitude.")
    positions = {name: stack[name].variable.chunk() for name in ("latitude", "longitude")}
    distance = distance_from(stack.assign(positions), wanted.latitude, wanted.longitude).variable
    known = distance.where(abs(positions["latitude"]) <= 90, np.inf).fillna(np.inf)
    metres = known.set_dims(dict(zip(dims, shape, strict=True))).data
    limit = _OUTSIDE_PIXELS * max(pixel_spacing(stack))
    task = partial(_nearest_pixel, shape, limit, subject)
    return xr.Variable("axis", as_task(task, (2,), float, metres.argmin(), metres.min()))


def refuse_per_cluster(settings: Settings) -> None:
    """For the methods that unwrap pairs, and so have no series on ground that is not tied."""
    if settings.reference.per_cluster:
        raise CubesarError(
            "reference.per_cluster is for the methods hiraps, ps, ipta and psds. With SBAS, run "
            "each region on its own, with the reference inside it."
        )


def choose_reference(
    network: xr.Dataset, settings: Settings, final: bool = True, box: tuple[int, int] = (1, 1)
) -> xr.Dataset:
    """Add the reference to a network. Before the ``final`` one, refuse only what is surely bad.

    A network of pairs has a ``box``: how many of the user's pixels each pixel here holds.
    """
    context = Context.of(network, settings)
    cube = (
        check_continuity(network, context)
        if final
        else network.assign(node_doubt=network["guide_doubt"])
    )
    return _with_reference(cube, context, final, box)


def settle_reference(screens: xr.Dataset, settings: Settings, box: tuple[int, int]) -> xr.Dataset:
    """Choose the reference anew, now off the ground whose motion may have gone into the screens."""
    context = Context.of(screens, settings)
    cube = screens if "reference_pixel" in screens else check_continuity(screens, context)
    either = cube.assign(node_doubt=cube["node_doubt"] | cube["screen_doubt"])
    return _with_reference(either, context, True, box).assign(node_doubt=cube["node_doubt"])


def _with_reference(
    network: xr.Dataset, context: Context, final: bool, box: tuple[int, int]
) -> xr.Dataset:
    cube = with_anchor_motion(network, context)
    cube = map_districts(_series_if_here, map_scene(partial(_choose_reference, final, box), cube))
    cube["reference_series"] = cube["district_series"].sum(["district_row", "district_column"])
    return cube.drop_vars(variable_names(AnchorMotion, _SeriesIfHere))


def with_anchor_motion(network: xr.Dataset, context: Context) -> xr.Dataset:
    """Add the variables of `AnchorMotion`."""
    return map_districts(partial(_anchor_motion, context), network)


def quietest_anchor(anchors: Anchors, motion: AnchorMotion, among: np.ndarray, cells: Patch) -> int:
    """Which of the cells ``among``, given as flat indices, has the best reference."""
    if among.size == 1:
        return 0
    return best_anchor(
        flat(motion.anchor_velocity)[among],
        flat(motion.anchor_wander)[among],
        flat(motion.anchor_variance)[among],
        cells.metres(flat(anchors.anchor_pixel)[:, among]),
        flat(anchors.anchor_merit)[among],
    )


def _map_pixel(stack: xr.Dataset, latitude: float, longitude: float, subject: str) -> np.ndarray:
    y, x = position_on_map(stack, latitude, longitude)
    pixel = []
    for centres, value in ((stack["y"].values, y), (stack["x"].values, x)):
        pixel.append(np.abs(centres - value).argmin())
        if not abs(centres[pixel[-1]] - value) <= abs(centres[1] - centres[0]):
            raise CubesarError(f"{subject} lies outside the scene.")
    return np.array(pixel, float)


def _nearest_pixel(
    shape: tuple[int, ...], limit: float, subject: str, index: int, metres: float
) -> np.ndarray:
    if metres > limit:
        raise CubesarError(f"{subject} lies {metres / 1000:,.2f} km outside the scene.")
    return np.array(np.unravel_index(index, shape), float)


def _anchor_motion(
    context: Context,
    tile: Tile,
    *,
    series: AnchorSeries,
    anchor_height: np.ndarray,
    anchor_pixel: np.ndarray,
    control_variance: np.ndarray,
    node_doubt: np.ndarray,
    sensitivities: Sensitivities,
) -> AnchorMotion:
    tied, cells = np.flatnonzero(np.isfinite(series.cell_series[0])), tile.inner("cell")
    level = series.at(tied) - series.delay.phase(anchor_height.ravel()[tied])
    velocity, wander = anchor_motion(level, context.model(sensitivities))
    doubt = node_doubt.ravel()[tile.inner("node").containing(flat(anchor_pixel)[:, tied])]
    return AnchorMotion(
        anchor_doubt=scatter(doubt, tied, cells, False),
        anchor_velocity=scatter(velocity, tied, cells, np.nan),
        anchor_wander=scatter(wander, tied, cells, np.nan),
        anchor_variance=scatter(flat(control_variance)[:, tied].mean(axis=0), tied, cells, np.nan),
    )


def _choose_reference(
    final: bool,
    box: tuple[int, int],
    tile: Tile,
    *,
    anchors: Anchors,
    motion: AnchorMotion,
    cell_tie: np.ndarray,
    wanted_pixel: np.ndarray,
) -> _Chosen:
    cells, tied = tile.inner("cell"), np.isfinite(motion.anchor_variance)
    sure = tied & ~motion.anchor_doubt & (cell_tie == 0)
    if np.isnan(wanted_pixel).any() and sure.sum() >= 2:
        tied = sure
    pixels, merit = anchors.anchor_pixel[:, tied], anchors.anchor_merit[tied]
    if np.isnan(wanted_pixel).any():
        best = quietest_anchor(anchors, motion, np.flatnonzero(tied), cells)
    else:
        best = wanted_anchor(pixels, merit, np.inf if final else cells.width, np.array(box))
    return _Chosen(
        reference_pixel=pixels[:, best],
        reference_noise=anchors.anchor_noise[tied][best],
        reference_height=anchors.anchor_height[tied][best],
        reference_doubt=motion.anchor_doubt[tied][best],
        reference_tie=cell_tie[tied][best],
    )


def _series_if_here(
    tile: Tile, *, series: AnchorSeries, reference_pixel: np.ndarray
) -> _SeriesIfHere:
    cells, pixel = tile.inner("cell"), reference_pixel[:, None]
    here = series.at(cells.containing(pixel[:, cells.holds(pixel)]))
    return _SeriesIfHere(district_series=here.sum(axis=1)[:, None, None])
