import numpy as np
import pyproj
import pytest
import xarray as xr

import cubesar
from tests.scenes.volcano import EVENT, X, Y, errors, motion, track, volcano
from tests.support.helpers import cli, nothing_computes

KNOWN = {"separation.events": EVENT}
CORNER = KNOWN | {"reference": {"azimuth": 2, "range": 2}}
ENU = ["east", "north", "up"]


@pytest.fixture(scope="module")
def tracks():
    return volcano(0)


@pytest.fixture(scope="module")
def solved(tracks):
    with nothing_computes():
        lazy = cubesar.vector_sbas([track.chunk(pair=9, x=20) for track in tracks], KNOWN)
    return lazy.compute()


def test_targets_and_error_bars(solved, tracks):
    assert (errors(solved) <= [1.0, 3.0, 1.0]).all()
    assert solved.sizes["time"] == 90
    assert not solved.quality_flags.any()
    assert solved.noise_level.values[:2] == pytest.approx([0.01, 0.07], rel=0.2)
    true = motion(solved.time.values)
    true = true - true[:, :1]
    true -= true[..., int(solved.reference_azimuth), int(solved.reference_range)][..., None, None]
    for name, known in zip(ENU, true, strict=True):
        assert (
            0.5
            < float((((solved[name] - known) / solved[f"{name}_std"])[1:] ** 2).mean()) ** 0.5
            < 1.6
        )


def test_blocks_do_not_show(solved, tracks):
    cut = cubesar.vector_sbas(tracks, KNOWN | {"blocks.megabytes": 4})
    assert cut.up.data.npartitions > 4
    xr.testing.assert_allclose(cut.compute(), solved, atol=1e-5)


def test_an_event_is_found_without_being_given(solved, tracks):
    xr.testing.assert_allclose(cubesar.vector_sbas(tracks).compute(), solved, atol=1e-5)


def test_slow_relaxation_is_followed():
    assert (
        errors(cubesar.vector_sbas(volcano(1, decay=0.3), KNOWN).compute(), 0.3) <= [1.0, 3.0, 1.0]
    ).all()


def test_minimum_norm_and_its_covariance_are_those_of_the_pairs(tracks):
    tracks = [track.isel(y=slice(20, 24), x=slice(20, 24)) for track in tracks]
    settings = {
        "vector": {"direction": "free", "reference_radius": 0},
        "reference": {"azimuth": 0, "range": 0},
    }
    result = cubesar.vector_sbas(tracks, settings, preset="paper").compute()
    time = result.time.values
    integral = np.tri(90, 89, -1) * (np.diff(time) / np.timedelta64(1, "D"))
    rows, data, spreads = [], [], []
    for cube in tracks:
        h, i = np.radians([float(cube.heading), float(cube.incidence)])
        ends = (
            np.eye(90)[np.searchsorted(time, cube.second_time)]
            - np.eye(90)[np.searchsorted(time, cube.first_time)]
        )
        sets = [
            (
                [-np.sin(i) * np.cos(h), np.sin(i) * np.sin(h), np.cos(i)],
                -0.236 / 4 / np.pi * cube.unwrapped_phase,
            )
        ]
        sets += [([np.sin(h), np.cos(h), 0], cube.along_track)] if "along_track" in cube else []
        for look, metres in sets:
            rows.append(np.kron(look, ends @ integral))
            data.append(metres.values[:, 3, 3] - metres.values[:, 0, 0])
            spreads.append(ends * float(result.noise_level[len(spreads)]))
    gain = np.kron(np.eye(3), integral) @ np.linalg.pinv(np.vstack(rows), rtol=1e-10)
    np.testing.assert_allclose(
        result[ENU].to_array()[..., 3, 3].values.ravel(), gain @ np.concatenate(data), atol=1e-4
    )
    parts = [
        columns @ spread
        for columns, spread in zip(np.split(gain, len(rows), axis=1), spreads, strict=True)
    ]
    covariance = sum(part @ part.T for part in parts)
    np.testing.assert_allclose(result.covariance.values.reshape(270, 270), covariance, atol=1e-6)
    np.testing.assert_allclose(
        result.north_std[:, 3, 3] ** 2, np.diag(covariance)[90:180], atol=1e-6
    )


def test_the_constraint_lowers_the_north_error_of_the_papers_preset(tracks):
    free, constrained = (
        errors(cubesar.vector_sbas(tracks, KNOWN | more, preset="paper").compute())
        for more in ({"vector.direction": "free"}, {})
    )
    assert constrained[1] < 0.7 * free[1]
    assert constrained[[0, 2]] == pytest.approx(free[[0, 2]])


