"""Change that follows height is delay if it is white or seasonal, and motion if it lasts."""

import numpy as np
import pytest

import cubesar
from cubesar._kernels.core.quality import Flag
from tests.scenes.hard_ground import WAVENUMBER
from tests.scenes.points import DIMS, draw
from tests.scenes.weather import CORNER, in_weather
from tests.support.helpers import error_from_reference, run

pytestmark = pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
HISTORIES = {
    "pulse": lambda t: np.exp(-(((t - 1.2) / 0.3) ** 2)),
    "drop": lambda t: -1.0 * (t > 1.7),
    "acceleration": lambda t: (t - 1).clip(0) ** 2 / 3,
    "rise and drop": lambda t: np.minimum(t, 2) / 2 - (t > 2),
    "none": lambda t: 0 * t,
}


def cone(radius):
    return 1800 * np.exp(-radius / 3500)


def source(radius):
    return 0.06 * (1 + (radius / 3000) ** 2) ** -1.5


def volcano(history, dates=40, settings=None):
    """Its error and its flags, under a white delay and a monsoon that are 16 mm at the summit."""

    def delay(s):
        season = 2 * np.exp(2 * np.cos(2 * np.pi * s.years) - 2)
        metres = 0.008 * (season + 0.3 * s.rng.normal(size=s.years.shape))
        return WAVENUMBER * metres * cone(np.hypot(s.y, s.x)) / 1800

    scene = {"dates": dates, "interval": 24, "side": 12000, "step": 300.0, "delay": delay}
    pairs, truth = in_weather(lambda s: history(s.years) * source(np.hypot(s.y, s.x)), **scene)
    height = cone(300 * np.hypot(*(np.indices((40, 40)) - 20)))
    settings = CORNER | (settings(pairs) if settings else {})
    result = cubesar.sbas(pairs.assign(height=(DIMS[1:], height)), settings).compute()
    flagged = (result.quality_flags.values & Flag.MOTION_IN_SCREENS) > 0
    return result, (result.displacement.values - truth)[:, 20, 20], flagged


@pytest.mark.parametrize("name", HISTORIES)
def test_lasting_change_with_height_is_motion_and_seasons_are_not(name):
    _, error, flagged = volcano(HISTORIES[name])
    assert error.std() < 0.004
    assert flagged.mean() < 0.02


def last_date(years):
    return 1.0 * (years == years.max())


def test_a_jump_on_the_last_date_is_motion_if_declared_and_else_flagged():
    def declared(pairs):
        return {"separation.events": pairs.second_time.values.max()}

    _, error, flagged = volcano(last_date, settings=declared)
    assert abs(error[-1]) < 0.012
    assert not flagged.any()
    result, _, flagged = volcano(last_date)
    assert flagged[17:24, 17:24].all()
    assert "screens.stratified" in result.sar.summary()


def test_a_pulse_that_may_be_a_season_is_flagged():
    _, _, flagged = volcano(lambda t: np.exp(-(((t - 0.5) / 0.25) ** 2)), dates=15)
    assert flagged[17:24, 17:24].all()
    assert not flagged[:5].any()


def test_a_volcano_keeps_its_pulse_under_hiraps():
    def motion(g):
        return np.exp(-(((g.years - 2.4) / 0.5) ** 2)) * source(2 * g.distance(0.5, 0.5))

    stack, truth = draw(extent=4000, spacing=(25, 29), motion=motion)
    y, x = np.indices(stack.slc.shape[1:])
    radius = np.hypot(25 * y - 2000, 29 * x - 2000)
    result = run(stack.assign(height=(DIMS[1:], cone(2 * radius))))
    error = error_from_reference(result, truth, "displacement").std(axis=0)
    assert np.isfinite(error[truth.scr > 3]).mean() > 0.95
    assert np.nanpercentile(error[truth.scr > 3], 99) < 0.004
