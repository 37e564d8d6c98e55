import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.special import expit

from cubesar._kernels.core.quality import Flag
from tests.support.helpers import held_out_coherence, houston_stack, run, speckle


@pytest.fixture(scope="module")
def houston(real_data):
    stack, rows, columns = houston_stack(real_data)
    return [held_out_coherence(stack, rows, columns, seed) for seed in range(3)]


def test_held_out_coherence(houston):
    assert np.mean([coherence for coherence, _ in houston]) >= 0.71


def test_velocity_is_free_of_speckle(houston):
    result = houston[0][1]
    assert result.is_ps.sum() > 5000
    assert speckle(result) < 0.01


def test_trusted_points_are_clean_and_most_of_the_authors(real_data):
    stack, rows, columns = houston_stack(real_data)
    result = run(stack)
    trusted = result.is_ps & (result.quality_flags == 0)
    assert trusted.values[rows, columns].mean() >= 0.93
    assert speckle(result, trusted=True) <= 0.0015
    assert result.step_date.where(trusted).count() <= 0.01 * trusted.sum()


def test_few_points_have_a_step_or_doubtful_screens(houston):
    for _, result in houston:
        assert result.step_date.count() < 0.01 * result.is_ps.sum()
        doubtful = (result.quality_flags & Flag.MOTION_IN_SCREENS) > 0
        assert doubtful.sum() < 0.007 * result.is_ps.sum()


def test_velocity_std_follows_the_scatter_about_the_neighbours(houston):
    points = houston[0][1].sar.points()
    positions, velocity = points[["azimuth", "range"]].to_numpy(), points.velocity.to_numpy()
    around = np.median(velocity[KDTree(positions).query(positions, 9)[1][:, 1:]], axis=1)
    ratio = (abs(velocity - around) / points.velocity_std.where(points.velocity_std > 0)).to_numpy()
    for members in np.array_split(np.argsort(points.temporal_coherence.to_numpy()), 5):
        assert 0.5 < 1.48 * np.nanmedian(ratio[members]) < 1.4


def test_a_trough_laid_into_the_real_phase_comes_out_again(real_data):
    stack = houston_stack(real_data)[0].isel(azimuth=slice(160, 400), range=slice(40, 260))
    years = ((stack.time - stack.time[0]) / np.timedelta64(1, "D")).values[:, None, None] / 365.25
    y, x = np.mgrid[-110:130, -105:115]
    motion = -0.2 * np.exp(-(y**2 + x**2) / 2 / 12**2) * expit((years - 1.5) / 0.13)
    turn = np.exp(4j * np.pi / stack.wavelength * motion).astype("c8")
    plain, sunk = run(stack), run(stack.assign(slc=stack.slc * turn))
    before, after = ((x.is_ps & (x.quality_flags == 0)).values for x in (plain, sunk))
    error = ((sunk.displacement - plain.displacement).values - motion)[:, before & after]
    wrong = np.nanstd(error - np.nanmedian(error, axis=1, keepdims=True), axis=0) > 0.007
    inside = motion[-1] < -0.014
    assert after[before & inside].mean() > 0.75
    assert wrong[inside[before & after]].mean() <= 0.01
