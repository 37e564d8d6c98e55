"""What every stage knows of a stack: its phase model, and its pixels as kernels take them."""

from dataclasses import dataclass

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.layout import Layout
from cubesar._blocks.mapping import Arrays
from cubesar._cubes.ground import image_dims
from cubesar._cubes.settings import Settings
from cubesar._cubes.stack import days_since_first
from cubesar._errors import CubesarError
from cubesar._kernels.core.phase import PhaseModel, short_pairs
from cubesar._kernels.temporal.arc_estimators import ArcEstimator, Weights
from cubesar._kernels.temporal.unwrapper import TemporalUnwrapper

PIXEL_INPUTS = ("slc", "mask", "height", "bperp", "phase_per_baseline", "height_phase")
FIELD_INPUTS = (
    "field_phase",
    "field_velocity",
    "own_pull",
    "common_phase",
    "stratification",
    "mean_height",
)
# The mean geometry is taken from about this many samples along each axis.
_GEOMETRY_SAMPLES = 64
# Either end of an arc may move as fast as the search allows.
_ARC_REACH = 2.0
_ARC_COHERENCE, _ARC_FALSE_ALARM = 0.88, 0.03


@dataclass(frozen=True)
class Context:
    """The settings, and what is known of the dates before anything is computed."""

    settings: Settings
    days: np.ndarray
    wavelength: float
    events: np.ndarray

    @classmethod
    def of(cls, cube: xr.Dataset, settings: Settings) -> "Context":
        """Gather it from a stack, or from the output of a stage."""
        events = event_indices(cube["time"].values, settings)
        return cls(
            settings, days_since_first(cube["time"]), float(cube.attrs["wavelength"]), events
        )

    def model(self, arrays: Arrays) -> PhaseModel:
        """The phase model, inside a task."""
        pairs = short_pairs(self.days, self.settings.pairs.max_span)
        return PhaseModel(self.days, self.wavelength, arrays["height_phase"], pairs)

    def unwrapper(
        self, arrays: Arrays, reach: float, nonlinear: bool, lasting: bool
    ) -> TemporalUnwrapper:
        """A search over ``reach`` times the settings' velocity, inside a task."""
        search = self.settings.search
        return TemporalUnwrapper(
            self.model(arrays),
            reach * search.max_velocity,
            search.max_dem_error,
            search.false_alarm_for(self.days.size),
            nonlinear,
            lasting,
        )

    def estimator(self, arrays: Arrays) -> ArcEstimator:
        """The estimator of arcs, inside a task."""
        arcs = self.settings.arcs
        unwrapper = self.unwrapper(arrays, _ARC_REACH, self.settings.search.follow_motion, False)
        # Over few dates, the atmosphere along an arc is enough to fail a strict test.
        unwrapper.line.relax(_ARC_COHERENCE, _ARC_FALSE_ALARM)
        usual: dict[str, Weights] = {"bayes": "spatial", "bootstrap": "components"}
        weights = arcs.weights or usual.get(arcs.estimator, "none")
        variance = arrays.get("arc_variance") if weights != "none" else None
        return ArcEstimator(unwrapper, arcs.estimator, weights, arcs.updates, True, variance)


def event_indices(time: np.ndarray, settings: Settings) -> np.ndarray:
    """The first date after each known event."""
    dates = np.array(sorted(settings.separation.events), "datetime64[D]")
    events = np.searchsorted(time.astype("datetime64[D]"), dates)
    for date, index, previous in zip(dates, events, [-1, *events], strict=False):
        if not 0 < index < time.size:
            raise CubesarError(f"The event of {date} has no image before it or none after it.")
        if index == previous:
            raise CubesarError(f"No image lies between the event of {date} and the one before.")
    return events


def has_baselines(stack: xr.Dataset) -> bool:
    """Whether DEM error can be estimated."""
    return {"bperp", "slant_range", "incidence"} <= set(stack.variables)


