import numpy as np
import pandas as pd
import pyproj
import pytest

import cubesar
from tests.scenes.volcano import EVENT, START, X, Y, motion, track, volcano
from tests.support.helpers import cli

PLACES = {"TOP$^$": (20, 22), "FLANK": (28, 25), "FAR": (2, 45)}
CSV = """station,date,latitude,longitude,east,north,up
A,2020-01-02,19.5,-155.25,0.5,1,2
A,2020-01-13,19.5,-155.25,0.75,1,1.5
"""


@pytest.fixture(scope="module")
def stations_file(tmp_path_factory):
    time, tables = START + np.arange(0, 1400, 2).astype("m8[D]"), []
    for name, (row, column) in (PLACES | {"AWAY": (0, 0)}).items():
        latitude, longitude = pyproj.Transformer.from_crs(32605, 4326).transform(X[column], Y[row])
        # Plate motion, which the radar cannot see.
        enu = motion(time, Y[[row]], X[[column]])[..., 0, 0] + 1e-4 * np.arange(time.size)
        columns = {
            "station": name,
            "date": time,
            "latitude": latitude + 5 * (name == "AWAY"),
            "longitude": longitude,
        }
        tables.append(pd.DataFrame(columns | dict(zip(("east", "north", "up"), enu, strict=True))))
    path = tmp_path_factory.mktemp("gnss") / "stations.csv"
    pd.concat(tables).to_csv(path, index=False)
    return path


def test_three_components(stations_file, tmp_path):
    result = cubesar.save(
        cubesar.vector_sbas(volcano(0), {"separation.events": EVENT}), tmp_path / "r.zarr"
    )
    table = cubesar.compare_gnss(
        result, cubesar.read_gnss(stations_file), reference="FAR"
    ).set_index("station")
    assert table.loc["AWAY"].pixels.tolist() == [0, 0, 0]
    table = table.drop("AWAY")
    assert len(table) == 6
    np.testing.assert_allclose(table.radar_velocity, table.gnss_velocity, atol=0.025)
    assert table.gnss_velocity.abs().max() > 0.1
    done = cli("gnss", tmp_path / "r.zarr", stations_file, "--plot", tmp_path / "gnss.png")
    assert done.returncode == 0, done.stderr
    assert "FLANK" in done.stdout
    assert (tmp_path / "gnss.png").stat().st_size > 20_000
    (tmp_path / "gnss.png").write_text("mine")
    done = cli("gnss", tmp_path / "r.zarr", stations_file, "--plot", tmp_path / "gnss.png")
    assert "--overwrite" in done.stderr
    assert (tmp_path / "gnss.png").read_text() == "mine"


def test_along_the_line_of_sight(stations_file):
    with pytest.warns(cubesar.CubesarWarning, match="Only 15 dates"):
        result = cubesar.sbas(track(0, 4, noise=0.1), {"separation.events": EVENT}).compute()
    stations = cubesar.read_gnss(stations_file)
    table = cubesar.compare_gnss(result, stations, reference="FAR").dropna()
    np.testing.assert_allclose(table.radar_velocity, table.gnss_velocity, rtol=0.1, atol=0.003)
    assert len(cubesar.plot_gnss(result, stations).axes) == 3
    with pytest.raises(cubesar.CubesarError, match="'heading'"):
        cubesar.compare_gnss(result.drop_vars("heading"), stations)


def test_levelling_and_a_result_without_angles(stations_file, tmp_path):
    with pytest.warns(cubesar.CubesarWarning, match="Only 15 dates"):
        result = cubesar.sbas(track(0, 4, noise=0.1), {"separation.events": EVENT}).compute()
    # Surveys some days after each image, which the daily window would miss.
    table = pd.read_csv(stations_file, parse_dates=["date"])
    late = np.subtract.outer(table.date.values, result.time.values) / np.timedelta64(1, "D")
    levelled = table[((late >= 8) & (late < 10)).any(axis=1)]
    levelled.drop(columns=["east", "north"]).to_csv(tmp_path / "l.csv", index=False)
    with pytest.warns(cubesar.CubesarWarning, match="heights only"):
        found = cubesar.compare_gnss(result, cubesar.read_gnss(tmp_path / "l.csv")).dropna()
    heights = levelled[levelled.station == "FLANK"]
    rate = np.polyfit((heights.date - heights.date.min()).dt.days / 365.25, heights.up, 1)[0]
    expected = rate * np.cos(np.radians(float(result.incidence.mean())))
    assert found.set_index("station").gnss_velocity["FLANK"] == pytest.approx(expected, rel=0.02)
    bare = result.drop_vars(["heading", "incidence"])
    bare.to_zarr(tmp_path / "r.zarr", zarr_format=2)
    command = ["gnss", tmp_path / "r.zarr", tmp_path / "l.csv", "--reference", "far"]
    assert "--incidence and --heading" in cli(*command).stderr
    done = cli(*command, "--incidence", 39, "--heading", -12)
    assert "FLANK has heights only" in done.stdout


def test_separability_of_stations(stations_file):
    stations = cubesar.read_gnss(stations_file)
    stations = stations - stations.sel(station="FAR", drop=True)
    assert cubesar.separability(stations.sel(time=slice("2007-06-16"))).share[0] > 0.9999
    assert cubesar.separability(stations).share[0] < 0.99


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text, "utf-8-sig"),
        (lambda text: "My stations\n\n" + text.upper().replace("\n", "\r\n,,,\r\n"), "utf-16"),
        (lambda text: text.replace(",", ";").replace(".", ","), "cp1252"),
        (
            lambda text: text.replace("2020-01-02", "02-Jan-2020").replace(
                "2020-01-13", "13-Jan-2020"
            ),
            "utf-8",
        ),
    ],
)
def test_tables_as_people_save_them(tmp_path, change, encoding):
    (path := tmp_path / "s.csv").write_bytes(change(CSV).encode(encoding))
    station = cubesar.read_gnss(path).sel(station="A", time="2020-01-13")
    assert [float(station[name]) for name in ("east", "up", "longitude")] == [0.25, -0.5, -155.25]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2020-01-13", "01/02/2020", "Line 3.*not a date"),
        ("0.75", "0,75", "Line 3.*8 values"),
        ("01-13", "01-02", "twice"),
        ("up", "z", "no header"),
    ],
)
def test_bad_tables_are_refused(tmp_path, old, new, cause):
    (path := tmp_path / "s.csv").write_text(CSV.replace(old, new))
    with pytest.raises(cubesar.CubesarError, match=cause):
        cubesar.read_gnss(path)


def test_a_real_tenv3_file(real_data):
    path = real_data / "gnss-tenv3/UTUR.tenv3"
    station, plain = (
        cubesar.read_gnss(path).sel(station="UTUR"),
        np.loadtxt(path, skiprows=1, usecols=(20, 22)),
    )
    assert station.sizes["time"] == 3755
    assert station.time[0] == np.datetime64("2010-04-15")
    # The last columns give the same positions in other terms.
    np.testing.assert_allclose(station.up, plain[:, 1] - plain[0, 1], atol=1e-4)
    np.testing.assert_allclose(station.north, (plain[:, 0] - plain[0, 0]) * 110_735, atol=1e-3)
