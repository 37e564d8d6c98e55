import numpy as np
import pytest

import cubesar
from tests.scenes.points import draw
from tests.support.helpers import assert_same_result, run

PAIRS = {"candidates.selector": "pairs", "search.max_dem_error": 30}


def plain_selection(stack, radius, threshold):
    """Every pair within the radius, at every half metre, in double precision."""
    slc = stack.slc.values.reshape(stack.sizes["time"], -1).astype(complex)
    pairs = np.exp(1j * np.diff(np.angle(slc), axis=0))
    per_metre = (
        4 * np.pi / stack.wavelength / (stack.slant_range * np.sin(np.radians(stack.incidence)))
    )
    heights = np.exp(-1j * np.outer(np.arange(-30, 30.1, 0.5), np.diff(stack.bperp * per_metre)))
    shape = stack.slc.shape[1:]
    positions = np.indices(shape).reshape(2, -1).T * [stack.azimuth_spacing, stack.range_spacing]
    best = np.zeros(len(positions))
    for pixel, here in enumerate(positions):
        near = np.flatnonzero(np.hypot(*(positions - here).T) <= radius)
        near = near[near != pixel]
        best[pixel] = abs(heights @ (pairs[:, near] * pairs[:, [pixel]].conj())).max() / len(pairs)
    return (best >= threshold).reshape(shape)


@pytest.mark.parametrize(("threshold", "megabytes"), [(0.75, 48), (0.75, 0.05), (0.5, 0.05)])
def test_selects_the_same_pixels_as_a_plain_search(threshold, megabytes):
    stack = draw(extent=1300, spacing=(13, 29), scr=lambda g, ratio: 1.5 * ratio)[0]
    settings = {"pair_radius": 150, "pair_coherence": threshold}
    points = cubesar.select_points(
        stack, PAIRS | {"candidates": settings, "blocks.megabytes": megabytes}
    )
    assert (points.selected_noise.data.npartitions > 1) == (megabytes < 1)
    expected = plain_selection(stack, 150, threshold)
    assert expected.sum() > 50
    np.testing.assert_array_equal(points.selected_noise.notnull(), expected)


@pytest.mark.parametrize(
    "piece",
    [
        PAIRS,
        {"network.unwrapping": "least_squares"},
        {"pairs.network": "all"},
        {"screens.average": 250},
        {"search.min_coherence": 0.7},
        {"arcs.estimator": "bayes"},
        {"arcs.estimator": "periodogram", "arcs.weights": "components"},
    ],
)
def test_each_published_piece_works_alone(town, piece):
    errors = cubesar.score(run(town[0], piece), town[1])
    assert errors["aps"] < 0.33
    assert errors["velocity"] < 0.45e-3
    assert errors["missed"] < 0.03


def test_blocks_do_not_show_in_the_published_method():
    stack = draw(extent=2800, spacing=(20, 29), scr=lambda g, ratio: 2 * ratio)[0]
    small = cubesar.hiraps(stack, {"blocks.megabytes": 0.5}, preset="paper")
    assert small.aps.data.npartitions >= 4
    assert_same_result(small.compute(), cubesar.hiraps(stack, preset="paper").compute())
