"""Fast, sudden and irregular motion: a point is right, or it is flagged."""

import numpy as np
import pytest
from scipy.special import expit

import cubesar
from cubesar._kernels.core.quality import Flag
from tests.scenes.hard_ground import SPACING, hard_ground, verdicts, where_it_matters
from tests.support.helpers import assert_same_result, error_from_reference, run

pytestmark = pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
SMALL = (1500, 1500)


@pytest.mark.parametrize(
    ("kind", "right", "wrong"),
    [
        ("mine", 0.90, 0.01),
        ("basin", 0.95, 0.01),
        ("quake", 0.85, 0.02),
        ("strait", 0.90, 0.01),
        ("mixture", 0.85, 0.01),
    ],
)
def test_hard_ground_is_measured(kind, right, wrong):
    stack, truth = hard_ground(kind, 0)
    shares = verdicts(run(stack), truth, where_it_matters(kind, truth))
    assert shares["right"] >= right
    assert shares["silently wrong"] <= wrong


def test_snowy_dates_are_absent_and_the_rest_is_measured():
    stack, truth = hard_ground("winter", 0, extent=SMALL)
    result, hidden = run(stack), where_it_matters("winter", truth)
    shares = verdicts(result, truth, hidden)
    assert shares["right"] >= 0.93
    assert shares["silently wrong"] <= 0.01
    kept = hidden & result.is_ps.values
    error = error_from_reference(result, truth, "displacement")[:, kept]
    present = truth.is_present.values[:, kept]
    assert np.isnan(error[~present]).mean() > 0.95
    assert np.isnan(error[present]).mean() < 0.03
    assert np.nanstd(error, axis=0).mean() < 0.0025


@pytest.mark.parametrize(("width", "right"), [(400, 0.9), (120, 0)])
def test_a_sudden_bulge_is_followed_or_flagged(width, right):
    stack, truth = hard_ground(
        "bulge", 0, motion=lambda s: 0.06 * s.bump(100, -100, width) * (s.years > 1.3)
    )
    shares = verdicts(run(stack), truth, where_it_matters("bulge", truth))
    assert shares["right"] >= right
    assert shares["right"] + shares["flagged"] > 0.9
    assert shares["silently wrong"] <= 0.02


@pytest.mark.parametrize(
    "days",
    [
        np.append(12 * np.arange(30), 1450 + 12 * np.arange(30)),
        (365 * np.arange(6)[:, None] + 12 * np.arange(10)).ravel(),
    ],
    ids=["three years' gap", "summers only"],
)
def test_gapped_dates_give_no_side_peak_in_silence(days):
    stack, truth = hard_ground("bowl", 0, days=days, extent=SMALL)
    shares = verdicts(run(stack), truth, truth.scr.values >= 3)
    assert shares["right"] > 0.85
    assert shares["silently wrong"] <= 0.01


def test_a_lone_mover_is_flagged_and_kept():
    stack, truth = hard_ground("bowl", 0, extent=SMALL)
    at = np.unravel_index(truth.scr.values.argmax(), truth.scr.shape)
    years = (stack.time - stack.time[0]).values / np.timedelta64(1, "D") / 365.25
    around = tuple(slice(max(x - 2, 0), x + 3) for x in at)
    turn = np.exp(4j * np.pi / stack.wavelength * 0.03 * years)
    stack.slc.values[:, *around] *= turn[:, None, None].astype("c8")
    result = run(stack)
    assert error_from_reference(result, truth, "velocity")[at] == pytest.approx(0.03, abs=0.002)
    assert result.quality_flags.values[at] & Flag.LONE_OUTLIER.value


def test_blocks_do_not_show_on_steep_ground():
    stack, _ = hard_ground("mine", 1, extent=SMALL)
    assert_same_result(run(stack.chunk(azimuth=40, range=150)), run(stack))


@pytest.mark.parametrize("method", [cubesar.ps, cubesar.ipta])
def test_the_classic_methods_are_not_silently_wrong_in_a_mine(method):
    stack, truth = hard_ground("mine", 0)
    shares = verdicts(method(stack).compute(), truth, where_it_matters("mine", truth))
    assert shares["silently wrong"] <= 0.01


def test_a_small_trough_among_few_points_is_followed():
    def trough(s):
        return -0.05 * s.bump(100, -100, 170) * expit((s.years - 1.2) / 0.1)

    stack, truth = hard_ground("trough", 0, motion=trough, extent=SMALL, density=0.015)
    shares = verdicts(run(stack), truth, where_it_matters("trough", truth))
    assert shares["right"] > 0.9
    assert shares["silently wrong"] <= 0.02


@pytest.mark.parametrize("date", [1, -1])
def test_a_bulge_beside_the_first_or_last_date_is_flagged_and_can_be_seen(date):
    def bulge(s):
        return 0.05 * s.bump(200, 200, 300) * (s.years >= s.years[date])

    stack, truth = hard_ground("bulge", 0, motion=bulge, extent=(2000, 2000))
    result, top = run(stack), truth.displacement.values[-1] > 0.04
    top &= result.is_ps.values & (truth.scr.values >= 3)
    assert (result.quality_flags.values[top] & Flag.MOTION_IN_SCREENS.value).all()
    assert result.quality_flags[result.reference_azimuth, result.reference_range] == 0
    series = result.sar.uncorrected().values[:, top]
    assert np.nanmedian(series[date] - series[date - 1]) == pytest.approx(0.045, abs=0.01)


def test_a_steep_edge_is_followed_across_a_gap():
    """Across the gap, neighbours move apart by over a cycle, but as they did before and after."""
    days = np.append(12 * np.arange(25), 620 + 12 * np.arange(25))

    def edge(s):
        return -0.15 * expit(s.x / 100) * s.years

    stack, truth = hard_ground("edge", 0, motion=edge, days=days, extent=SMALL)
    shares = verdicts(run(stack), truth, truth.scr.values >= 3)
    assert shares["right"] > 0.85
    assert shares["silently wrong"] <= 0.01


def test_a_mine_in_mountains_with_a_seasonal_delay():
    stack, truth = hard_ground("mine", 0)
    y, x = np.indices(truth.scr.shape) * np.reshape(SPACING, (2, 1, 1))
    height = 150 * np.sin(y / 230 + 1) * np.cos(x / 310) + 0.2 * x
    season = np.cos(2 * np.pi * stack.time.dt.dayofyear.values / 365.25)
    gradient = 0.012 * season + np.random.default_rng(0).normal(0, 0.004, season.size)
    stack.slc.values[:] *= np.exp(1j * gradient[:, None, None] * height).astype("c8")
    result = run(stack.assign(height=(truth.scr.dims, height)))
    for where in (where_it_matters("mine", truth), truth.scr.values >= 3):
        shares = verdicts(result, truth, where)
        assert shares["right"] > 0.9
        assert shares["silently wrong"] <= 0.01


def test_a_mine_across_the_borders_of_districts():
    stack, truth = hard_ground("mine", 0, extent=(5000, 2000))
    result = run(stack, {"network.district_size": 2500})
    shares = verdicts(result, truth, where_it_matters("mine", truth))
    assert shares["right"] > 0.9
    assert shares["silently wrong"] <= 0.01
