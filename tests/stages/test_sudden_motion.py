"""Large, brief and late motion stays out of the screens, or is flagged."""

import numpy as np
import pytest

import cubesar
from cubesar._kernels.core.quality import Flag
from tests.scenes.hard_ground import basin, mine, quake
from tests.scenes.weather import CORNER, in_weather, step_at

pytestmark = pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
CENTRE = (..., 20, 20)


def pulse(years, size=0.1):
    def motion(s):
        return size * np.exp(-(((s.years - s.years[30]) / years) ** 2) / 2) * s.bump(0, 0, 400)

    return motion


def separated(motion, seed=0, settings=None, **scene):
    """The result, its error, where it is flagged, and how far each pixel moved."""
    pairs, truth = in_weather(motion, seed, **scene)
    result = cubesar.sbas(pairs, CORNER | (settings or {})).compute()
    flagged = (result.quality_flags.values & Flag.MOTION_IN_SCREENS) > 0
    return result, result.displacement.values - truth, flagged, np.ptp(truth, axis=0)


@pytest.mark.parametrize("motion", [mine, quake, basin, pulse(0.04), pulse(0.1, -0.1)])
def test_large_motion_is_kept_and_leaves_still_ground_alone(motion):
    _, error, flagged, moved = separated(motion)
    assert error.std(axis=0).max() < 0.003
    assert error.std(axis=0)[moved < 0.002].mean() < 0.0016
    assert not flagged.any()


@pytest.mark.parametrize(
    ("dates", "date", "size"),
    [(60, 59, 0.04), (25, 23, -0.04), (14, 12, 0.04), (60, 1, -0.04), (30, 2, 0.04), (9, 4, 0.05)],
)
def test_a_step_that_few_dates_show_is_flagged_and_not_spread(dates, date, size):
    result, _, flagged, moved = separated(step_at(date, size), dates=dates)
    assert flagged[moved > 0.02].all()
    assert flagged[moved < 0.002].mean() < 0.15
    assert "cannot be told from weather" in result.sar.summary()
    series = result.displacement.values[CENTRE]
    assert max(np.ptp(series[:date]), np.ptp(series[date:])) < 0.2 * abs(size)


def test_a_declared_step_on_the_last_date_is_kept_and_not_flagged():
    day = in_weather(step_at(-1))[0].second_time.values.max().astype("M8[D]")
    _, error, flagged, _ = separated(step_at(-1), settings={"separation.events": day})
    assert abs(error[CENTRE]).max() < 0.01
    assert not flagged.any()


@pytest.mark.parametrize("radius", [120, 400])
def test_fast_irregular_motion_is_flagged(radius):
    def shaking(s):
        return s.rng.normal(0, 0.015, s.years.shape) * s.bump(0, 0, radius)

    _, error, flagged, moved = separated(shaking)
    assert flagged[CENTRE]
    assert error.std(axis=0)[~flagged].max() < 0.007
    assert flagged[moved < 0.002].mean() < 0.25


def test_a_large_scene_is_flagged_across_its_districts():
    _, _, flagged, moved = separated(
        step_at(-1), settings={"network.district_size": 6400}, dates=24, side=14000
    )
    assert flagged[moved > 0.02].all()
    assert np.hypot(*(np.argwhere(flagged) - 70).T).max() < 25


def test_storms_are_not_flagged(town_result):
    flagged = (town_result.quality_flags & Flag.MOTION_IN_SCREENS) > 0
    assert flagged.sum() < 0.007 * town_result.is_ps.sum()


def test_few_dates_are_said_to_hide_steps():
    with pytest.warns(cubesar.CubesarWarning, match="a step cannot be told from weather"):
        cubesar.sbas(in_weather(step_at(4), dates=8)[0])


@pytest.mark.parametrize("date", [30, 59])
def test_the_drop_of_a_small_patch_is_kept_whole(date):
    def sinkhole(s):
        return -0.012 * (s.years >= s.years[date]) * (np.maximum(abs(s.y), abs(s.x)) < 150)

    _, error, _, moved = separated(sinkhole)
    assert abs(error[date] - error[date - 1])[moved > 0].mean() < 0.003