def test_the_exact_solution_keeps_its_direction_and_does_better(tracks):
    tracks = [track.isel(y=slice(0, 48, 3), x=slice(0, 48, 3)) for track in tracks]
    free, constant = (
        cubesar.vector_sbas(tracks, KNOWN | {"vector.direction": how}).compute()
        for how in ("free", "constant")
    )
    assert errors(constant)[1] < 0.8 * errors(free)[1]
    steps = constant[ENU].to_array().sel(time=slice(EVENT)).diff("time").values[..., 7, 6]
    assert np.linalg.svd(steps, compute_uv=False)[1] < 1e-4 * np.linalg.norm(steps)


def test_separability_holds_between_events_and_not_across(solved):
    true = xr.Dataset(
        {
            name: (("time", "y", "x"), x)
            for name, x in zip(ENU, motion(solved.time.values), strict=True)
        },
        {"time": solved.time},
    )
    before = cubesar.separability(true.sel(time=slice(EVENT)))
    assert before.share[0] > 0.9999
    assert abs(np.corrcoef(before.history[0], before.time.astype(float))[0, 1]) > 0.9999
    assert cubesar.separability(true).share[0] < 0.98
    assert cubesar.separability(solved).share[0] < 0.98


def test_without_mai_north_is_unresolved(tracks):
    with pytest.warns(cubesar.CubesarWarning, match="north is unresolved"):
        result = cubesar.vector_sbas(
            [t.drop_vars("along_track", errors="ignore") for t in tracks], KNOWN
        ).compute()
    assert result.north.isnull().all()
    assert (errors(result.fillna(0))[[0, 2]] < 1.2).all()


def test_other_grids_wavelengths_and_gaps():
    to_feet = pyproj.Transformer.from_crs(32605, "+proj=utm +zone=5 +datum=WGS84 +units=ft")
    east, north = to_feet.transform(X[0], Y[0])
    y, x = Y[0] + 130 - 300.0 * np.arange(70), X[0] - 1100 + 300.0 * np.arange(60)
    other = track(0, 3, y, x, wavelength=0.0555).assign_attrs(crs=to_feet.target_crs.to_wkt())
    other = other.assign_coords(y=y * north / Y[0], x=x * east / X[0]).isel(y=slice(None, None, -1))
    tracks = [track(0, 0), track(0, 1), other]
    tracks[1].unwrapped_phase[::3, 10:14] = np.nan
    result = cubesar.vector_sbas(tracks, KNOWN).compute()
    assert result.x[0] == X[0] - 1000
    assert int(result.track_count.sel(y=Y[20], x=X[20])) == 3
    assert result.up.sel(x=X[0] - 1000).isnull().all()
    shared = result.sel(y=Y[:40], x=X[:33])
    assert shared.up.notnull().all()
    assert (errors(shared) < [1.5, 3.0, 1.2]).all()


def noisy_pairs(tracks, longest):
    """Pairs span up to so many dates, and have noise of their own, so no loop closes exactly."""
    rng, cubes = np.random.default_rng(0), []
    for cube in tracks[::3]:
        dates = np.union1d(cube.first_time, cube.second_time)
        span = np.searchsorted(dates, cube.second_time) - np.searchsorted(dates, cube.first_time)
        cubes.append(cube.isel(pair=span <= longest, y=slice(30), x=slice(30)).copy(deep=True))
        cubes[-1].unwrapped_phase.values += rng.normal(0, 0.3, cubes[-1].unwrapped_phase.shape)
    return cubes


def test_wrong_cycles_are_repaired_and_lakes_are_not_measured(tracks):
    up, down = cubes = noisy_pairs(tracks, 4)
    clean = cubesar.vector_sbas(cubes, CORNER).compute()
    up.unwrapped_phase[0, 10:20, 10:20] += 2 * np.pi
    down.unwrapped_phase[11, 22:, :5] -= 4 * np.pi
    lake, rng = np.s_[:, 20:, 22:], np.random.default_rng(1)
    for cube in cubes:
        cube["coherence"] = xr.full_like(cube.unwrapped_phase, 0.9)
        cube.coherence[lake] = 0.12
        cube.unwrapped_phase[lake] = rng.uniform(-np.pi, np.pi, cube.coherence[lake].shape)
    result = cubesar.vector_sbas(cubes, CORNER).compute()
    assert not result.quality_flags.any()
    assert result.up[lake].isnull().all()
    assert result.up[0].count() == 900 - 80
    assert abs(result[["east", "up"]] - clean[["east", "up"]]).to_array().max() < 0.004


