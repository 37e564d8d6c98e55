"""East and up from finished results, against motion that is known in closed form."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cubesar
from tests.scenes.finished import LATITUDE, LONGITUDE, START, STILL, finished, rates, years
from tests.support.helpers import cli, nothing_computes

pytestmark = pytest.mark.filterwarnings("ignore:No track has along-track")
ASCENDING, DESCENDING = -12.0, 192.0
# The row and column of a cell that moves east and down.
CELL = (20, 20)


def both(**options):
    return [finished(ASCENDING, **options), finished(DESCENDING, 5, incidence=34.0, **options)]


def solved(tracks, **settings):
    return cubesar.vector_sbas(
        tracks, STILL | {f"vector.{k}": v for k, v in settings.items()}
    ).load()


def truth(result, history=years):
    """Each component's name, its rate and its series."""
    motion = history(result.time.values) - history(result.time.values[0])
    own = rates(result.y.values[:, None], result.x.values)
    return [
        (name, x, motion[:, None, None] * x) for name, x in zip(("east", "up"), own, strict=True)
    ]


def assert_true(result, history=years):
    has_data = result.up[0].notnull().values
    assert has_data.sum() >= 900
    for name, rate, series in truth(result, history):
        np.testing.assert_allclose(result[name].values[:, has_data], series[:, has_data], atol=1e-6)
        if history is years:
            found = result[f"{name}_velocity"].values
            np.testing.assert_allclose(found[has_data], rate[has_data], atol=1e-6)


@pytest.mark.parametrize("is_radar", [False, True])
@pytest.mark.parametrize("side", ["right", "left"])
def test_east_and_up_come_back_with_their_signs(side, is_radar):
    tracks = [finished(ASCENDING, side=side, is_radar=is_radar), finished(DESCENDING, 5, side=side)]
    tracks[1].attrs["look_side"] = side[0].upper()
    with nothing_computes():
        result = cubesar.vector_sbas([track.chunk() for track in tracks], STILL)
    assert_true(result.load())
    assert result.north.isnull().all()
    assert (result.track_count == 2).all()
    assert (result.up_std[0] == 0).all()


def test_the_default_reference_is_still_and_blocks_do_not_show():
    tracks = both(is_radar=True)
    whole = cubesar.vector_sbas(tracks).load()
    assert_true(whole)
    cut = [x.transpose("range", "time", "azimuth").chunk(azimuth=47, time=11) for x in tracks]
    tiled = cubesar.vector_sbas(cut, {"blocks.megabytes": 0.5})
    assert tiled.up.data.npartitions > 1
    xr.testing.assert_allclose(tiled.load(), whole, rtol=0, atol=1e-9)


def test_a_track_in_degrees_and_a_third_track_join_in():
    rows, columns = np.arange(70) * -4e-4 + LATITUDE + 5e-3, np.arange(70) * 4e-4 + LONGITUDE - 5e-3
    third = finished(DESCENDING, 2, incidence=45.0).isel(y=np.zeros(70, int), x=np.zeros(70, int))
    third = third.assign_coords(y=rows, x=columns).assign_attrs(crs="EPSG:4326")
    result = solved([third, *both()])
    # It saw only still ground, so it must agree there and pull elsewhere.
    assert (result.track_count == 3).sum() > 600
    np.testing.assert_allclose(
        result.up_velocity.sel(y=slice(None, 3.6985e6), x=slice(None, 401500)).fillna(0),
        0,
        atol=1e-6,
    )
    assert -0.018 < result.up_velocity.sel(y=3.69795e6, x=400550) < -0.005


def test_radar_tracks_across_the_antimeridian():
    tracks = both(is_radar=True)
    shift = 180 - float(tracks[0].longitude.mean())
    moved = [x.assign_coords(longitude=(x.longitude + shift + 180) % 360 - 180) for x in tracks]
    result = cubesar.vector_sbas(moved, {"blocks.megabytes": 2}).load()
    assert result.up_velocity.size < 4000
    assert result.up_velocity.count() > 1300
    assert float(result.east_velocity.quantile(0.9)) == pytest.approx(0.03, abs=1e-5)


def test_only_the_shared_period_counts():
    def speeds_up(time):
        return np.maximum(years(time), 3 * years(time) - 2 * 480 / 365.25)

    long, late = (finished(*x, history=speeds_up) for x in ((ASCENDING, 0, 70), (DESCENDING, 485)))
    with pytest.warns(cubesar.CubesarWarning, match="share only the period from 2021-04-30"):
        result = solved([long, late])
    assert_true(result, speeds_up)
    assert float(result.east_velocity[CELL]) == pytest.approx(0.09, abs=1e-6)
    assert result.east_velocity_std[CELL] > 2 * solved(both()).east_velocity_std[CELL]
    with pytest.raises(cubesar.CubesarError, match="period in which each has 3 dates"):
        solved([long, finished(DESCENDING, 820)])


