"""Lazy stacks with their truth."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._cubes.variables import describe
from cubesar._errors import CubesarError, suggest
from cubesar._kernels.core.compiled import one_blas_thread
from cubesar._simulate.downtown import DowntownDraw
from cubesar._simulate.draw import HEADING, Draw
from cubesar._simulate.hard_ground import HardGroundDraw
from cubesar._simulate.response import through_sensor
from cubesar._simulate.scenes import SCENES, acquisitions

# Noise is seeded per block, so the size of the blocks is part of what a seed means.
_BLOCK = 256
_DIMS = ("time", "azimuth", "range")


def simulate(
    scene: str, *, seed: int = 0, size: tuple[float, float] | None = None
) -> tuple[xr.Dataset, xr.Dataset]:
    """Draw a stack with known truth, lazily and at any size.

    Parameters
    ----------
    scene
        ``paper``, ``city``, ``sentinel``, ``event``, ``mountain`` or ``phoenix``. Or hard ground,
        where one scatterer lights several pixels: ``mine`` (a trough that sinks 25 cm), ``quake``
        (a fault that slips ±6 cm), ``basin`` (the edge of a bed that sinks 30 cm/yr), ``winter``
        (snow hides most scatterers), ``strait`` (two towns with water between them) or
        ``downtown`` (towers and a bridge that swell with the stack's ``temperature``).
    seed
        Each seed gives another draw.
    size
        Metres along azimuth and range, in place of the scene's own.

    Returns
    -------
    stack : xarray.Dataset
        Holds nothing that a real stack would not.
    truth : xarray.Dataset
        ``aps`` in radians, ``displacement`` and ``dem_error`` in metres, ``velocity`` in m/yr,
        and each pixel's signal-to-clutter ratio ``scr``. On hard ground that is the scatterer's
        own, and ``pixel_scr`` is what a pixel receives from all through the sensor's response. In
        ``winter`` and ``downtown``, ``is_present`` says on which dates each scatterer is there. The
        latter has ``thermal_dilation`` in m/K, which its ``velocity`` is free of.

    Examples
    --------
    >>> import cubesar
    >>> stack, truth = cubesar.simulate("city", size=(1020, 2900))
    >>> stack.slc.shape
    (66, 200, 100)
    """
    if (scene := str(scene).lower()) not in SCENES:
        raise CubesarError(f"There is no scene '{scene}'. {suggest(scene, SCENES)}")
    if seed < 0:
        raise CubesarError(f"The seed cannot be negative: {seed}.")
    kind = replace(SCENES[scene], extent=size or SCENES[scene].extent)
    counts = np.rint(np.divide(kind.extent, kind.spacing))
    if not (np.isfinite(counts) & (counts >= 2)).all():
        raise CubesarError(f"A size of {size} is not two pixels each way. Give it in metres.")
    geometry = acquisitions(kind, np.random.default_rng(seed))
    instance = kind, geometry, (int(counts[0]), int(counts[1])), seed
    hard = DowntownDraw if kind.structures else HardGroundDraw
    draw = hard(*instance, kind.history) if kind.history else Draw(*instance)
    rows, columns = (da.arange(count, chunks=_BLOCK) for count in draw.shape)

    def lazily(
        method: Callable[..., np.ndarray], dims: int, *cubes: xr.Variable, dtype: str = "f4"
    ) -> xr.Variable:
        data = da.blockwise(
            partial(_draw_block, method, dtype),
            "tyx"[-dims:],
            rows,
            "y",
            columns,
            "x",
            *(item for cube in cubes for item in (cube.data, "tyx")),
            align_arrays=False,
            token=method.__name__,
            new_axes={"t": geometry.time.size} if dims == 3 and not cubes else None,
            meta=np.empty((0,) * dims, dtype),
        )
        return xr.Variable(_DIMS[-dims:], data)

    aps, displacement = lazily(draw.aps, 3), lazily(draw.displacement, 3)
    stack = xr.Dataset(
        {
            "slc": lazily(draw.slc, 3, aps, displacement, dtype="c8"),
            "bperp": ("time", geometry.bperp),
            "slant_range": geometry.slant_range,
            "incidence": geometry.incidence,
            "heading": HEADING,
            "latitude": lazily(draw.latitude, 2, dtype="f8"),
            "longitude": lazily(draw.longitude, 2, dtype="f8"),
        }
        | ({"height": lazily(draw.height, 2)} if kind.relief else {}),
        {"time": geometry.time},
        {
            "title": f"Simulated scene '{scene}', seed {seed}",
            "wavelength": geometry.wavelength,
            "azimuth_spacing": float(kind.spacing[0]),
            "range_spacing": float(kind.spacing[1]),
        },
    )
    slope = xr.Variable(
        "time", np.polyfit(draw.years, np.eye(geometry.time.size), 1)[0].astype("f4")
    )
    truth = xr.Dataset(
        {
            "aps": aps,
            "displacement": displacement,
            "velocity": (displacement * slope).sum("time"),
            "dem_error": lazily(draw.dem_error, 2),
            "scr": lazily(draw.scr, 2),
        },
        {"time": geometry.time},
        stack.attrs | {"title": f"Truth of scene '{scene}', seed {seed}"},
    )
    truth["scr"].attrs = {"long_name": "signal-to-clutter ratio", "units": "1"}
    if kind.history:
        stack["slc"].data = through_sensor(stack["slc"].data)
        received = through_sensor(truth["scr"].data, as_power=True)
        about = {"long_name": "signal-to-clutter ratio after the sensor's response", "units": "1"}
        truth["pixel_scr"] = (_DIMS[1:], received, about)
    if isinstance(draw, DowntownDraw):
        stack["temperature"] = "time", draw.temperature
        truth["thermal_dilation"] = dilation = lazily(draw.thermal_dilation, 2)
        truth["velocity"] -= dilation * np.float32(slope.values @ draw.temperature)
    if kind.snow or kind.structures:
        truth["is_present"] = lazily(draw.is_present, 3, dtype="?")
        truth["is_present"].attrs = {"long_name": "a scatterer is there", "units": "1"}
    return describe(stack), describe(truth)


def _draw_block(method: Callable[..., np.ndarray], dtype: str, *blocks: np.ndarray) -> np.ndarray:
    with one_blas_thread():
        return method(*blocks).astype(dtype, copy=False)
