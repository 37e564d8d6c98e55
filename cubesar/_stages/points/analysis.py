"""Questions put to a finished result, of any method."""

from collections.abc import Callable, Sequence
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._cubes.ground import image_dims, is_reference
from cubesar._cubes.origin import at_origin
from cubesar._cubes.settings import Settings
from cubesar._cubes.stack import MIN_DATES
from cubesar._cubes.variables import describe, require
from cubesar._errors import CubesarError
from cubesar._kernels.atmosphere.separation import STEP_FALSE_ALARM, Evidence, separate_band
from cubesar._kernels.core.compiled import one_blas_thread
from cubesar._kernels.core.phase import DAYS_PER_YEAR
from cubesar._kernels.core.phase_model import PhaseModel
from cubesar._kernels.deformation.date_subsets import (
    random_subsets,
    unwrapping_success,
    velocity_spread,
)
from cubesar._kernels.deformation.motion import MotionBasis
from cubesar._kernels.deformation.steps import StepTest
from cubesar._stages.atmosphere.correction import relative_screens, screen_at_reference
from cubesar._stages.context import Context, Sensitivities, height_phase

# Each trial of the unwrapping is a search of every point, so there are fewer.
_UNWRAPPING_TRIALS = 20

PointKernel = Callable[[np.ndarray, PhaseModel], np.ndarray]


def decompose(result: xr.Dataset) -> xr.Dataset:
    """Split each point's phase, less its DEM error, into its parts.

    Parameters
    ----------
    result
        The result of any method.

    Returns
    -------
    xarray.Dataset
        Lazy, in metres towards the sensor, relative to the reference pixel and the first date:
        ``linear_motion``, ``nonlinear_motion`` (what the point's own series supports) and
        ``noise``, which add up to ``displacement``; and the ``atmosphere`` that was removed.
        Points that lack a date have no nonlinear motion or noise.
    """
    context = _context(result)
    data = _map_points(partial(_noise, context.events), result, context, context.days.size)
    displacement = result["displacement"].transpose("time", ...)
    noise = displacement.copy(data=data)
    years = xr.Variable("time", context.days / DAYS_PER_YEAR)
    since = years - at_origin(result, years)
    linear = (result["velocity"] * since).where(displacement.notnull()).transpose("time", ...)
    delay = result["aps"] - result["aps"].where(is_reference(result)).sum(image_dims(result))
    if "is_reference" in result:
        delay = result["aps"].copy(data=relative_screens(result, screen_at_reference(result)).data)
    delay = (delay - delay.isel(time=0, drop=True)) * context.wavelength / (4 * np.pi)
    parts = {
        "linear_motion": linear,
        "nonlinear_motion": displacement - linear - noise,
        "noise": noise,
        "atmosphere": delay.where(result["is_ps"]),
    }
    return describe(xr.Dataset({name: part.drop_attrs(deep=False) for name, part in parts.items()}))


def stack_size_study(
    result: xr.Dataset, sizes: Sequence[int], *, subsets: int = 1000, seed: int = 0
) -> xr.Dataset:
    """Have I enough scenes? Measure each point again from random subsets of its dates.

    Every subset keeps the first and the last date. The screens stay those of the whole stack, and
    subsets overlap, so the spread falls to zero at the full size: it shows how much the choice of
    dates matters, and is not an error bar.

    Parameters
    ----------
    result
        The result of any method.
    sizes
        Numbers of dates. A single-reference stack has one interferogram fewer.
    subsets
        How many subsets of each size give the spread. The first 20 are also unwrapped again.
    seed
        For the choice of subsets.

    Returns
    -------
    xarray.Dataset
        Lazy, for each ``size`` and each point that has all dates: ``velocity_spread`` in m/yr, and
        ``unwrapping_success``, the share of subsets in which the search finds the same solution.
    """
    context = _context(result)
    if not len(sizes) or not all(MIN_DATES <= size <= context.days.size for size in sizes):
        raise CubesarError(
            f"Sizes must be from {MIN_DATES} to {context.days.size} dates, not {sizes}."
        )
    if subsets < 2:
        raise CubesarError(f"A spread needs at least two subsets, not {subsets}.")
    chosen = [random_subsets(context.days.size, size, subsets, seed) for size in sizes]
    dims = ("size", *image_dims(result))
    study = {
        "velocity_spread": (
            dims,
            _map_points(partial(_spread, chosen), result, context, len(sizes)),
        ),
        "unwrapping_success": (
            dims,
            _map_points(partial(_success, chosen), result, context, len(sizes)),
        ),
    }
    return describe(xr.Dataset(study, {**result["velocity"].coords, "size": list(sizes)}))


def _context(result: xr.Dataset) -> Context:
    require(result, "displacement", "hiraps")
    return Context.of(result, Settings.model_validate_json(result.attrs.get("settings", "{}")))


def _map_points(kernel: PointKernel, result: xr.Dataset, context: Context, layers: int) -> da.Array:
    displacement = result["displacement"].transpose("time", *image_dims(result)).chunk(time=-1)
    return da.blockwise(
        partial(_on_points, kernel, context),
        "kyx",
        displacement.data,
        "tyx",
        height_phase(result).chunk(-1).data,
        "t",
        new_axes={"k": layers},
        concatenate=True,
        meta=np.empty((0, 0, 0), np.float32),
    )


def _on_points(
    kernel: PointKernel, context: Context, block: np.ndarray, phase: np.ndarray
) -> np.ndarray:
    whole, model = np.isfinite(block).all(axis=0), context.model(Sensitivities(height_phase=phase))
    with one_blas_thread():
        values = kernel(np.ascontiguousarray(block[:, whole] * model.wavenumber, np.float32), model)
    layers = np.full((len(values), *whole.shape), np.nan, np.float32)
    layers[:, whole] = values
    return layers


def _noise(events: np.ndarray, series: np.ndarray, model: PhaseModel) -> np.ndarray:
    test = StepTest(MotionBasis(model, np.ones(len(series)), events), STEP_FALSE_ALARM)
    noise = separate_band(series, test, Evidence(np.zeros(series.shape, bool)))[0]
    return (noise - noise[0]) / model.wavenumber


def _spread(chosen: list[np.ndarray], series: np.ndarray, model: PhaseModel) -> np.ndarray:
    residual = model.fit(series)[1]
    return np.array([velocity_spread(residual, model, subsets) for subsets in chosen])


def _success(chosen: list[np.ndarray], series: np.ndarray, model: PhaseModel) -> np.ndarray:
    residual = model.fit(series)[1]
    return np.array([unwrapping_success(residual, model, x[:_UNWRAPPING_TRIALS]) for x in chosen])
