"""What a user should know of how motion was told from atmosphere."""

import numpy as np
import xarray as xr

from cubesar._cubes.events import events_in_doubt
from cubesar._cubes.settings_text import settings_of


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
