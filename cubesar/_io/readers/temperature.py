"""The temperature at each image, from a table of daily or hourly values."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from cubesar._cubes.advice import reader_notes
from cubesar._cubes.temperature import is_implausible, scale_of, to_celsius
from cubesar._cubes.variables import describe
from cubesar._errors import CubesarError
from cubesar._io.formats.table import Table, read_text

_MEANS = (
    *(
        "temperature",
        "temp",
        "t",
        "tavg",
        "tmean",
        "temp_mean",
        "mean_temp",
        "avg_temp",
        "temp_avg",
    ),
    *("mean_temperature", "average_temperature", "air_temperature", "air_temp", "temperatur"),
    *("temperature_2m", "temperature_2m_mean", "t2m"),
)
# Columns whose name implies the unit: those of DWD, KNMI and the Iowa archive of airports.
_UNITS_BY_NAME = (
    dict.fromkeys(("tt_tu", "tt_10", "tmk", "tmpc", "celsius"), "c")
    | {"tg": "0.1 c", "tmpf": "f", "fahrenheit": "f", "kelvin": "k"}
    | {
        f"{name}_{unit}": unit
        for name in _MEANS
        for unit in ("c", "f", "k", "degc", "degf", "°c", "°f")
    }
)
_VALUES = {
    "temperature": (*_MEANS[1:], *_UNITS_BY_NAME),
    "tmin": ("min_temp", "temp_min", "temperature_2m_min"),
    "tmax": ("max_temp", "temp_max", "temperature_2m_max"),
}
_CLOCK = {"time": (), "hour": ("hh", "hr", "uhrzeit")}
_DATED = {
    "date": (
        "time",
        "day",
        "datetime",
        "date/time",
        "date_time",
        "timestamp",
        "valid",
        "valid_time",
        "datum",
    ),
    "packed": ("mess_datum", "yyyymmdd", "yyyymmddhh"),
}
_BY_PARTS = {"year": ("yyyy", "yr"), "month": ("mm", "mo"), "day": ("dd", "dy")}
# Stations mark a missing value with words such as these, or with -99, -99.9, -999 or 9999.9.
_BLANKS, _MARKS = ("m", "-", "--", "---", "null", "none"), (99.9, 999.0, 999.9, 9999.0, 9999.9)
# The air's course is smooth over so many hours, which lie between a climate station's readings by
# day, and its weather lasts about so many days.
_SMOOTH_HOURS, _LASTING_DAYS = 7, 3
# Clocks that go back repeat one hour a year. More repeats than this share are other stations.
_MOST_REPEATS = 0.01


def with_temperature(stack: xr.Dataset, file: str | os.PathLike[str]) -> xr.Dataset:
    """The stack with the table's ``temperature``, and with notes on what had to be assumed."""
    if not (path := Path(file).expanduser()).is_file():
        raise CubesarError(f"The table of temperatures {path} does not exist.")
    table = _table(path)
    (local, zone), time, notes = _times(table), pd.DatetimeIndex(stack["time"].values), []
    celsius, has_time = _values(table), (time != time.normalize()).any()
    is_hourly = local.nunique() > local.normalize().nunique()
    if is_hourly and not has_time:
        notes.append("The stack has no time of day, so each date has its day's mean temperature.")
    elif is_hourly and np.isnan(zone).any():
        notes.append(f"The times of {path.name} are local, and are read as UTC. Add their offset.")
    east = pd.to_timedelta(np.nan_to_num(zone), "h").round("min")
    if is_hourly and has_time:
        series, reach = _series(path, celsius, local - east), pd.Timedelta(hours=_SMOOTH_HOURS)
    else:
        # Daily values are of the local day.
        series = _series(path, celsius, local).groupby(lambda x: x.normalize()).mean()
        time, reach = (time + int(has_time) * east.median()).normalize(), pd.Timedelta(0)
    values = _at(series, time, reach)
    if (lacks := np.isnan(values)).any():
        values[lacks] = _from_other_days(series, time[lacks], reach)
        if (left := time[np.isnan(values)]).size:
            raise CubesarError(
                f"{path} has no temperature around {left.size} of the images, first "
                f"{left[0]:%Y-%m-%d}. It runs from {series.index[0]:%Y-%m-%d} to "
                f"{series.index[-1]:%Y-%m-%d}. Complete it, or leave those images out."
                + f" Values may lie up to {_SMOOTH_HOURS} hours apart."
                * bool(reach)
            )
        days = ", ".join(time[lacks].strftime("%Y-%m-%d"))
        notes.append(f"The temperature is interpolated from the days around for {days}.")
    stack = describe(stack.assign(temperature=("time", values)))
    return stack.assign_attrs(notes=[*reader_notes(stack), *notes]) if notes else stack


