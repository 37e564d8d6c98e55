"""Dates, tables and coordinates as people type them, drawn at random from fixed seeds."""

import tomllib
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyproj import Transformer

import cubesar
from cubesar._cubes.advice import reader_notes
from cubesar._cubes.ground import distance_from
from cubesar._cubes.settings import as_settings
from cubesar._cubes.unit_advice import extent_warnings, unit_warnings
from cubesar._cubes.windows import window_of
from cubesar._io.options import OpenOptions
from cubesar._stages.points.reference import wanted_pixel
from tests.scenes.farmland import network
from tests.support.helpers import cli

FORMS = ("%Y%m%d", "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%-m-%-d", "%Y-%m-%d 17:33:05.250000")


@pytest.fixture(scope="module")
def pairs():
    return network(0, dates=40, side=4)[0]


def names(cube):
    ends = (cube[x].dt.strftime("%Y%m%d").values for x in ("first_time", "second_time"))
    return {f"{first}_{second}" for first, second in zip(*ends, strict=True)}


@pytest.mark.parametrize("seed", range(25))
def test_exactly_the_named_dates_and_pairs_are_excluded(pairs, seed):
    rng = np.random.default_rng(seed)
    days = pd.to_datetime(rng.choice(np.unique(pairs.first_time), rng.integers(1, 4), False))
    named = rng.choice(sorted(names(pairs)), rng.integers(0, 3), False)
    items = [f"{day:{rng.choice(FORMS)}}" for day in days]
    items += [rng.choice(list("_-/")).join(x.split("_")[:: rng.choice([1, -1])]) for x in named]
    text = rng.choice([",", ", ", ";", " "]).join(rng.permutation(items))
    gone = {x for x in names(pairs) if x in named or any(f"{day:%Y%m%d}" in x for day in days)}
    assert names(OpenOptions(exclude=[text]).apply(pairs)) == names(pairs) - gone
    events = as_settings({"separation.events": ",".join(items[: len(days)])}).separation.events
    assert [f"{x:%Y%m%d}" for x in events] == [f"{day:%Y%m%d}" for day in days]


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"start": "20190505,20190517"}, "not a date"),
        ({"end": "20190505_20190517"}, "not a date"),
        ({"exclude": "20190505_20200101"}, "pair 20190505_20200101 cannot be excluded"),
        ({"exclude": "20191305_20190517"}, "no pair of dates"),
        ({"exclude": "20190505,190517"}, "not a date"),
        ({"exclude": "20190505_0517"}, "not a date"),
        ({"exclude": "20190505 190517"}, "not a date"),
        ({"exclude": "05/06/2019"}, "not a date"),
    ],
)
def test_what_is_no_date_is_refused(pairs, choice, cause):
    with pytest.raises(cubesar.CubesarError, match=cause):
        OpenOptions(**choice).apply(pairs)


def test_a_pair_is_no_date_of_a_stack_and_no_event(town):
    with pytest.raises(cubesar.CubesarError, match="is a pair, and this is a stack"):
        OpenOptions(exclude="20180106_20180130").apply(town[0])
    with pytest.raises(cubesar.CubesarError, match="is not a date"):
        as_settings({"separation.events": "20180106_20180130"})


