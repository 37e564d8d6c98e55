"""Phase linking: one series for each stride of ground that is coherent only on average."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from cubesar._blocks.layout import Layout
from cubesar._blocks.mapping import Halo, Tile, map_tiles
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.stack import as_stack
from cubesar._cubes.variables import describe, require
from cubesar._errors import CubesarError
from cubesar._kernels.core.grids import interpolate
from cubesar._kernels.core.phase import DAYS_PER_YEAR
from cubesar._kernels.core.phase_model import PhaseModel
from cubesar._kernels.core.records import variable_names
from cubesar._kernels.distributed.joining import Distributed, LinkedSeries
from cubesar._kernels.distributed.linked_pixels import (
    BrightPixels,
    Grids,
    LinkedPixels,
    Linker,
    halo_for,
    link_block,
)
from cubesar._kernels.selection.pixel_search import ExpectedPhase, Images
from cubesar._stages.context import Context, with_pixels
from cubesar._stages.points.reference import wanted_pixel

_LINKED = variable_names(LinkedPixels, BrightPixels)
# A point is compared with the linked pixels of the strides next to its own.
LINKED_HALO: Halo = {"stride": (1, 1)}


def link_phases(
    stack: xr.Dataset, settings: SettingsLike = None, *, field: xr.Dataset | None = None
) -> xr.Dataset:
    """Estimate the phase of distributed scatterers from all pairs of their homogeneous neighbours.

    Parameters
    ----------
    stack
        A stack of two dates or more.
    settings
        Give every stage the same settings. The section ``linking`` has the window and the stride.
    field
        The output of `krige_field`. Its atmosphere and motion are taken out before pixels are
        averaged, and put back afterwards. Without it, only a steady fringe is.

    Returns
    -------
    xarray.Dataset
        Lazy, over ``stride_row`` and ``stride_column``, and NaN where the ground is not coherent.
        ``linked_phase`` is the wrapped phase of each date in radians, with an arbitrary constant,
        at the row and column ``linked_pixel``. ``linked_phase_std`` is its standard deviation
        against the mean of the dates, and ``linked_coherence`` the mean coherence of the pairs.
        ``linked_neighbours`` counts the homogeneous pixels, and ``linked_looks`` the independent
        ones. ``linked_velocity_std`` is what noise leaves in a velocity, ``linked_fading_bias``
        what was removed from it, and ``linked_fading_std`` the doubt of that, all in m/yr.
        ``is_bright``, on the stack's grid, marks the pixels that keep their own phase.
        `select_seeds` and `select_candidates` take this as ``linked``.

    Examples
    --------
    >>> import cubesar
    >>> stack, truth = cubesar.simulate("paper")
    >>> cubesar.link_phases(stack).linked_phase.dims
    ('time', 'stride_row', 'stride_column')
    """
    stack, settings = as_stack(stack), as_settings(settings)
    if stack.sizes["time"] < 2:
        raise CubesarError("Phase linking needs two dates or more; this stack has one.")
    if field is not None:
        require(field, "field_phase", "krige_field")
        return linked_on(field, stack, settings)
    start = xr.Dataset(
        {"wanted_pixel": wanted_pixel(stack, settings)},
        {"time": stack["time"].variable, "term": Context.of(stack, settings).term_names},
        {"wavelength": stack.attrs["wavelength"], "layout": Layout.plan(stack, settings).dumps()},
    )
    return linked_on(start, stack, settings)


def linked_on(cube: xr.Dataset, stack: xr.Dataset, settings: Settings) -> xr.Dataset:
    """As `link_phases`, in the layout of a cube and with any field that it has."""
    layout, context = Layout.of(cube), Context.of(cube, settings)
    linker = Linker(
        days=context.days,
        wavenumber=4 * np.pi / context.wavelength,
        window=layout.window,
        homogeneity=settings.linking.homogeneity,
        false_alarm=settings.linking.false_alarm,
    )
    pixels = halo_for(layout.window, layout.stride)
    down, across = (1 - (-reach // node) for reach, node in zip(pixels, layout.node, strict=True))
    halo: Halo = {"pixel": pixels, "node": (down, across)}
    found = map_tiles(partial(_link, linker), with_pixels(cube, stack), halo)
    return describe(found[_LINKED])


def with_linked(cube: xr.Dataset, linked: xr.Dataset | None) -> xr.Dataset:
    """The cube of a stage with the output of `link_phases`, if there is one."""
    if linked is None:
        return cube
    require(linked, "linked_phase", "link_phases")
    own, other = (replace(Layout.of(x), tile=(0, 0)) for x in (cube, linked))
    if own != other or not np.array_equal(cube["time"], linked["time"]):
        raise CubesarError(
            "These linked phases are of another stack, or of other settings. Give every stage "
            "the same."
        )
    return cube.assign({x: linked[x].variable for x in variable_names(LinkedSeries)})


def distributed(series: LinkedSeries, tile: Tile, model: PhaseModel) -> Distributed:
    """The linked pixels of a task's tile."""
    return Distributed(
        series=series,
        strides=tile.outer("stride"),
        block=tile.inner("pixel"),
        model=model,
        overlap=float(np.prod(tile.layout.window) / np.prod(tile.layout.stride)),
    )


def _link(
    linker: Linker,
    tile: Tile,
    *,
    images: Images,
    height: np.ndarray,
    field: ExpectedPhase | None,
    wanted_pixel: np.ndarray,
) -> tuple[LinkedPixels, BrightPixels]:
    grids = Grids(
        outer=tile.outer("pixel"),
        inner=tile.inner("pixel"),
        strides=tile.inner("stride"),
        cells=tile.inner("cell"),
    )
    known = _known_phase(field, height, linker, tile) if field else np.empty((0, 0, 0), np.float32)
    return link_block(images.masked(), grids, linker, known, wanted_pixel)


def _known_phase(
    field: ExpectedPhase, height: np.ndarray, linker: Linker, tile: Tile
) -> np.ndarray:
    """All of the field that varies across a window."""
    trend = (linker.wavenumber * linker.days / DAYS_PER_YEAR).astype(np.float32)[:, None, None]
    total = field.field_phase + field.guide_phase + trend * field.field_velocity
    phase = interpolate(total, tile.outer("node"), tile.outer("pixel"))
    if field.delay.stratification.any():
        phase += field.delay.phase(height.ravel()).reshape(phase.shape)
    return phase
