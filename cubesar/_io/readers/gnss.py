"""GNSS time series: the Nevada Geodetic Laboratory's tenv3, and plain CSV."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from cubesar._cubes.variables import COMPONENTS, describe
from cubesar._errors import CubesarError
from cubesar._io.formats.table import Table, read_text

_POSITION = ("latitude", "longitude")


def read_gnss(*paths: str | os.PathLike[str]) -> xr.Dataset:
    """Read the daily positions of GNSS stations.

    Parameters
    ----------
    *paths
        ``.tenv3`` files with their position columns, or CSV files with the columns ``station``,
        ``date``, ``latitude``, ``longitude`` (degrees), ``east``, ``north`` and ``up`` (metres).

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
    position = table.groupby("station")[list(_POSITION)].median()
    if not (known := position["latitude"].abs() <= 90).all():
        raise CubesarError(f"Station {known.idxmin()} has no latitude between -90 and 90 degrees.")
    components = list(COMPONENTS)
    table[components] -= table.groupby("station")[components].transform("first").to_numpy()
    stations = table.set_index(["time", "station"])[components].to_xarray()
    position = position.loc[stations["station"].values]
    position["longitude"] = (position["longitude"] + 180) % 360 - 180
    return describe(
        stations.assign_coords({name: ("station", position[name].to_numpy()) for name in _POSITION})
    )


def _csv(path: Path) -> pd.DataFrame:
    table = Table(path, ["station", "date", *_POSITION, *COMPONENTS])
    columns = {name: table.numbers(name) for name in (*_POSITION, *COMPONENTS)}
    return pd.DataFrame({"station": table.names("station"), "time": table.dates("date")} | columns)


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
