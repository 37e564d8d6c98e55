"""What each plot holds, against the result's own numbers or the truth."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import cubesar
from cubesar._view.reading import thin_points
from tests.scenes import volcano
from tests.support.helpers import reference_of


def placed(result):
    """Turned a little, and across the date line at 60° S."""
    down, across = 15 * result.azimuth, 20 * result.range
    east = (across - 0.2 * down) / 55.6e3 + 179.99
    return result.assign(
        latitude=-60 + (down + 0.2 * across) / 111.2e3, longitude=(east + 180) % 360 - 180
    )


def marked(ax):
    return [line.get_xydata()[0] for line in ax.lines if line.get_label() == "Reference"]


def test_the_velocity_map(town_result):
    given = pyplot.subplots()[1]
    assert town_result.sar.plot_velocity(ax=given) is given
    (dots,), points = given.collections, town_result.sar.points()
    np.testing.assert_allclose(dots.get_array(), 1000 * points.velocity)
    np.testing.assert_allclose(dots.get_offsets(), points[["range", "azimuth"]] * [0.020, 0.015])
    np.testing.assert_allclose(
        marked(given), [np.multiply(reference_of(town_result), (0.015, 0.020))[::-1]]
    )
    assert dots.norm(0) == 0.5
    assert given.get_aspect() == 1
    assert dots.colorbar.ax.get_ylabel() == "mm/yr, positive towards the sensor"
    assert town_result.sar.plot_velocity(limit=5).collections[0].get_clim() == (-5, 5)


def test_a_map_in_degrees_has_true_aspect_and_spans_the_date_line(town_result):
    ax = placed(town_result).chunk(azimuth=50).sar.plot_velocity()
    assert ax.get_aspect() == pytest.approx(2, rel=0.01)
    assert np.ptp(ax.collections[0].get_offsets()[:, 0]) < np.ptp(ax.get_xlim()) < 0.06


def test_a_part_of_a_result_marks_the_right_reference_or_none(town_result):
    result, (row, column) = placed(town_result), reference_of(town_result)
    part = result.isel(azimuth=slice(row - 5, None), range=slice(None, None, -1))
    assert marked(part.sar.plot_velocity())[0][1] == result.latitude[row, column]
    without = result.isel(azimuth=slice(row + 1, None))
    assert marked(without.sar.plot_velocity()) == []
    assert "not among these pixels" in without.sar.summary()


def test_a_series_and_its_band(town_result):
    result, point = placed(town_result), town_result.sar.points().iloc[700]
    at = {"azimuth": int(point.azimuth), "range": int(point.range)}
    own = result.isel(at)
    position = {"latitude": float(own.latitude) + 2e-5, "longitude": float(own.longitude)}
    for ax in (result.sar.plot_series(*at.values()), result.sar.plot_series(**position)):
        np.testing.assert_allclose(ax.lines[0].get_ydata(), 1000 * own.displacement)
        top = 1000 * float((own.displacement + 1.96 * own.displacement_std).max())
        assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(top, abs=1e-3)
    # By default, a point in the bowl.
    assert result.sar.plot_series().lines[0].get_ydata()[-1] < -100


def test_a_series_reads_one_block(town_result):
    read = []

    def watched(block, block_id=None):
        read.append(block_id)
        return block

    result = town_result.chunk(azimuth=40, range=40)
    for name in ("displacement", "aps", "velocity"):
        result[name].data = result[name].data.map_blocks(watched, meta=result[name].data._meta)
    row, column = reference_of(town_result)
    result.sar.plot_series(row, column)
    assert {block[-2:] for block in read} == {(row // 40, column // 40)}


@pytest.mark.parametrize("as_pairs", [False, True])
def test_the_correction_shows_the_true_atmosphere_go(town, town_result, as_pairs):
    source = cubesar.interferograms(town[0]) if as_pairs else town[0]
    date = int(town_result.turbulence[1:].argmax("time")) + 1
    axes = town_result.sar.plot_correction(source, town_result.time[date], date - 1)
    before, after = (axes[n].collections[0] for n in (0, 2))
    column, row = np.rint(before.get_offsets().data / [0.020, 0.015]).astype(int).T
    true = (town[1].aps[date - 1] - town[1].aps[date]).values
    assert abs(np.exp(1j * (before.get_array() - true[row, column])).mean()) > 0.7
    assert abs(np.exp(1j * before.get_array()).mean()) < 0.5
    assert np.exp(1j * after.get_array()).mean().real > 0.7
    assert abs(np.exp(1j * (axes[1].images[0].get_array() - true)).mean()) > 0.9


def test_a_screen_in_degrees_lies_where_its_pixels_do(town, town_result):
    result = placed(town_result)
    ramp = (result.latitude + 60) * 100
    result["aps"] = ramp * (result.time == result.time[0])
    image = result.sar.plot_correction(town[0], 0, 1)[1].images[0]
    values, (*_, bottom, top) = image.get_array(), image.get_extent()
    latitude = bottom + (np.arange(len(values)) + 0.5) / len(values) * (top - bottom)
    assert (values - (latitude[:, None] + 60) * 100).std() < 0.006
    assert 0.2 < values.mask.mean() < 0.35


def test_variograms_are_those_of_the_true_screens(town, town_result):
    date = int(town_result.turbulence.argmax("time"))
    ax, true = town_result.sar.plot_variograms(), town[1].aps[date].values
    halves = [((true[:, 15:] - true[:, :-15]) ** 2).mean(), ((true[20:] - true[:-20]) ** 2).mean()]
    for line in ax.lines[:2]:
        assert np.interp(0.3, *line.get_data()) == pytest.approx(np.mean(halves) / 2, rel=0.35)
    assert len(ax.lines) == 6
    assert len(town_result.sar.plot_variograms("2002-10-05").lines) == 2


def test_the_network_of_pairs(town):
    pairs = cubesar.interferograms(town[0])
    for cube in (town[0], pairs):
        lines, dots = cube.sar.plot_pairs().collections
        assert len(lines.get_segments()) == pairs.sizes["pair"]
        np.testing.assert_allclose(
            dots.get_offsets()[:, 1], town[0].bperp - town[0].bperp[0], 0, 1e-3
        )
    cut = town[0].time.values[30]
    split = pairs.isel(pair=(pairs.second_time <= cut) | (pairs.first_time > cut))
    assert "in 2 subsets" in split.drop_vars("bperp").sar.plot_pairs().get_title()


def test_arcs_show_a_spoilt_point(town_result):
    lines = town_result.sar.plot_arcs().collections[0]
    assert np.ma.median(lines.get_array()) > 0.8
    end = lines.get_segments()[100][0]
    spoilt, (column, row) = town_result.copy(deep=True), np.rint(end / [0.020, 0.015]).astype(int)
    spoilt.displacement[:, row, column] += np.random.default_rng(0).normal(0, 0.02, 66)
    touches = (np.array(lines.get_segments()) == end).all(axis=2).any(axis=1)
    after = spoilt.sar.plot_arcs().collections[0].get_array()
    assert after[touches].max() < 0.4
    np.testing.assert_array_equal(after[~touches], lines.get_array()[~touches])


def test_east_north_and_up():
    result = cubesar.vector_sbas(volcano.volcano(0)[::3]).compute()
    for ax, name in zip(result.sar.plot_components(), ("east", "north", "up"), strict=True):
        np.testing.assert_array_equal(ax.images[0].get_array()[::-1], 1000 * result[name][-1])
        assert ax.images[0].get_extent() == pytest.approx([249.75, 273.75, 2136.25, 2160.25])
    row, column = reference_of(result)
    np.testing.assert_allclose(marked(ax), [[volcano.X[column] / 1000, volcano.Y[row] / 1000]])
    lines = result.sar.plot_series(20, 25).lines
    np.testing.assert_array_equal(lines[1].get_ydata(), 1000 * result.north[:, 20, 25])


def test_thinning_spares_sparse_ground_and_the_fastest_whatever_the_blocks():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(640, 640))
    values[:320][rng.random((320, 640)) > 0.005] = np.nan
    values[500, 7] = -40
    cube = xr.Dataset({"v": (("azimuth", "range"), values)})
    points = thin_points(cube, cube.v, 20_000, 10)
    assert points.total == np.isfinite(values).sum()
    assert 19_000 < points.pixels.shape[1] <= 20_000
    assert (points.pixels[0] < 320).sum() == np.isfinite(values[:320]).sum()
    assert [500, 7] in points.pixels.T.tolist()
    cube.v.data = da.from_array(values, (99, 250))
    np.testing.assert_array_equal(thin_points(cube, cube.v, 20_000, 10).pixels, points.pixels)


@pytest.mark.parametrize(
    ("plot", "cause"),
    [
        (lambda r, s: s.sar.plot_velocity(), "Only a result"),
        (lambda r, s: r.sar.plot_components(), "vector_sbas"),
        (lambda r, s: r.sar.plot_velocity(limit=-1), "positive number"),
        (lambda r, s: r.sar.plot_series(50, 21), "nearest point is at row"),
        (lambda r, s: r.sar.plot_series(5000, 21), "no pixel of 160 × 120"),
        (lambda r, s: r.sar.plot_series(50), "row and column"),
        (lambda r, s: r.sar.plot_series(latitude=1, longitude=2), "no latitude"),
        (lambda r, s: placed(r).sar.plot_series(latitude=1, longitude=2), "No point lies within"),
        (lambda r, s: r.sar.plot_variograms(["2002-10-07"]), "nearest is of 2002-10-05"),
        (lambda r, s: r.sar.plot_correction(s.isel(range=slice(9))), "not from this source"),
        (lambda r, s: r.sar.plot_correction(cubesar.interferograms(s), 0, 60), "no pair"),
        (lambda r, s: r.sar.plot_correction(s, ax=pyplot.subplots(2)[1]), "three Axes"),
    ],
)
def test_what_cannot_be_drawn_is_refused(town, town_result, plot, cause):
    with pytest.raises(cubesar.CubesarError, match=cause):
        plot(town_result, town[0])
