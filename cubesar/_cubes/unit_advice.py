"""Geometry that is possible, but more likely in the wrong unit."""

import numpy as np
import xarray as xr

from cubesar._cubes.ground import METRES_PER_DEGREE, image_dims, pixel_spacing
from cubesar._cubes.viewing import in_memory

# Metres. No satellite has smaller pixels, and few products have larger ones in kilometres.
_FINEST_PIXEL = 0.15
# Metres. The orbits of a satellite, which is at least so far away, spread by more than this.
_LEAST_BASELINES, _SATELLITE_RANGE = 2.0, 2e5
# Slopes and slant range change a scene's size by less than this factor. Radians do so by 57.
_EXTENT_FACTOR = 8
_SAMPLES = 16


def unit_warnings(cube: xr.Dataset) -> list[str]:
    """From the attributes and the values in memory."""
    messages, known = [], {x: in_memory(cube, x) for x in ("heading", "bperp", "slant_range")}
    if 0 < np.abs(known["heading"]).max(initial=0) < 2 * np.pi:
        messages.append(
            f"A heading of {np.median(known['heading']):.3g} is almost due north, where no radar "
            "satellite flies. If that is in radians, give degrees."
        )
    spread = np.ptp(known["bperp"]) if known["bperp"].size else 0
    if 0 < spread < _LEAST_BASELINES and (known["slant_range"] > _SATELLITE_RANGE).any():
        messages.append(
            f"The baselines span only {spread:.2g} m. If they are in kilometres, give metres: "
            "DEM errors are otherwise not removed."
        )
    if "wavelength" in cube.attrs and (finest := max(pixel_spacing(cube))) < _FINEST_PIXEL:
        messages.append(f"The pixels are {finest:.3g} m wide. If that is kilometres, give metres.")
    return messages


def extent_warnings(cube: xr.Dataset) -> list[str]:
    """Whether the coordinates and the spacings agree on the scene's size. This reads a sample."""
    dims = image_dims(cube)
    if dims == ("y", "x") or not {"latitude", "longitude"} <= set(cube.variables):
        return []
    picks = {
        dim: np.unique(np.linspace(0, cube.sizes[dim] - 1, _SAMPLES, dtype=int)) for dim in dims
    }
    sizes = {dim: index.size for dim, index in picks.items()}
    north, east = (
        cube[name].variable.isel(picks, missing_dims="ignore").set_dims(sizes).values.ravel()
        for name in ("latitude", "longitude")
    )
    if (at := np.flatnonzero(np.isfinite(north + east) & ((north != 0) | (east != 0)))).size < 2:
        return []
    places = np.meshgrid(*picks.values(), indexing="ij")
    metres = [x.ravel()[at] * step for x, step in zip(places, pixel_spacing(cube), strict=True)]
    east = ((east[at] - east[at[0]] + 180) % 360 - 180) * np.cos(np.radians(north[at]))
    by_spacing = np.hypot(*np.ptp(metres, axis=1))
    by_degrees = METRES_PER_DEGREE * np.hypot(np.ptp(north[at]), np.ptp(east))
    if not by_degrees or 1 / _EXTENT_FACTOR < by_degrees / by_spacing < _EXTENT_FACTOR:
        return []
    return [
        f"The scene is {by_spacing:,.0f} m across by its spacings, and {by_degrees:,.0f} m by its "
        "coordinates. Spacings must be in metres, and latitude and longitude in degrees."
    ]
