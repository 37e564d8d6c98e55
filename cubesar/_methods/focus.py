"""The motion-compensation processor (Wortham's dissertation, 3 and 4)."""

from collections.abc import Sequence
from itertools import pairwise

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.profiles import across_swath, profile_columns
from cubesar._cubes.raw import as_acquisition, given_centroid
from cubesar._cubes.settings import Settings
from cubesar._cubes.settings_advice import with_settings_notes
from cubesar._cubes.stack import as_stack
from cubesar._errors import CubesarError
from cubesar._methods.flow import Checkpoint, keep_lazy
from cubesar._radar import look_geometry
from cubesar._radar.acquisition import Acquisition
from cubesar._radar.sch import CircularOrbit
from cubesar._stages.radar import focusing
from cubesar._stages.radar.terrain import DIMS, Dem, look_variables, radar_heights

_NO_DEM = "No DEM was given, so the phase of all terrain above the ellipsoid is still in the stack."
# A satellite covers some 400 km in a minute, and needs an hour and a half to come round again.
_ONE_PASS = np.timedelta64(60, "s")


def focus_flow(
    raws: Sequence[xr.Dataset],
    dem: Dem | None,
    settings: Settings,
    checkpoint: Checkpoint = keep_lazy,
    circle: CircularOrbit | None = None,
) -> xr.Dataset:
    """The stages. The reference ``circle`` is by default the mean of the orbits."""
    raws, acquisitions = _in_order(raws)
    given = [
        given_centroid(raw, acquisition.orbit.source)
        for raw, acquisition in zip(raws, acquisitions, strict=True)
    ]
    scene = focusing.StackGeometry.of(acquisitions, given, circle)
    centroids = da.stack(
        [
            focusing.estimate_doppler(raw)["doppler_centroid"].data
            if own is None
            else da.asarray(own)
            for raw, own in zip(raws, given, strict=True)
        ]
    ).rechunk(-1)
    terrain = xr.Dataset({"height": (DIMS, radar_heights(scene.imaging, dem))})
    height = checkpoint("Heights", terrain, ["focus"])["height"].data
    registrations = focusing.register(scene, settings, centroids, height)
    images = []
    for index, (raw, registration) in enumerate(zip(raws, registrations, strict=True)):
        image = focusing.focus_acquisition(scene, index, focusing.echo_of(raw), registration)
        stored = checkpoint(
            f"Focusing {index + 1}", xr.Dataset({"slc": (DIMS, image)}), ["focus.refine"]
        )
        images.append(stored["slc"].data)
    offsets = da.zeros((len(raws), 2))
    if settings.focus.refine and len(raws) > 1:
        offsets = focusing.fine_offsets(scene, images, registrations, height)
        found = xr.Dataset({"offsets": (("time", "axis"), offsets)})
        offsets = checkpoint("Offsets", found)["offsets"].data
    slc = [
        focusing.resample_acquisition(
            scene, index, image, registration, height=height, offset=offsets[index]
        )
        for index, (image, registration) in enumerate(zip(images, registrations, strict=True))
    ]
    stack = _empty_stack(scene, settings).assign(look_variables(scene.imaging, height))
    stack = as_stack(
        stack.assign(
            slc=(("time", *DIMS), da.stack(slc)),
            doppler_centroid=("time", centroids),
            azimuth_offset=("time", offsets[:, 0] * scene.grid.step[0]),
            range_offset=("time", offsets[:, 1] * scene.grid.step[1]),
        ).assign_attrs(notes=[] if dem else [_NO_DEM])
    )
    return with_settings_notes(stack, "focus", settings)


def _in_order(raws: Sequence[xr.Dataset]) -> tuple[list[xr.Dataset], list[Acquisition]]:
    raws = [raws] if isinstance(raws, xr.Dataset) else list(raws)
    if not raws:
        raise CubesarError("There are no raw cubes to focus.")
    names = (
        getattr(raw, "encoding", {}).get("name", f"Raw cube {n}") for n, raw in enumerate(raws, 1)
    )
    acquisitions = list(map(as_acquisition, raws, names))
    order = np.argsort([_date(acquisition) for acquisition in acquisitions], kind="stable")
    for first, second in pairwise(acquisitions[index] for index in order):
        if _date(second) - _date(first) < _ONE_PASS:
            raise CubesarError(
                f"{first.orbit.source} and {second.orbit.source} are from one pass. "
                "Give each date once, with its frames joined."
            )
    return [raws[index] for index in order], [acquisitions[index] for index in order]


def _date(acquisition: Acquisition) -> np.datetime64:
    return acquisition.orbit.epoch + np.timedelta64(round(acquisition.middle * 1e6), "us")


def _empty_stack(scene: focusing.StackGeometry, settings: Settings) -> xr.Dataset:
    """The stack's dates, baselines, axes and attributes."""
    acquisitions, imaging = [geometry.acquisition for geometry in scene.geometries], scene.imaging
    rows, width = imaging.shape
    orbits = [acquisition.orbit for acquisition in acquisitions]
    bperp = look_geometry.baseline_profiles(
        imaging.orbit, orbits, rows / 2, profile_columns(width), imaging.ground
    )
    return xr.Dataset(
        {
            "bperp": (("time", "range"), across_swath(bperp - bperp[0], width)),
            "slant_range": ("range", imaging.ranges),
        },
        {"time": list(map(_date, acquisitions)), "track_position": ("azimuth", scene.grid.axis(0))},
        {
            "wavelength": acquisitions[0].wavelength,
            "look_side": "left" if imaging.side < 0 else "right",
            "reference_orbit": scene.geometries[0].circle.dumps(),
            "focus_settings": settings.focus.model_dump_json(),
        }
        | look_geometry.spacings(imaging.shape, imaging.ground),
    )
