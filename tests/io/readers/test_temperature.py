"""Temperatures from tables as people type them and as weather stations export them."""

import numpy as np
import pandas as pd
import pytest

import cubesar
from cubesar._cubes.temperature import given_temperature, temperature_notes
from tests.scenes.points import draw
from tests.support.helpers import cli

HOURS = pd.date_range("2002-10-01", "2003-04-30", freq="h")
DAYS = pd.date_range("2002-10-01", "2003-04-30")


def air(time):
    days = np.asarray((time - HOURS[0]) / pd.Timedelta(days=1))
    return 10 - days / 10 + 4 * np.sin(np.floor(days)) - 5 * np.cos(2 * np.pi * days)


def daily(time):
    return air(time.normalize() + pd.Timedelta(hours=6))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    stack, path = draw(extent=600, dates=slice(6))[0], tmp_path_factory.mktemp("air") / "s.zarr"
    stack.assign(time=stack.time + np.timedelta64(17 * 60 + 30, "m")).to_zarr(path, zarr_format=2)
    return path


def opened(store, tmp_path, header, rows):
    (tmp_path / "t.csv").write_text("\n".join([header, *rows]), "utf-8")
    return cubesar.open(store, temperature=tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,temperature", "{t:%Y-%m-%d},{c:.2f}"),
        ("Date;Temp (°C)", "{t:%d.%m.%Y};{comma}"),
        ("Day\tT", "{t:%m/%d/%Y}\t{c:.2f} °C"),
        ("DATE,TAVG (°F),TMAX,TMIN", "{t:%Y-%m-%d},{f:.2f},,"),
        ("date,temp_f", "{t:%Y%m%d},{f:.2f}"),
        ("time,t2m", "{t:%Y-%m-%d},{k:.2f}"),
        ("date,temp", "{t:%Y-%m-%d}T00:00:00+02:00,{c:.2f}"),
        ("date,tavg,tmin,tmax", "{t:%Y-%m-%d},,{low:.2f},{high:.2f}"),
        ("date,tmin,tmax", "{t:%Y-%m-%d},{low:.2f},{high:.2f}"),
        ("Year,Month,Day,Mean Temp (°C)", "{t.year},{t.month},{t.day},{c:.2f}"),
        ("# KNMI\n# STN,YYYYMMDD,   TG", "  260,{t:%Y%m%d},  {tenths:.0f}"),
        ("STATIONS_ID;MESS_DATUM;QN_4; TMK;eor", "433;{t:%Y%m%d};3; {c:.2f};eor"),
    ],
)
def test_daily_tables(store, tmp_path, header, row):
    rows = [
        row.format(
            t=t,
            c=c,
            f=1.8 * c + 32,
            k=c + 273.15,
            tenths=10 * c,
            low=c - 4,
            high=c + 4,
            comma=f"{c:.2f}".replace(".", ","),
        )
        for t, c in zip(DAYS, daily(DAYS), strict=True)
    ]
    stack = opened(store, tmp_path, header, rows)
    np.testing.assert_allclose(stack.temperature, daily(stack.indexes["time"]), atol=0.06)
    assert "notes" not in stack.attrs


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("latitude,longitude\n52,13\n\ntime,temperature_2m (°C)", "{t:%Y-%m-%dT%H:%M},{c:.2f}"),
        ("timestamp,temp", "{local:%Y-%m-%d %H:%M:%S}-07:00,{c:.2f}"),
        ("Date,Time,Temperature", "{t:%d/%m/%Y},{t:%I:%M %p},{c:.2f}"),
        ("time (UTC-7),temp", "{local:%Y-%m-%d %H:%M},{c:.2f}"),
        ("latitude,utc_offset_seconds\n33,-25200\n\ntime,temp", "{local:%Y-%m-%dT%H:%M},{c:.2f}"),
        ("valid_time,t2m", "{t:%Y-%m-%d %H:%M},{c:.2f}"),
        ("# STN,YYYYMMDD,   HH,    T", "260,{t:%Y%m%d},{t.hour},{tenths:.1f}"),
        ("date,hour,temp", "{t:%Y-%m-%d},{t.hour},{c:.2f}"),
        ("year,month,day,hour,temp", "{t.year},{t.month},{t.day},{t.hour},{c:.2f}"),
        ("STATIONS_ID;MESS_DATUM;TT_TU;eor", "433;{t:%Y%m%d%H};{c:.2f};eor"),
    ],
)
def test_hourly_tables_give_the_hour_of_the_pass(store, tmp_path, header, row):
    local = HOURS - pd.Timedelta(hours=7)
    rows = [
        row.format(t=t, local=x, c=c, tenths=10 * c)
        for t, x, c in zip(HOURS, local, air(HOURS), strict=True)
    ]
    stack = opened(store, tmp_path, header, rows)
    np.testing.assert_allclose(stack.temperature, air(stack.indexes["time"]), atol=0.05)


def test_a_zone_that_is_only_named_is_noted(store, tmp_path):
    stack = opened(store, tmp_path, "time (JST),temp", [f"{t},{t.day}" for t in HOURS])
    assert "read as UTC" in stack.attrs["notes"][0]


@pytest.mark.parametrize("units", ["deg F", "degrees Fahrenheit", "°F", "", "Ré"])
def test_a_stacks_fahrenheit_is_converted_or_not_used(store, units):
    celsius = np.array([0.0, 5, 10, 20, 25, 30])
    stack = cubesar.open(store).assign(temperature=("time", 1.8 * celsius + 32, {"units": units}))
    if "F" in units:
        np.testing.assert_allclose(given_temperature(stack), celsius)
    else:
        assert given_temperature(stack) is None
        assert "unit" in temperature_notes(stack)[0]


def test_a_short_gap_is_bridged_and_named_and_a_long_one_refused(store, tmp_path):
    def rows(*gap):
        return [f"{t:%Y-%m-%d},{-999 if gap[0] <= str(t)[:10] <= gap[1] else t.day}" for t in DAYS]

    stack = opened(store, tmp_path, "date,temp", rows("2002-10-29", "2002-10-30"))
    assert stack.temperature.sel(time="2002-10-29") == pytest.approx(29)
    assert "interpolated from the days around for 2002-10-29" in stack.attrs["notes"][0]
    with pytest.raises(cubesar.CubesarError, match="around 1 of the images, first 2002-10-29"):
        opened(store, tmp_path, "date,temp", rows("2002-10-24", "2002-11-05"))


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("date,temp", ["2002-10-05,75"], "Line 2 .* Name the unit"),
        ("date,temp (Ré)", ["2002-10-05,5"], "Use °C, °F or K"),
        ("date,temp", ["2002-10-05,5", "2002-10-05,7"], "several temperatures"),
        ("date,rain", ["2002-10-05,5"], "no header"),
        ("date,temp", ["2002-10-05,warm"], "not a number"),
        ("date,temp", ["2002-10-05 25:61,5"], "time of day"),
    ],
)
def test_what_cannot_be_read_is_refused(store, tmp_path, header, rows, message):
    with pytest.raises(cubesar.CubesarError, match=message):
        opened(store, tmp_path, header, rows)


def test_the_flag_stores_it_with_the_stack(store, tmp_path):
    opened(store, tmp_path, "date,temp", [f"{t:%Y-%m-%d},{t.day}" for t in DAYS])
    done = cli("convert", store, "-o", "c.zarr", "--temperature", "t.csv", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    stack = cubesar.open(tmp_path / "c.zarr")
    np.testing.assert_array_equal(stack.temperature, stack.time.dt.day)