def height_phase(stack: xr.Dataset) -> xr.Variable:
    """Radians per metre of DEM error on each date, for the scene's mean geometry."""
    if not has_baselines(stack):
        return xr.Variable("time", np.zeros(stack.sizes["time"], np.float32))
    strides = {
        dim: slice(None, None, max(stack.sizes[dim] // _GEOMETRY_SAMPLES, 1))
        for dim in image_dims(stack)
    }
    bperp, slant_range, incidence = (
        stack[name].variable.isel(strides, missing_dims="ignore").chunk(-1).data
        for name in ("bperp", "slant_range", "incidence")
    )
    dates = np.datetime_as_string(stack["time"].values, "D").tolist()
    phase = da.blockwise(
        _mean_height_phase,
        "t",
        *(bperp.reshape(len(dates), -1), "ta", slant_range.ravel(), "b", incidence.ravel(), "c"),
        wavelength=float(stack.attrs["wavelength"]),
        dates=dates,
        concatenate=True,
        meta=np.empty(0, np.float32),
    )
    return xr.Variable("time", phase)


def with_pixels(cube: xr.Dataset, stack: xr.Dataset) -> xr.Dataset:
    """The cube with the stack's `PIXEL_INPUTS`, tiled."""
    layout = Layout.of(cube)
    images = "slc" if "slc" in stack else "series"
    if (stack[images].shape[1:], *stack["time"].values) != (layout.shape, *cube["time"].values):
        raise CubesarError("This stack is not the one that the earlier stages were given.")
    tiles = dict(zip(layout.pixel_dims, layout.chunks("pixel"), strict=True))

    def tiled(name: str, default: float | bool) -> xr.Variable:
        variable = stack[name].variable if name in stack.variables else xr.Variable((), default)
        return variable.chunk({dim: tiles.get(str(dim), -1) for dim in variable.dims})

    def spread(variable: xr.Variable) -> xr.Variable:
        dims = (*(["time"] if "time" in variable.dims else []), *tiles)
        data = variable.set_dims(dims).data
        chunks = (*data.chunks[:-2], *tiles.values())
        return xr.Variable(dims, da.broadcast_to(data, (*data.shape[:-2], *layout.shape), chunks))

    bperp = tiled("bperp", 0.0) if has_baselines(stack) else xr.Variable((), 0.0)
    sine = np.sin(np.radians(tiled("incidence", 90.0)))
    wavenumber = 4 * np.pi / float(stack.attrs["wavelength"])
    return cube.assign({images: tiled(images, 0.0)}).assign(
        mask=spread(tiled("mask", True)),
        height=spread(tiled("height", np.nan)),
        bperp=spread(bperp) if bperp.ndim > 1 else bperp,
        phase_per_baseline=spread(wavenumber / (tiled("slant_range", 1.0) * sine).where(sine > 0)),
    )


def masked(arrays: Arrays) -> Arrays:
    """A block's arrays, with masked pixels turned into no data."""
    use = np.nan_to_num(arrays["mask"]).astype(bool)
    slc = arrays["slc"].astype(np.complex64, copy=False)
    return arrays | {"slc": slc if use.all() else np.where(use, slc, np.complex64(0))}


def _mean_height_phase(
    bperp: np.ndarray,
    slant_range: np.ndarray,
    incidence: np.ndarray,
    wavelength: float,
    dates: list[str],
) -> np.ndarray:
    known = np.isfinite(bperp)
    if not known.any(axis=1).all():
        raise CubesarError(f"'bperp' has no value for {dates[known.any(axis=1).argmin()]}.")
    distance, angle = (x[x > 0].mean() if (x > 0).any() else 0 for x in (slant_range, incidence))
    if not np.pi / 2 < angle < 90:
        raise CubesarError(f"An incidence of {angle:.3g} is no radar's. Give it in degrees.")
    if distance < 1500:
        raise CubesarError(f"A slant_range of {distance:.4g} is too short. Give it in metres.")
    per_baseline = 4 * np.pi / (wavelength * distance * np.sin(np.radians(angle)))
    baseline = np.nanmean(bperp.astype(float), axis=1)
    return ((baseline - baseline.mean()) * per_baseline).astype(np.float32)
