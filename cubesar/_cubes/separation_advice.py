"""What a user should know of how motion was told from atmosphere."""

import numpy as np
import xarray as xr

from cubesar._cubes.events import events_in_doubt
from cubesar._cubes.ground import image_dims
from cubesar._cubes.origin import find_reference
from cubesar._cubes.settings_text import settings_of
from cubesar._kernels.core.quality import Flag
from cubesar._kernels.deformation.steps import MIN_STEP_DATES


def event_warnings(cube: xr.Dataset) -> list[str]:
    """Events that may lie on either side of an image."""
    if "reference_azimuth" not in cube.variables:
        return []
    return [
        f"The image of {event.astype('M8[D]')} has no time of day, so it counts as taken before "
        f"the event of {np.datetime_as_string(event, 'auto')}. If it was taken after, give the "
        "event as a bare date."
        for event in events_in_doubt(cube["time"].values, settings_of(cube))
    ]


def few_dates_note(dates: int) -> str:
    """A sentence to add to the warning of few dates, if they are too few for the step test."""
    return (dates < MIN_STEP_DATES) * (
        f" Under {MIN_STEP_DATES}, a step cannot be told from weather: a large one is flagged, "
        "and a small one is spread over the dates around it, unless separation.events dates it."
    )


def screen_warnings(result: xr.Dataset) -> list[str]:
    """Points whose motion may have been taken for atmosphere. This computes the flags."""
    if "quality_flags" not in result:
        return []
    flagged = (result["quality_flags"] & int(Flag.MOTION_IN_SCREENS)) > 0
    if not (count := int(flagged.sum())):
        return []
    message = (
        f"At {count:,} point{'s' * (count > 1)}, motion cannot be told from weather, and may be in "
        "the screens: a step on the first or last dates or among few, or brief or irregular "
        "motion. If the date of a step is known, give it as separation.events."
    )
    if "stratification" in result and result["stratification"].values.any():
        message += " If the motion follows height, compare a run with screens.stratified = false."
    if (at := find_reference(result)) and flagged.transpose(*image_dims(result))[at]:
        message += " The reference is one, so all series share its error: choose another."
    return [message]
