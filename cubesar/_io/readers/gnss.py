"""GNSS time series: the Nevada Geodetic Laboratory's tenv3, and plain CSV."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cubesar._cubes.variables import COMPONENTS, describe
from cubesar._errors import CubesarError
from cubesar._io.formats.table import Table, read_text
from cubesar._radar.look_geometry import wrap_degrees

_POSITION = ("latitude", "longitude")
_SPELLINGS = {
    "station": ("site", "name", "id", "station_id", "station_name", "sta", "benchmark", "point"),
    "date": ("time", "day", "epoch", "datetime"),
    "latitude": ("lat",),
    "longitude": ("lon", "long", "lng"),
    "east": ("e", "de", "d_east"),
    "north": ("n", "dn", "d_north"),
    "up": ("u", "du", "vertical", "d_up", "dz", "dh"),
}
# Metres from one position to the next, as a rule, in a series of so many and in a shorter one.
# Noise alone passes these in millimetres, and in metres only a glacier or a slide does.
_MANY, _LARGEST_STEPS, _LARGEST_SPAN = 10, (0.2, 1.0), 10.0


def read_gnss(*paths: str | os.PathLike[str]) -> xr.Dataset:
    """Read the daily positions of GNSS stations.

    Parameters
    ----------
    *paths
        ``.tenv3`` files with their position columns, or CSV files with the columns ``station``,
        ``date``, ``latitude``, ``longitude`` (degrees), ``east``, ``north`` and ``up``. These are
        metres unless named as in ``up (mm)``. Levelling needs no ``east`` and ``north``.

    Returns
    -------
    xarray.Dataset
        ``east``, ``north`` and ``up`` over (time, station), in metres from each station's first
        day, and NaN on days that it lacks.
    """
    if not paths:
        raise CubesarError("Give at least one file of GNSS positions.")
    table = pd.concat(
        [(_tenv3 if p.suffix.lower() == ".tenv3" else _csv)(p) for p in map(Path, paths)]
    )
    if (twice := table.duplicated(["station", "time"])).any():
        row = table[twice].iloc[0]
        raise CubesarError(f"Station {row['station']} has the day {row['time']:%Y-%m-%d} twice.")
    table = table.sort_values("time")
    # One station's rows may count either way round, or lie on both sides of 180°.
    first = table.groupby("station")["longitude"].transform("first").to_numpy()
    table["longitude"] = wrap_degrees(table["longitude"].to_numpy(), first)
    position = table.groupby("station")[list(_POSITION)].median()
    if not (known := position["latitude"].abs() <= 90).all():
        raise CubesarError(f"Station {known.idxmin()} has no latitude between -90 and 90 degrees.")
    if not (known := position["longitude"].abs() <= 360).all():
        raise CubesarError(f"Station {known.idxmin()} has no longitude in degrees.")
    components = list(COMPONENTS)
    table[components] -= table.groupby("station")[components].transform("first").to_numpy()
    stations = table.set_index(["time", "station"])[components].to_xarray()
    position = position.loc[stations["station"].values]
    position["longitude"] = (position["longitude"] + 180) % 360 - 180
    return describe(
        stations.assign_coords({name: ("station", position[name].to_numpy()) for name in _POSITION})
    )


def _csv(path: Path) -> pd.DataFrame:
    table = Table(path, ["station", "date", *_POSITION, "up"], _SPELLINGS)
    if ("east" in table.units) != ("north" in table.units):
        raise CubesarError(f"{path} has only one of the columns east and north.")
    columns: dict[str, Any] = {name: table.numbers(name, degrees=True) for name in _POSITION}
    columns |= {x: table.numbers(x) if x in table.units else np.nan for x in COMPONENTS}
    rows = pd.DataFrame({"station": table.names("station"), "time": table.dates("date")} | columns)
    for name in (x for x in COMPONENTS if table.units.get(x) == ""):
        _require_metres(rows.dropna(subset=name).sort_values("time"), name, path)
    return rows


def _require_metres(rows: pd.DataFrame, name: str, path: Path) -> None:
    by_station = rows.groupby("station")[name]
    steps = by_station.diff().abs().groupby(rows["station"]).median()
    spans = by_station.quantile(0.9) - by_station.quantile(0.1)
    limit = np.where(by_station.count() >= _MANY, *_LARGEST_STEPS)
    if (odd := (steps > limit) | (spans > _LARGEST_SPAN)).any():
        station = str(odd.idxmax())
        raise CubesarError(
            f"In {path}, {name} of station {station} varies by {spans[station]:.3g}, which is "
            f"unlikely in metres. Name the unit in the header, as '{name} (mm)' or '{name} (m)'."
        )


def _tenv3(path: Path) -> pd.DataFrame:
    names, rows = [], []
    for number, line in enumerate(read_text(path), 1):
        words = line.split()
        if not words or words[0].lower() == "site":
            continue
        try:
            rows.append([float(words[column]) for column in (3, *range(7, 13), 20, 21)])
        except (ValueError, IndexError):
            raise CubesarError(
                f"Line {number} of {path} is not tenv3 with 23 columns. Older files lack the "
                "station's position; download the station again."
            ) from None
        names.append(words[0])
    values = np.reshape(rows, (-1, 9))
    time = np.datetime64("1858-11-17", "ns") + values[:, 0].astype("m8[D]")
    # Each component is an integer part and a remainder.
    motion = dict(zip(COMPONENTS, (values[:, 1:7:2] + values[:, 2:7:2]).T, strict=True))
    return pd.DataFrame(
        {"station": names, "time": time}
        | dict(zip(_POSITION, values[:, 7:].T, strict=True))
        | motion
    )