def _table(path: Path) -> Table:
    dated = _DATED
    if Table.has(path, _BY_PARTS, [*_BY_PARTS]):
        # Beside a year and a month, neither the day nor the time is a date.
        dated = _DATED | {"date": tuple(set(_DATED["date"]) - {"day", "time"})}
    for when, aliases in ((["date"], dated), (["packed"], dated), ([*_BY_PARTS], _BY_PARTS)):
        spellings = {**aliases, **_CLOCK, **_VALUES}
        for what in (["temperature"], ["tmin", "tmax"]):
            if Table.has(path, spellings, [*when, *what]):
                return Table(path, [*when, *what], spellings)
    raise CubesarError(f"{path} has no header with the columns date and temperature.")


def _values(table: Table) -> np.ndarray:
    """Degrees Celsius in each row: the mean, or else the middle of the extremes."""
    values = np.full(len(table.text), np.nan)
    for names in (["temperature"], ["tmin", "tmax"]):
        if set(names) <= set(table.units) and np.isnan(values).all():
            values = np.mean([_celsius(table, name) for name in names], axis=0)
    return values


def _series(path: Path, celsius: np.ndarray, time: pd.DatetimeIndex) -> pd.Series:
    """In order and without gaps."""
    if (series := pd.Series(celsius, time).dropna()).empty:
        raise CubesarError(f"{path} has no temperature in any row.")
    by_time = series.groupby(level=0)
    if (differ := by_time.nunique() > 1).mean() > _MOST_REPEATS:
        raise CubesarError(
            f"{path} has several temperatures for {differ.idxmax():%Y-%m-%d %H:%M}. Give one "
            "station, with the time of day if it has several values a day."
        )
    return by_time.mean()


def _times(table: Table) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Each row's time as written, and its zone's hours east, which are NaN if it is unknown."""
    if "date" not in table.units and "packed" in table.units:
        digits = table.text["packed"].str.replace(":", "").str.ljust(12, "0")
        table.text["date"] = digits.str[:8] + " " + digits.str[8:10] + ":" + digits.str[10:12]
    elif "date" not in table.units:
        year, month, day = (table.text[name].str.zfill(2) for name in _BY_PARTS)
        table.text["date"] = year + "-" + month + "-" + day
    days, (hours, zone) = table.dates("date"), table.clock("date")
    for name in [x for x in _CLOCK if x in table.units][:1]:
        hours, zone = table.clock(name)
        hours = hours if np.isfinite(hours).any() else _whole_hours(table, name)
    local = pd.DatetimeIndex(days + pd.to_timedelta(np.nan_to_num(hours), "h").round("min"))
    return local, np.where(np.isnan(zone), _named_zone(table), zone)


def _named_zone(table: Table) -> float:
    """Hours east, as the header or Open-Meteo's lines above it give them; NaN for a mere name."""
    for unit in (table.units.get(name, "") for name in (*_CLOCK, *_DATED)):
        if found := re.fullmatch(r"(?:utc|gmt)? ?([+-])(\d\d?):?(\d\d)?", unit):
            return float(f"{found[1]}1") * (int(found[2]) + int(found[3] or 0) / 60)
        if re.fullmatch("local.*|[a-z]{2,4}t|mes?z", unit) and unit != "gmt":
            return np.nan
    names, values = (line.split(",") for line in read_text(table.path)[:2])
    seconds = dict(zip(names, values, strict=False)).get("utc_offset_seconds", "0")
    return float(pd.to_numeric(seconds, errors="coerce")) / 3600


