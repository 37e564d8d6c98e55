"""An event's time of day decides on which side of that day's image it lies."""

import datetime

import numpy as np
import pandas as pd
import pytest

import cubesar
from cubesar._cubes.settings import as_settings
from tests.scenes.weather import CORNER, in_weather, step_at


@pytest.fixture(scope="module")
def jump():
    """Images at 13:50 UTC, and a jump of 20 cm after the image of the day that is returned."""
    pairs = in_weather(step_at(13, 0.2), dates=24, interval=24, side=3000)[0]
    return pairs, np.unique(pairs.first_time)[12].astype("M8[D]")


@pytest.mark.parametrize(
    ("days", "clock", "minutes"),
    [(0, "T17:33", 1053), (0, "T09:33-08:00", 1053), (1, "T02:33+09:00", 1053), (1, "", 1440)],
)
def test_an_event_after_the_image_of_its_day_is_measured_whole(jump, days, clock, minutes):
    pairs, day = jump
    result = cubesar.sbas(pairs, CORNER | {"separation.events": f"{day + days}{clock}"})
    assert result.event.values == [day + np.timedelta64(minutes, "m")]
    assert float(result.event_size[0, 15, 15]) == pytest.approx(0.2, rel=0.05)
    stored = cubesar.Settings.model_validate_json(result.attrs["settings"])
    assert cubesar.sbas(pairs, stored).event.values == result.event.values


@pytest.mark.parametrize("clock", ["", "T13:50", "T17:33+09:00"])
def test_an_event_before_the_first_image_of_that_day_is_refused(jump, clock):
    day = jump[0].first_time.values[0].astype("M8[D]")
    with pytest.raises(cubesar.CubesarError, match=f"event of {day}"):
        cubesar.sbas(jump[0], {"separation.events": f"{day}{clock}"})
    assert cubesar.sbas(jump[0], {"separation.events": f"{day}T13:51"}).event.size == 1


def test_bare_dates_stay_dates_beside_times():
    given = ["2020-01-02", np.datetime64("2020-02-03", "ns"), pd.Timestamp("2020-03-04T05:06+01")]
    assert as_settings({"separation.events": given}).separation.events == (
        datetime.date(2020, 1, 2),
        datetime.date(2020, 2, 3),
        datetime.datetime(2020, 3, 4, 4, 6, tzinfo=datetime.UTC),
    )


def test_an_image_without_a_time_of_day_is_warned_of(jump):
    pairs, day = jump
    pairs = pairs.assign_coords({x: pairs[x].dt.floor("D") for x in ("first_time", "second_time")})
    with pytest.warns(cubesar.CubesarWarning) as caught:
        cubesar.sbas(pairs, {"separation.events": f"{day}T17:33"})
    assert any(f"{day} has no time of day" in str(warning.message) for warning in caught)
