"""What every stage knows of a stack: its phase model, and its pixels as kernels take them."""

from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.layout import Layout
from cubesar._blocks.tasks import as_task
from cubesar._cubes.events import event_indices
from cubesar._cubes.ground import image_dims
from cubesar._cubes.settings import Settings
from cubesar._cubes.stack import days_since_first
from cubesar._errors import CubesarError
from cubesar._kernels.core.phase import DAYS_PER_YEAR, short_pairs
from cubesar._kernels.core.phase_model import DEM_ERROR, VELOCITY, PhaseModel, Term
from cubesar._kernels.core.records import Record
from cubesar._kernels.temporal.arc_estimators import ArcEstimator, Weights
from cubesar._kernels.temporal.unwrapper import TemporalUnwrapper

# The mean geometry is taken from about this many samples along each axis. It varies slowly.
_GEOMETRY_SAMPLES = 64
# Either end of an arc may move as fast as the search allows.
_ARC_REACH = 2.0
# Over few dates, the atmosphere along an arc is enough to fail a strict test. So an arc needs no
# more than half a radian RMS allows, exp(−0.5² / 2), unless noise then passes more often than the
# loops can sort out. Empirical.
_ARC_COHERENCE, _ARC_FALSE_ALARM = 0.88, 0.03
# Metres. Even an aircraft's radar is farther than this, and no range in kilometres is.
_LEAST_SLANT_RANGE = 1500


class Sensitivities(Record):
    """What the terms of the phase model need of a stack's data."""

    height_phase: np.ndarray


def phase_terms(context: "Context", sensitivities: Sensitivities) -> list[Term]:
    """The terms of the phase model. Every search, network and fit takes them from here."""
    search, wavenumber = context.settings.search, 4 * np.pi / context.wavelength
    return [
        Term(VELOCITY, wavenumber * (context.days / DAYS_PER_YEAR), search.max_velocity),
        Term(DEM_ERROR, sensitivities.height_phase, search.max_dem_error),
    ]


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

    @property
    def term_names(self) -> list[str]:
        """The names of the model's terms, in order."""
        unknown = Sensitivities(height_phase=np.zeros(self.days.size))
        return [term.name for term in phase_terms(self, unknown)]

    def model(self, sensitivities: Sensitivities) -> PhaseModel:
        """The phase model, inside a task."""
        pairs = short_pairs(self.days, self.settings.pairs.max_span)
        return PhaseModel(self.days, self.wavelength, phase_terms(self, sensitivities), pairs)

    def unwrapper(
        self, sensitivities: Sensitivities, *, reach: float, nonlinear: bool, persistent: bool
    ) -> TemporalUnwrapper:
        """A search over ``reach`` times the settings' velocity, inside a task."""
        return TemporalUnwrapper(
            self.model(sensitivities),
            self.settings.search.false_alarm_for(self.days.size),
            reach=reach,
            nonlinear=nonlinear,
            persistent=persistent,
        )

    def estimator(
        self, sensitivities: Sensitivities, arc_variance: np.ndarray | None = None
    ) -> ArcEstimator:
        """The estimator of arcs, inside a task."""
        arcs, nonlinear = self.settings.arcs, self.settings.search.follow_motion
        unwrapper = self.unwrapper(
            sensitivities, reach=_ARC_REACH, nonlinear=nonlinear, persistent=False
        )
        unwrapper.linear_search.cap_threshold(_ARC_COHERENCE, _ARC_FALSE_ALARM)
        usual: dict[str, Weights] = {"bayes": "spatial", "bootstrap": "components"}
        weights = arcs.weights or usual.get(arcs.estimator, "none")
        return ArcEstimator(
            unwrapper=unwrapper,
            name=arcs.estimator,
            weights=weights,
            updates=arcs.updates,
            date_variance=arc_variance if weights != "none" else None,
        )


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
    task = partial(_mean_height_phase, float(stack.attrs["wavelength"]), dates)
    phase = as_task(task, (len(dates),), np.float32, bperp, slant_range, incidence)
    return xr.Variable("time", phase)


def with_pixels(cube: xr.Dataset, stack: xr.Dataset) -> xr.Dataset:
    """The cube with the stack's images, mask and geometry, tiled."""
    layout = Layout.of(cube)
    images = "slc" if "slc" in stack else "series"
    if (stack[images].shape[1:], *stack["time"].values) != (layout.shape, *cube["time"].values):
        raise CubesarError("This stack is not the one that the earlier stages were given.")
    tiles = layout.tiles("pixel")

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


def _mean_height_phase(
    wavelength: float,
    dates: list[str],
    bperp: np.ndarray,
    slant_range: np.ndarray,
    incidence: np.ndarray,
) -> np.ndarray:
    bperp, slant_range, incidence = (
        bperp.reshape(len(dates), -1),
        np.ravel(slant_range),
        np.ravel(incidence),
    )
    known = np.isfinite(bperp)
    if not known.any(axis=1).all():
        raise CubesarError(f"'bperp' has no value for {dates[known.any(axis=1).argmin()]}.")
    distance, angle = (x[x > 0].mean() if (x > 0).any() else 0 for x in (slant_range, incidence))
    if not np.pi / 2 < angle < 90:
        raise CubesarError(f"An incidence of {angle:.3g} is no radar's. Give it in degrees.")
    if distance < _LEAST_SLANT_RANGE:
        raise CubesarError(f"A slant_range of {distance:.4g} is too short. Give it in metres.")
    per_baseline = 4 * np.pi / (wavelength * distance * np.sin(np.radians(angle)))
    baseline = np.nanmean(bperp.astype(float), axis=1)
    return ((baseline - baseline.mean()) * per_baseline).astype(np.float32)