def test_pairs_are_left_out_by_name_or_for_their_loops(tracks, tmp_path):
    up, down = cubes = noisy_pairs(tracks, 4)
    clean = cubesar.vector_sbas(cubes, CORNER).compute()
    up.unwrapped_phase[9] = np.random.default_rng(1).uniform(-20, 20, (30, 30))
    down.unwrapped_phase[5] += 0.1 * np.arange(30)
    spoilt, named = (
        f"{x.first_time[n].dt.date.item():%Y%m%d}_{x.second_time[n].dt.date.item():%Y%m%d}"
        for x, n in ((up, 9), (down, 5))
    )
    lazy = cubesar.vector_sbas(cubes, CORNER | {"sbas.exclude_pairs": [named]})
    with pytest.warns(cubesar.CubesarWarning, match=f"left out: {spoilt} of track 1"):
        result = cubesar.save(lazy, tmp_path / "r.zarr")
    assert result.sizes["pair"] == clean.sizes["pair"] - 1
    assert abs(result.up - clean.up).max() < 0.006
    with pytest.raises(cubesar.CubesarError, match="not a pair here"):
        cubesar.vector_sbas(cubes, {"sbas.exclude_pairs": ["20010101_20010202"]})


def test_error_bars_grow_where_pairs_are_noisy(tracks):
    cubes = noisy_pairs(tracks, 2)
    for cube in cubes:
        cube["coherence"] = xr.full_like(cube.unwrapped_phase, 0.9)
    clean = cubesar.vector_sbas(cubes, CORNER).compute()
    for cube in cubes:
        cube.coherence[:, 20:] = 0.55
    ratio = cubesar.vector_sbas(cubes, CORNER).up_std[-1].compute() / clean.up_std[-1]
    assert ratio[20:].median() > 1.1
    assert ratio[:20].median() == pytest.approx(1, abs=0.03)


def test_doubtful_cycles_and_unjoined_dates_are_flagged(tracks, tmp_path):
    cubes = noisy_pairs(tracks, 2)
    down = cubes[1]
    down.unwrapped_phase[11, 22:, :5] -= 4 * np.pi
    middle = np.union1d(down.first_time, down.second_time)[7]
    across = ((down.first_time <= middle) & (down.second_time > middle)).values
    down.unwrapped_phase[across, 15:25, 15:25] = np.nan
    # A date that a pixel lacks altogether is no doubt, and nor is a pixel that has no solution.
    down.unwrapped_phase[((down.first_time == middle) | (down.second_time == middle)).values, 8] = (
        np.nan
    )
    down.unwrapped_phase[:, 10] = np.nan
    with pytest.warns(cubesar.CubesarWarning, match="with a possibly wrong cycle, 1.. with a weak"):
        result = cubesar.save(
            cubesar.vector_sbas(cubes, CORNER | {"blocks.megabytes": 1}), tmp_path / "r.zarr"
        )
    flags = result.quality_flags.values
    assert (flags[15:25, 15:25] == 8).all()
    # Those that a repair is not sure of have no value, or the flag.
    assert ((flags[22:, :5] & 1) | result.up[0, 22:, :5].isnull()).all()
    assert (flags > 0).sum() <= 140
    assert "Cluster" in result.sar.summary()
    assert "Flagged" not in result.sar.plot_series().get_title()
    assert len(result.sar.plot_components()[2].collections[0].get_offsets()) == (flags > 0).sum()


def test_what_cannot_be_solved_is_refused(tracks):
    with pytest.raises(cubesar.CubesarError, match="One track"):
        cubesar.vector_sbas(tracks[:1])
    with pytest.raises(cubesar.CubesarError, match="'heading'"):
        cubesar.vector_sbas([tracks[0], tracks[3].drop_vars("heading")])
    with pytest.raises(cubesar.CubesarError, match="one direction"):
        cubesar.vector_sbas([tracks[0], tracks[1].assign(incidence=22.0)]).compute()


def test_from_the_command_line(tracks, solved, tmp_path):
    for number, cube in enumerate(tracks):
        cubesar.save(cube, tmp_path / f"{number}.zarr")
    done = cli(
        "vector", *(f"{n}.zarr" for n in range(6)), "-o", "enu.zarr", "--event", EVENT, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    stored = xr.open_zarr(tmp_path / "enu.zarr")
    np.testing.assert_allclose(stored.up, solved.up, atol=1e-5)
    assert stored.attrs["reference_range"] == solved.reference_range
    assert "North" in cli("info", "enu.zarr", cwd=tmp_path).stdout
