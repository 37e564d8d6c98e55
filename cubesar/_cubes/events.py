"""Where the known events fall among the dates of a cube."""

import numpy as np

from cubesar._cubes.settings import Settings
from cubesar._errors import CubesarError


def event_times(settings: Settings) -> np.ndarray:
    """The known events in order, in UTC."""
    texts = [event.isoformat().removesuffix("+00:00") for event in settings.separation.events]
    return np.sort(np.array(texts, "M8[us]"))


def event_indices(time: np.ndarray, settings: Settings) -> np.ndarray:
    """The first date after each known event. An image of that very instant counts as after it."""
    times = event_times(settings)
    events = np.searchsorted(time.astype(times.dtype), times)
    names = np.datetime_as_string(times, "auto")
    for name, index, previous in zip(names, events, [-1, *events], strict=False):
        if not 0 < index < time.size:
            raise CubesarError(f"The event of {name} has no image before it or none after it.")
        if index == previous:
            raise CubesarError(f"No image lies between the event of {name} and the one before.")
    return events


def events_in_doubt(time: np.ndarray, settings: Settings) -> np.ndarray:
    """The events with a time of day that fall on the day of an image without one."""
    times = event_times(settings)
    days = times.astype("M8[D]")
    return times[(times != days) & np.isin(days.astype(time.dtype), time)]