def test_no_date_is_invented():
    tracks = both()
    # One of a cell's points is faster, and lacks a date. Another cell lacks that date wholly.
    for track in tracks:
        track.displacement[:, 40, 40] *= 5
        track.velocity[40, 40] *= 5
    whole = solved(tracks)
    tracks[0].displacement[10, 40, 40] = tracks[0].displacement[10, 50:52, 50:52] = np.nan
    tracks[0].displacement[1, 56:58, 56:58] = tracks[0].displacement[15:, 54:56, 54:56] = np.nan
    result = solved(tracks)
    np.testing.assert_allclose(result.up[:, 20, 20], whole.up[:, 20, 20], atol=1e-7)
    days = (result.time.values - START).astype("m8[D]").astype(int)
    assert days[result.east[:, 25, 25].isnull()].tolist() == [113, 120, 125]
    assert days[result.east[:, 28, 28].isnull()].tolist() == [12, 17]
    assert float(result.up_velocity[25, 25]) == pytest.approx(-0.02, abs=1e-6)
    assert result.up_velocity[27, 27].isnull()
    with pytest.warns(cubesar.CubesarWarning, match="11 dates.* long gap"):
        assert_true(solved([finished(ASCENDING).drop_isel(time=range(10, 20)), both()[1]]))


def test_a_step_is_exact_if_declared_and_within_the_error_bars_if_not():
    def steps(time):
        return 1.0 * (time >= START + np.timedelta64(123, "D"))

    tracks = both(history=steps)
    result = solved(tracks)
    error = abs(result.east - truth(result, steps)[0][2])[:, 20, 20]
    assert error.max() > 0.005
    assert (error <= 2 * result.east_std[:, 20, 20]).all()
    declared = cubesar.vector_sbas(tracks, STILL | {"separation.events": ["2020-05-03"]}).load()
    assert_true(declared, steps)
    assert declared.is_after_event.sum() == 1


def test_flagged_points_count_only_where_there_are_no_others():
    tracks = both()
    first = tracks[0].assign(untied_cluster=0 * tracks[0].quality_flags)
    first.velocity[40, 40], first.quality_flags[40, 40] = 9, 1
    first.quality_flags[50:52, 50:52] = [[1, 4], [4, 4]]
    first.quality_flags[54:56, 54:56] = first.untied_cluster[54:56, 54:56] = 8
    result = solved([first, tracks[1]])
    assert float(result.east_velocity[CELL]) == pytest.approx(0.03, abs=1e-6)
    assert result.quality_flags[25, 25] == result.quality_flags.sum() == 5
    assert result.up[:, 27, 27].isnull().all()
    assert result.track_count[27, 27] == 1
    assert not solved([first, tracks[1], finished(ASCENDING, 3)]).quality_flags.any()


def test_error_bars_cover_the_errors():
    """Each cell has its own weather, which its points share, and each point its own noise."""
    rng, scores = np.random.default_rng(0), {"series": [], "velocity": []}
    # All cells of one draw share the error of the reference, so it takes many draws.
    for _ in range(30):
        tracks = [finished(ASCENDING, 0, 45), finished(DESCENDING, 125, 40)]
        for track, weather in zip(tracks, (0.004, 0.002), strict=True):
            time = years(track.time.values)
            noise = rng.normal(0, weather, (time.size, 30, 30)).repeat(2, 1).repeat(2, 2)
            noise += rng.normal(0, 0.001, noise.shape)
            track.displacement[:] += noise - noise[0]
            track.velocity[:] += np.tensordot(time - time.mean(), noise, 1) / time.var() / time.size
            track.displacement_std[1:] = np.sqrt(2) * np.hypot(weather, 0.001)
            track.velocity_std[:] = np.hypot(weather, 0.001) / time.std() / np.sqrt(time.size)
        with pytest.warns(cubesar.CubesarWarning, match="share only"):
            result = solved(tracks, reference_radius=0)
        for name, rate, series in truth(result):
            scores["series"].append(
                ((result[name] - series)[1:] / result[f"{name}_std"][1:]).values
            )
            error = result[f"{name}_velocity"] - rate
            scores["velocity"].append((error / result[f"{name}_velocity_std"]).values)
    for kind, score in scores.items():
        print(kind, (np.abs(score) < 1.96).mean(), np.sqrt(np.mean(np.square(score))))
        assert (np.abs(score) < 1.96).mean() > 0.9
        assert np.sqrt(np.mean(np.square(score))) > 0.5


@pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
def test_results_of_a_point_method_and_of_sbas_combine():
    """Seen alike from both sides, the motion is vertical."""
    stack, known = (x.load() for x in cubesar.simulate("city", size=(1500, 1500)))
    phase = (4 * np.pi / stack.wavelength * known.displacement + known.aps)[:, ::10].values
    first, second = np.array([(i, i + k) for k in (1, 2) for i in range(len(phase) - k)]).T
    pairs = stack.drop_dims("time").isel(azimuth=slice(None, None, 10))
    pairs = pairs.assign(
        unwrapped_phase=(("pair", "azimuth", "range"), phase[first] - phase[second]),
        first_time=("pair", stack.time.values[first]),
        second_time=("pair", stack.time.values[second]),
        heading=180 - stack.heading,
    ).assign_attrs(azimuth_spacing=10 * stack.azimuth_spacing)
    tracks = [cubesar.hiraps(stack).load(), cubesar.sbas(pairs).load()]
    result = cubesar.vector_sbas(tracks).load()
    exact = tracks[0].assign(velocity=known.velocity, displacement=known.displacement)
    at = {
        "reference.azimuth": int(result.reference_azimuth),
        "reference.range": int(result.reference_range),
    }
    twin = exact.assign(heading=tracks[1].heading)
    expected = cubesar.vector_sbas([exact, twin], at).load().reindex_like(result)
    is_trusted = (result.up_velocity + expected.up_velocity).notnull() & (result.quality_flags == 0)
    assert is_trusted.sum() > 100
    for name in ("east_velocity", "up_velocity"):
        error = abs(result[name] - expected[name]).values[is_trusted]
        print(
            name,
            error.size,
            np.median(error),
            error.max(),
            float(result[f"{name}_std"].median()),
            float(expected[name].min()),
        )
        assert np.median(error) < 1e-3
        assert (error < 1.96 * result[f"{name}_std"].values[is_trusted]).mean() > 0.9


def test_one_track_gives_up_only_on_request_and_says_so():
    track = finished(ASCENDING).drop_vars("heading")
    with pytest.raises(cubesar.CubesarError, match="--assume-vertical"):
        cubesar.vector_sbas([track])
    with pytest.warns(cubesar.CubesarWarning, match="assumed to be vertical"):
        result = solved(track, assume_vertical=True)
    assert float(result.up_velocity[20, 5]) == pytest.approx(-0.02, abs=1e-6)
    # What the assumption costs where the ground also moves east.
    leak = -0.03 * np.tan(np.radians(39)) * np.cos(np.radians(12))
    assert float(result.up_velocity[CELL]) == pytest.approx(-0.02 + leak, abs=1e-6)
    assert result.east.isnull().all()
    assert "vertical" in result.assumption
    assert "assuming" in result.up.long_name


@pytest.mark.parametrize(
    ("change", "settings", "cause"),
    [
        (lambda x: x.assign(heading=-11.0), {}, "nearly the same direction"),
        (lambda x: x.assign(incidence=0.6), {}, "not radians"),
        (lambda x: x.drop_vars("heading"), {}, "needs the variable 'heading'"),
        (lambda x: x.assign_coords(x=x.x + 9e3), {}, "share no ground"),
        (lambda x: x.assign(is_ps=x.is_ps & (x.x > 402e3)), {}, "trusted points of every track"),
        (lambda x: x.drop_vars("is_ps"), {}, "track 2 is not"),
        (lambda x: x, {"assume_vertical": True}, "for one finished result"),
        (lambda x: x, {"direction": "constant"}, "for pairs"),
    ],
)
def test_what_cannot_be_combined_is_refused(change, settings, cause):
    first, second = both()
    with pytest.raises(cubesar.CubesarError, match=cause):
        solved([first, change(second)], **settings).up.load()


@pytest.mark.filterwarnings("ignore::cubesar.CubesarWarning")
@pytest.mark.parametrize("is_vertical", [False, True])
def test_the_command_and_all_that_takes_its_result(tmp_path, is_vertical):
    tracks = [finished(ASCENDING, is_radar=True), finished(DESCENDING, 5)]
    tracks[0].displacement[-1, 50:60] = np.nan
    sources = [tmp_path / f"{n}.zarr" for n in range(2)]
    for track, source in zip(tracks, sources, strict=True):
        cubesar.save(track, source)
    arguments = [sources[0], "--assume-vertical"] if is_vertical else sources
    done = cli("vector", *arguments, "-o", tmp_path / "enu.zarr")
    assert done.returncode == 0, done.stderr
    assert ("Assumed     all motion is vertical" in done.stdout) == is_vertical
    result = cubesar.open(tmp_path / "enu.zarr")
    assert ("vertical" in result.warnings[0]) == is_vertical
    cubesar.export(result, tmp_path / "enu.nc")
    cubesar.export(result, tmp_path / "up.tif", variable="up_velocity")
    cubesar.report(result, tmp_path / "enu.html")
    assert ("assumed to be vertical" in (tmp_path / "enu.html").read_text()) == is_vertical
    result.sar.plot_components()
    days = pd.date_range("2020-01-01", "2021-01-01").values
    moves = {"east": 0, "north": 0, "up": -0.02}
    stations = xr.Dataset(
        {name: (("station", "time"), [rate * years(days)]) for name, rate in moves.items()},
        {"station": ["A"], "time": days},
    ).assign_coords(latitude=("station", [LATITUDE - 0.018]), longitude=("station", [LONGITUDE]))
    up = cubesar.compare_gnss(result, stations).set_index("component").loc["up"]
    assert up.radar_velocity == pytest.approx(-0.02, abs=1e-5)
