"""A control network that is solved in districts is as good as one that is solved whole."""

import numpy as np
import pytest

import cubesar
from cubesar._blocks.layout import Layout
from tests.scenes.points import city_motion, draw, mountains
from tests.support.helpers import assert_same_result, drop_share, error_from_reference, run

DISTRICTS = {"network.district_size": 4000}
SCENE = {"extent": 12_000, "spacing": (30, 30), "dates": slice(40)}


@pytest.fixture(scope="module")
def region():
    def motion(g):
        # A sudden drop on a corner of four districts.
        return city_motion(g) - 0.012 * (g.years >= g.years[20]) * g.bump(0.36, 0.72, 300)

    return draw(motion=motion, **SCENE)


def test_errors_are_those_of_the_whole_network_and_borders_do_not_show(region):
    stack, truth = region
    layout = Layout.of(cubesar.select_seeds(stack, DISTRICTS))
    assert layout.patch("district").size == 9
    whole, parts = run(stack), run(stack, DISTRICTS)
    usual, own = (cubesar.score(result, truth) for result in (whole, parts))
    for name in ("aps", "velocity", "dem_error", "series"):
        assert own[name] < 1.1 * usual[name], name
    assert (whole.is_ps != parts.is_ps).sum() < 0.01 * whole.is_ps.sum()
    assert drop_share(parts, truth, 20) > 0.9 * drop_share(whole, truth, 20)
    bend = np.diff(parts.aps - truth.aps, 1, axis=1).std(axis=(0, 2))
    border = layout.district[0]
    assert bend[border - 5 : border + 5].max() < 1.25 * np.median(bend)


def test_blocks_still_do_not_show_and_the_delay_of_height_is_found():
    stack, _, gradient = mountains(0, 7500, (30, 30))
    stack, settings = stack.isel(time=slice(30)), DISTRICTS | {"separation.ramps": "detrended"}
    result = run(stack, settings)
    assert Layout.of(cubesar.select_seeds(stack, settings)).patch("district").size == 4
    assert np.corrcoef(result.stratification, gradient[:30])[0, 1] > 0.95
    assert_same_result(run(stack, settings | {"blocks.megabytes": 2}), result)


def test_empty_districts_and_an_island():
    def coast(g, ratio):
        return ratio * ((g.x < 3500) | (g.distance(0.9, 0.9) < 700))

    stack, truth = draw(scr=coast, **SCENE | {"dates": slice(25), "spacing": (40, 30)})
    result = run(stack, DISTRICTS)
    assert np.isfinite(result.aps).all()
    assert np.isfinite(result.aps_std).all()
    assert result.untied_cluster[250:, 330:].max() == 1
    assert not result.is_ps[250:, 330:].any()
    assert result.is_ps.values[:, :110][truth.scr.values[:, :110] > 3].mean() > 0.95
    assert np.nanstd(error_from_reference(result, truth, "velocity")) < 2e-3
