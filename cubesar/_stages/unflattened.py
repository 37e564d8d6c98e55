"""Refusing a stack that is not flattened, which would give false DEM errors or no points."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.tasks import as_task, window
from cubesar._cubes.ground import image_dims, pixel_spacing
from cubesar._errors import CubesarError
from cubesar._kernels.selection.fringes import POWER_SHAPE, Leftover, box_powers, leftover

# The rows, columns and dates of a sample, and where samples lie, as shares of the image.
_ROWS, _COLUMNS, _DATES = 64, 512, 40
_PLACES = ((0.5, 0.5), (0.25, 0.25), (0.75, 0.75))
# What a sample holds, with what stands in for a variable that the stack may lack.
_SAMPLED = {"slc": 0, "bperp": 0, "slant_range": 0, "incidence": 0, "height": np.nan, "mask": 1}
_SIGNS = {
    Leftover.FLAT_EARTH: "across the range, as the flat Earth makes them",
    Leftover.TOPOGRAPHY: "that follow 'height'",
}
_REMEDY = (
    "Every DEM error would be false. Remove the flat-earth and topographic phase in your "
    "processor. For GAMMA's or SNAP's images, leave out --flattened or give --not-flattened."
)


def if_flattened(values: xr.Variable, stack: xr.Dataset) -> xr.Variable:
    """The same values, lazily, but computing them refuses a stack that is not flattened."""
    if not {"slc", "bperp", "slant_range", "incidence"} <= set(stack.variables):
        return values
    dims, samples = ("time", *image_dims(stack)), []
    first = max(stack.sizes["time"] - _DATES, 0) // 2
    wavenumber = 4 * np.pi / float(stack.attrs["wavelength"])
    measure = partial(_powers, wavenumber, pixel_spacing(stack), dims[1:] == ("y", "x"))
    for cuts in _windows(stack):
        cuts["time"] = slice(first, first + _DATES)
        parts = []
        for name, default in _SAMPLED.items():
            variable = stack[name].variable if name in stack.variables else xr.Variable((), default)
            cut = tuple(cuts[dim] if dim in variable.dims else slice(0, 1) for dim in dims)
            parts.append(window(da.asarray(variable.set_dims(dims).data), cut))
        samples.append(as_task(measure, POWER_SHAPE, float, *parts))
    return values + xr.Variable((), as_task(_zero_or_refusal, (), np.float32, *samples))


def _windows(stack: xr.Dataset) -> list[dict[str, slice]]:
    """Samples that do not overlap."""
    dims, sizes = image_dims(stack), (_ROWS, _COLUMNS)
    corners = {
        tuple(
            min(int(share * stack.sizes[dim]) // size, max(stack.sizes[dim] // size - 1, 0)) * size
            for dim, size, share in zip(dims, sizes, place, strict=True)
        )
        for place in _PLACES
    }
    return [
        {dim: slice(at, at + size) for dim, at, size in zip(dims, corner, sizes, strict=True)}
        for corner in sorted(corners)
    ]


def _powers(
    wavenumber: float, spacing: tuple[float, float], is_map: bool, *sample: np.ndarray
) -> np.ndarray:
    slc, bperp, slant_range, incidence, height, mask = sample
    distance, angle = (x[x > 0].mean() if (x > 0).any() else 0 for x in (slant_range, incidence))
    if not distance or not angle:
        return np.zeros(POWER_SHAPE)
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    baselines = np.ma.masked_invalid(bperp).mean(axis=(1, 2)).filled(0)
    return box_powers(
        np.nan_to_num(slc) * (np.nan_to_num(mask) != 0),
        baselines * wavenumber / (distance * sine),
        spacing[1] * sine * cosine * np.indices(slc.shape[1:])[1],
        np.broadcast_to(height[0], slc.shape[1:]),
        spacing,
        # On a map, height also shortens a pixel's range, and the ramp with it.
        lean=cosine**2 if is_map else 0.0,
    )


def _zero_or_refusal(*samples: np.ndarray) -> np.ndarray:
    if (found := leftover(np.sum(samples, axis=0))) in _SIGNS:
        raise CubesarError(
            f"The stack is not flattened: its interferograms have fringes {_SIGNS[found]}, in "
            f"proportion to the baselines. {_REMEDY}"
        )
    return np.zeros((), np.float32)