@pytest.mark.parametrize("seed", range(30))
def test_a_table_of_stations_reads_the_same_however_it_is_saved(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    motion, longitude = rng.normal(0, 0.01, (3, 12)).round(4), round(rng.uniform(-180, 180), 4)
    unit, factor = pick(("", 1), (" (m)", 1), (" (mm)", 1e3), ("_mm", 1e3), (" [cm]", 1e2))
    table = {
        pick("station", "Site", "NAME"): pick("Gâmô", "Gâmô"),
        pick("date", "Time"): pd.date_range("2020-01-10", periods=12).strftime(pick(*FORMS[:3])),
        pick("latitude", "Lat", "lat (deg)"): 19.5,
        pick("longitude", "LON", "Longitude (°)"): longitude % 360 if seed % 2 else longitude,
    } | {
        pick(name, name.title(), name[0]) + unit: factor * values
        for name, values in zip(("east", "north", "up"), motion, strict=True)
    }
    separator, encoding = pick(",", ";", "\t"), pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
    frame = pd.DataFrame(table)[rng.permutation(list(table))].sample(frac=1, random_state=seed)
    text = frame.to_csv(
        sep=separator, index=False, decimal=pick(".", ",") if separator == ";" else "."
    )
    text = unicodedata.normalize("NFC" if encoding == "cp1252" else pick("NFC", "NFD"), text)
    (path := tmp_path / "s.csv").write_bytes(
        text.replace("\n", pick("\n", "\r\n")).encode(encoding)
    )
    with warnings.catch_warnings(record=True, action="always") as said:
        station = cubesar.read_gnss(path).sel(station=unicodedata.normalize("NFC", "Gâmô"))
    assert len(said) == (encoding == "cp1252")
    found = station[["east", "north", "up"]].to_array()
    np.testing.assert_allclose(found, motion - motion[:, :1], atol=1e-12)
    assert float(station.longitude) == pytest.approx(longitude)


@pytest.mark.parametrize(
    ("header", "cause"), [("up", "unlikely in metres"), ("up (ft)", "in 'ft'")]
)
def test_a_unit_that_is_unsaid_or_unknown_is_refused(tmp_path, header, cause):
    rows = [f"A,2020-01-{10 + n},19,-99,{3 * n}" for n in range(3)]
    (path := tmp_path / "s.csv").write_text("\n".join([f"site,date,lat,lon,{header}", *rows]))
    with pytest.raises(cubesar.CubesarError, match=cause):
        cubesar.read_gnss(path)


@pytest.mark.parametrize("other", ["elevation", "up_mm", "up (sigma)", "height"])
def test_another_column_is_not_taken_for_the_motion(tmp_path, other):
    rows = [f"A,2020-01-{10 + n},19,-99,2240,{n / 100}" for n in range(3)]
    (path := tmp_path / "s.csv").write_text("\n".join([f"site,date,lat,lon,{other},up", *rows]))
    np.testing.assert_allclose(cubesar.read_gnss(path).up[:, 0], [0, 0.01, 0.02])
    if other in ("elevation", "height"):
        path.write_text(path.read_text().replace(",up", ",moved"))
        with pytest.raises(cubesar.CubesarError, match="no header"):
            cubesar.read_gnss(path)


@pytest.mark.parametrize("kind", ["radar", "degrees", "utm"])
@pytest.mark.parametrize("seed", range(8))
def test_a_place_is_found_however_its_longitude_is_counted(kind, seed):
    rng = np.random.default_rng(seed)
    north, east = rng.uniform(-70, 70), (180, 0, rng.uniform(-180, 180))[seed % 3]
    steps = np.arange(-20, 20) + 0.5
    latitude, longitude = np.meshgrid(north - 0.001 * steps, east + 0.002 * steps, indexing="ij")
    if kind == "utm":
        crs = (32601 if north > 0 else 32701) + int((east + 180) // 6) % 60
        x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(east, north)
        cube = xr.Dataset(coords={"y": y - 100 * steps, "x": x + 100 * steps}, attrs={"crs": crs})
        to_degrees = Transformer.from_crs(crs, 4326, always_xy=True).transform
        longitude, latitude = to_degrees(*np.meshgrid(cube.x, cube.y))
    elif kind == "degrees":
        x = longitude[0] + 360 * (east < 0) * rng.integers(2)
        cube = xr.Dataset(coords={"y": latitude[:, 0], "x": x}, attrs={"crs": 4326})
    else:
        own, dims = (longitude % 360, (longitude + 180) % 360 - 180)[seed % 2], ("azimuth", "range")
        spacings = {"azimuth_spacing": 111.0, "range_spacing": 150.0}
        cube = xr.Dataset({"latitude": (dims, latitude), "longitude": (dims, own)}, attrs=spacings)
    for count in (lambda x: x % 360, lambda x: (x + 180) % 360 - 180):
        row, _ = at = tuple(rng.integers(3, 37, 2))
        place = {"lat": latitude[at], "lon": count(longitude[at])}
        assert tuple(wanted_pixel(cube, as_settings({"reference": place})).values) == at
        assert distance_from(cube, *place.values()).values[at] < 1
        west, east = count(longitude[row, [5, 34]] + [-1e-5, 1e-5])
        south, north = latitude[row].min() - 1e-4, latitude[row].max() + 1e-4
        window = window_of(cube, (west, south, east, north))
        assert window[0] <= row < window[1] < window[0] + 8
        assert window[2] in (4, 5)
        assert window[3] in (35, 36)
    assert window_of(cube, (-180, -90, 180, 90)) == [0, 40, 0, 40]


def test_values_in_upper_case_are_taken():
    done = cli(
        "settings", "--method", "SBAS", "--preset", "Paper", "--set", "Separation.Ramps=WHOLE"
    )
    assert 'ramps = "whole"' in done.stdout
    assert "weighted = false" in done.stdout


@pytest.mark.parametrize(
    ("method", "setting", "note"),
    [
        ("hiraps", {"sbas.max_span": 48}, "hiraps does not use it"),
        ("sbas", {"pairs.max_span": 48}, "sbas does not use it"),
        ("hiraps", {"candidates.max_dispersion": 0.3}, "selector is dispersion"),
        ("ps", {"separation.filter_length": 100}, "model is triangular"),
        ("ps", {"network.cell_size": 0.3}, "If you meant km"),
    ],
)
def test_a_setting_without_effect_is_named(town, method, setting, note):
    with pytest.warns(cubesar.CubesarWarning, match=f"{next(iter(setting))}.*{note}"):
        getattr(cubesar, method)(town[0], setting)


@pytest.mark.parametrize("method", ["hiraps", "ps", "ipta", "sbas"])
def test_a_methods_whole_file_of_settings_draws_no_note(town, method):
    for preset in ([], ["--preset", "paper"]):
        whole = tomllib.loads(cli("settings", "--method", method, *preset).stdout)
        assert not reader_notes(getattr(cubesar, method)(town[0], whole))


def test_geometry_in_other_units_is_refused_or_named(town):
    stack = town[0].drop_vars(["latitude", "longitude", "heading"], errors="ignore")
    with pytest.raises(cubesar.CubesarError, match="not kilometres"):
        OpenOptions(spacing=(0.014, 0.004)).apply(stack)
    rows, columns = (np.arange(size) for size in stack.slc.shape[1:])
    degrees = {"latitude": ("azimuth", 33 + rows / 7400), "longitude": ("range", columns / 4650)}
    stack = stack.assign(degrees)
    assert not unit_warnings(stack) + extent_warnings(stack)
    assert "radians" in unit_warnings(stack.assign(heading=-0.21))[0]
    assert "kilometres" in unit_warnings(stack.assign(bperp=stack.bperp / 2000))[0]
    assert (
        "kilometres" in unit_warnings(stack.assign_attrs(azimuth_spacing=0.1, range_spacing=0.1))[0]
    )
    radians = stack.assign({name: np.radians(stack[name]) for name in degrees})
    assert "by its coordinates" in extent_warnings(radians)[0]
