"""The public face of focusing and geocoding, which take a DEM as a file too."""

import os
from collections.abc import Sequence
from typing import Any

import xarray as xr

from cubesar._cubes.imaging import Imaging
from cubesar._cubes.presets import method_settings
from cubesar._cubes.raw import given_centroid
from cubesar._cubes.settings import Settings, SettingsLike
from cubesar._cubes.variables import describe
from cubesar._errors import CubesarError
from cubesar._io.open import open_with
from cubesar._io.options import OpenOptions
from cubesar._io.storage.location import Location
from cubesar._methods.focus import focus_flow
from cubesar._runner.checkpoints import Checkpoints, digest, fingerprint
from cubesar._runner.cluster import require_workers
from cubesar._runner.progress import progress
from cubesar._runner.run import Destination
from cubesar._stages.radar.focusing import estimate_doppler
from cubesar._stages.radar.geocoding import geocode_cube
from cubesar._stages.radar.terrain import Dem, look_variables, radar_heights

DemLike = xr.Dataset | xr.DataArray | str | os.PathLike[str] | None


def focus(
    raws: Sequence[xr.Dataset], settings: SettingsLike = None, *, dem: DemLike = None
) -> xr.Dataset:
    """Focus stripmap echoes of several dates into a coregistered, flattened stack.

    All dates are motion-compensated to one circular orbit, whose zero-Doppler grid the stack has.

    Parameters
    ----------
    raws
        A raw cube for each date of one track. Their orbits and pulse times are read at once.
    settings
        The section ``focus`` applies.
    dem
        A raster's path, or a cube with ``height`` over ``y`` and ``x``, in metres above the WGS84
        ellipsoid. Without it, the ellipsoid stands in.

    Returns
    -------
    xarray.Dataset
        A lazy stack with baselines, coordinates, heights and look angles. ``doppler_centroid`` is
        in Hz. ``azimuth_offset`` and ``range_offset`` are the metres by which correlation moved
        each date, or NaN where it could not tell.
    """
    return focus_flow(raws, _dem(dem), method_settings("focus", None, settings))


def locate(cube: xr.Dataset, *, dem: DemLike = None) -> xr.Dataset:
    """Find where each pixel of a cube with an orbit lies on the ground.

    Parameters
    ----------
    cube
        A cube in radar coordinates: from `focus`, or with its own orbit, as a NISAR RSLC has.
    dem
        As for `focus`. Without it, the cube's own ``height`` is used, or else the ellipsoid.

    Returns
    -------
    xarray.Dataset
        The cube with lazy ``latitude``, ``longitude``, ``incidence`` and ``heading`` in degrees,
        and ``height`` in metres.
    """
    if not (imaging := Imaging.of(cube)):
        raise CubesarError("This cube has no orbit; see docs/focusing.md.")
    height = radar_heights(imaging, _dem(dem))
    if dem is None and "height" in cube.variables:
        own = cube["height"].variable.set_dims(
            {dim: cube.sizes[dim] for dim in ("azimuth", "range")}
        )
        height = own.chunk(dict(zip(own.dims, height.chunks, strict=True))).data
    return describe(cube.assign(look_variables(imaging, height)))


def geocode(
    cube: xr.Dataset, *, dem: DemLike = None, crs: Any = None, spacing: float | None = None
) -> xr.Dataset:
    """Put a stack, pairs or a result on a map grid.

    Stacks and results take each value from the nearest pixel, and pairs are interpolated. The
    extent depends on the coordinates or the DEM, so those are read at once.

    Parameters
    ----------
    cube
        A cube in radar coordinates, with ``latitude`` and ``longitude`` or with an orbit.
    dem
        As for `focus`. With it, each map pixel is solved from the cube's orbit.
    crs
        Anything that pyproj takes. By default, the scene's zone of UTM.
    spacing
        Metres. By default the finer of the cube's two spacings, so that no point is lost; for
        pairs, the coarser.

    Returns
    -------
    xarray.Dataset
        The lazy cube over ``y`` and ``x``, with no data outside the image.
    """
    return geocode_cube(cube, _dem(dem), crs, spacing)


def run_focus(
    sources: Sequence[Location], dem: Location | None, settings: Settings, destination: Destination
) -> xr.Dataset:
    """Focus into a store. Centroids are estimated first, so that the grid follows the beam."""
    locations = [*sources, *filter(None, [dem])]
    cubes = [open_with(location, OpenOptions()) for location in locations]
    for location, cube in zip(locations, cubes, strict=True):
        cube.encoding["name"] = str(location)
    raws, terrain = cubes[: len(sources)], Dem.of(cubes[-1]) if dem else None
    destination.require_apart_from(*locations)
    require_workers()
    focus_flow(raws, terrain, settings)

    def make(checkpoints: Checkpoints) -> xr.Dataset:
        with progress("Doppler"):
            for raw in raws:
                if given_centroid(raw, "") is None:
                    raw["doppler_centroid"] = float(estimate_doppler(raw)["doppler_centroid"])
        return focus_flow(raws, terrain, settings, checkpoints)

    inputs = digest(list(map(fingerprint, locations, cubes)))
    return destination.write(inputs, settings, make, "Coregistering", is_input=True)


def _dem(dem: DemLike) -> Dem | None:
    if dem is None:
        return None
    return Dem.of(
        dem
        if isinstance(dem, xr.Dataset | xr.DataArray)
        else open_with(Location.of(dem), OpenOptions())
    )
