"""Checking the geometry from which a cube was seen, for every kind of cube and every use."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._kernels.core.records import Record
from cubesar._radar.range_doppler import side_of

# Imaging radars look from about 10° off the vertical to near the horizon. In radians, all of that
# is below 1.6.
_INCIDENCES = (5.0, 90.0)
# From a radar on a tripod to one in a geosynchronous orbit, in metres.
_RANGES = (10.0, 5e7)
# A satellite's range in kilometres is below this. So is a drone's in metres, but its baselines are
# then tiny: coherence is lost at λ · bandwidth / c of the range, about 1 in 20 at most.
_KILOMETRES, _RANGES_PER_BASELINE = 2000.0, 20
# Nothing but a satellite is this many metres away.
_SATELLITE_RANGE = 2e5
# Processors fill an image of angles with zero, or with a mark such as -999 or -9999.
_MARK = 999
# Resampling mixes fill into the pixels along an edge, so fewer wrong values in an image prove
# nothing.
_STRAY_PIXELS = 100
_CHECKED = "checked"


class _Rule(Record):
    """The limits of a variable's magnitude, if ``is_signed``, or else of its value."""

    name: str
    low: float
    high: float
    advice: str
    is_signed: bool = False

    def holds(self, values: Any) -> Any:
        size = abs(values) if self.is_signed else values
        return (size >= self.low) & (size <= self.high)


_INCIDENCE = _Rule(
    name="incidence",
    low=_INCIDENCES[0],
    high=_INCIDENCES[1],
    advice="Give it in degrees from the vertical, {:g} to {:g}, not radians".format(*_INCIDENCES),
)
_HEADING = _Rule(
    name="heading", low=0, high=360, advice="Give degrees clockwise from north", is_signed=True
)
# A sun-synchronous orbit is inclined by over 97°, so it never heads within 7° of north.
_SATELLITE_HEADING = _Rule(
    name="heading",
    low=2 * np.pi,
    high=360,
    advice="No radar satellite flies that way. Give degrees clockwise from north, not radians",
    is_signed=True,
)


def checked_geometry(cube: xr.Dataset) -> xr.Dataset:
    """The cube with ``look_side`` as ``left`` or ``right``, if its geometry can be a radar's.

    Values in memory are checked now. Lazy ones are checked by the tasks that read them.
    """
    if "look_side" in cube.attrs:
        cube = cube.assign_attrs(look_side="left" if looks_left(cube) else "right")
    for rule in (_INCIDENCE, _HEADING, _range_rule(cube)):
        cube = _checked(cube, rule)
    return cube


def with_look_angles(cube: xr.Dataset) -> xr.Dataset:
    """As `checked_geometry`, where the direction of sight decides a number: fill becomes NaN."""
    cube = checked_geometry(cube)
    if (in_memory(cube, "slant_range") > _SATELLITE_RANGE).any():
        cube = _checked(cube, _SATELLITE_HEADING)
    for rule in (_INCIDENCE, _HEADING):
        if rule.name in cube.variables and (angle := cube[rule.name].variable).ndim:
            cube = cube.assign({rule.name: angle.where(rule.holds(angle))})
    return cube


def looks_left(cube: xr.Dataset) -> bool:
    """Whether the radar looked left. A cube that does not say looked right."""
    return side_of(cube.attrs.get("look_side")) < 0


def _range_rule(cube: xr.Dataset) -> _Rule:
    baselines = in_memory(cube, "bperp")
    by_baselines = _RANGES_PER_BASELINE * np.ptp(baselines) if baselines.size else 0
    return _Rule(
        name="slant_range",
        low=float(np.clip(by_baselines, _RANGES[0], _KILOMETRES)),
        high=_RANGES[1],
        advice="Give it in metres, not kilometres or seconds",
    )


def in_memory(cube: xr.Dataset, name: str) -> np.ndarray:
    """The finite values of a variable, or none if it is lazy or absent."""
    if name not in cube.variables or cube[name].chunks is not None:
        return np.empty(0)
    values = cube[name].values
    return values[np.isfinite(values)] if values.dtype.kind in "iuf" else np.empty(0)


def _checked(cube: xr.Dataset, rule: _Rule) -> xr.Dataset:
    if rule.name not in cube.variables:
        return cube
    variable = cube[rule.name].variable
    if variable.dtype.kind not in "iuf":
        raise CubesarError(f"'{rule.name}' must be a number, not {variable.dtype}.")
    if variable.chunks is None:
        _check_values(rule, variable.values)
        return cube
    # Every stage checks its input, and one check in the graph is enough.
    label = f"{_CHECKED}_{rule.name}_{rule.low:.0f}"
    if variable.data.name.startswith(f"{label}-"):
        return cube
    meta = np.empty((0,) * variable.ndim, variable.dtype)
    data = variable.data.map_blocks(partial(_check_values, rule), token=label, meta=meta)
    return cube.assign({rule.name: variable.copy(data=data)})


def _check_values(rule: _Rule, values: np.ndarray) -> np.ndarray:
    """The values, unless most of those that are no fill break the rule."""
    given = np.asarray(values)
    is_fill = (given == 0) | (given <= -_MARK) | ((given >= _MARK) & (rule.high < _MARK))
    known = given[np.isfinite(given) & ~(is_fill & (given.ndim > 0))]
    wrong = known[~rule.holds(known)]
    if 2 * wrong.size > known.size and wrong.size >= min(given.size / 2, _STRAY_PIXELS):
        flag = f"--{rule.name.replace('_', '-')}"
        raise CubesarError(
            f"'{rule.name}' cannot be {np.median(wrong):.4g}. {rule.advice}; {flag} overrides it."
        )
    return values