def _whole_hours(table: Table, name: str) -> np.ndarray:
    """Of a column such as 17, or 1730."""
    values = table.plain_numbers(name)
    return values // 100 + values % 100 / 60 if np.nanmax(values, initial=0) > 24 else values


def _celsius(table: Table, name: str) -> np.ndarray:
    # A unit after each value is as good as one in the header.
    parts = table.text[name].str.extract(r"^(.*\d)\s*([°º]?\s*[CFKcfk]?)$")
    table.text[name] = parts[0].fillna(table.text[name])
    typed = set(parts[1].dropna().str.strip("°º ").str.lower()) - {""}
    unit = table.units[name] or _UNITS_BY_NAME.get(table.words[name], "")
    if len(typed) > 1:
        raise CubesarError(f"{table.path} mixes units of temperature. Use one.")
    unit, values = typed.pop() if typed else unit, table.plain_numbers(name, _BLANKS)
    is_mark = (np.isin(np.abs(values), _MARKS) & (values != _MARKS[0])) | (values == -99)
    if not unit and table.words[name] == "t" and Table.has(table.path, {}, ["stn", "yyyymmdd"]):
        unit = _UNITS_BY_NAME["tg"]
    if unit.startswith("0.1"):
        # In tenths, −99 is a value.
        unit, values = unit.removeprefix("0.1").strip(), values / 10
        is_mark &= values != -9.9
    if (scale := scale_of(unit)) is None:
        raise CubesarError(f"{table.path} gives {name} in '{unit}'. Use °C, °F or K.")
    values = to_celsius(np.where(is_mark, np.nan, values), scale)
    if (wrong := is_implausible(values, scale)).any():
        line = table.text.index[int(wrong.argmax())]
        raise CubesarError(
            f"Line {line} of {table.path}: {table.text[name][line]} is no air temperature in "
            f"{unit or '°C'}. Name the unit in the header, as '{name} (°F)' or '{name} (0.1 °C)'."
        )
    return values


def _at(series: pd.Series, time: pd.DatetimeIndex, reach: pd.Timedelta) -> np.ndarray:
    """Between values at most ``reach`` apart, or from one within a sixth of that; else NaN."""
    known, wanted = (x.values.astype("M8[s]").astype(float) for x in (series.index, time))
    after = np.searchsorted(known, wanted).clip(max=known.size - 1)
    distance = np.abs(known[[(after - 1).clip(0), after]] - wanted)
    seconds = reach.total_seconds()
    is_between = (known[0] <= wanted) & (wanted <= known[-1]) & (distance.sum(axis=0) <= seconds)
    is_near = is_between | (distance.min(axis=0) <= seconds / _SMOOTH_HOURS)
    return np.where(is_near, np.interp(wanted, known, series.to_numpy()), np.nan)


def _from_other_days(series: pd.Series, time: pd.DatetimeIndex, reach: pd.Timedelta) -> np.ndarray:
    """Between the nearest earlier and later days that have a value at the same hour."""
    days, sides = np.arange(1, _LASTING_DAYS + 1), []
    for sign in (-1, 1):
        values = np.array([_at(series, time + pd.Timedelta(days=sign * n), reach) for n in days])
        nearest = np.isfinite(values).argmax(axis=0)
        sides.append((values[nearest, np.arange(time.size)], days[nearest]))
    (before, since), (after, until) = sides
    return (before * until + after * since) / (since + until)
