"""A result beside GNSS stations."""

import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from cubesar._cubes.doubts import flags_of, is_trusted
from cubesar._cubes.ground import distance_from, image_dims, pixel_spacing, sight_vector
from cubesar._cubes.unit_advice import unit_warnings
from cubesar._cubes.variables import COMPONENTS
from cubesar._cubes.viewing import with_look_angles
from cubesar._errors import CubesarError, CubesarWarning, suggest
from cubesar._kernels.core.phase import DAYS_PER_YEAR
from cubesar._view.reading import pick

# A station's position on a date is its mean within this many days.
_WINDOW_DAYS, _DAY = 3, np.timedelta64(1, "D")
_SIGHT = "line of sight"


@dataclass(frozen=True)
class _Match:
    station: str
    component: str
    pixels: int
    is_flagged: bool
    radar: pd.Series
    gnss: pd.Series


def compare_gnss(
    result: xr.Dataset, stations: xr.Dataset, *, radius: float = 200.0, reference: str | None = None
) -> pd.DataFrame:
    """Compare any result with GNSS: along the line of sight, or in three components.

    Parameters
    ----------
    result
        A result with ``latitude`` and ``longitude`` or on a map grid, and with ``incidence`` and
        ``heading``; or a vector result.
    stations
        The output of `read_gnss`.
    radius
        Metres around a station within which the result's median is taken; at least one pixel.
    reference
        A station to take from all others, in both. Without one, the result's reference is assumed
        to be still in the stations' frame, and any plate motion shows as a common difference.

    Returns
    -------
    pandas.DataFrame
        Per station and component: the ``pixels`` and ``dates`` compared, ``radar_velocity`` and
        ``gnss_velocity`` in m/yr, and the ``rms`` of their difference in metres, less its mean.
        Stations with no pixel or under three common dates have NaN. Flagged pixels count only at a
        station that has no others, and ``is_flagged`` then says so.
    """
    rows = []
    for match in _matches(result, stations, radius, reference):
        both = pd.DataFrame({"radar": match.radar, "gnss": match.gnss}).dropna()
        row = {
            "station": match.station,
            "component": match.component,
            "pixels": match.pixels,
            "dates": len(both),
        }
        figures = [np.nan] * 3
        if len(both) >= 3:
            years = (both.index - both.index[0]) / pd.Timedelta(days=DAYS_PER_YEAR)
            figures = [
                *np.polyfit(years, both.to_numpy(), 1)[0],
                np.std(both["radar"] - both["gnss"]),
            ]
        row |= dict(zip(("radar_velocity", "gnss_velocity", "rms"), figures, strict=True))
        rows.append(row | {"is_flagged": match.is_flagged})
    return pd.DataFrame(rows)


def plot_gnss(
    result: xr.Dataset, stations: xr.Dataset, *, radius: float = 200.0, reference: str | None = None
) -> Figure:
    """Plot what `compare_gnss` compares, in millimetres, a station to a row.

    Parameters
    ----------
    result, stations, radius, reference
        As for `compare_gnss`.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel for each station that has pixels, and each component.
    """
    matches = [match for match in _matches(result, stations, radius, reference) if match.pixels]
    columns = 3 if "east" in result else 1
    rows = max(len(matches) // columns, 1)
    figure = Figure(figsize=(2 + 4 * columns, 0.6 + 1.9 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, sharex=True, squeeze=False)
    for axis, match in zip(axes.flat, matches, strict=False):
        axis.plot(1000 * match.gnss, ".-", color="0.45", label="GNSS")
        axis.plot(
            1000 * (match.radar - (match.radar - match.gnss).mean()),
            "o",
            markersize=3,
            label="radar",
        )
        title = f"{match.station}, {match.component}" + " (flagged)" * match.is_flagged
        axis.set_title(title, parse_math=False)
        axis.tick_params(axis="x", labelrotation=30)
    if matches:
        axes[0, 0].legend()
    figure.supylabel("Displacement (mm)" if columns == 3 else "Towards the sensor (mm)")
    return figure


def _matches(
    result: xr.Dataset, stations: xr.Dataset, radius: float, reference: str | None
) -> list[_Match]:
    result = with_look_angles(result)
    for message in unit_warnings(result):
        warnings.warn(message, CubesarWarning, stacklevel=3)
    names = [str(name) for name in stations["station"].values]
    if reference is not None and reference not in names:
        alike = [x for x in names if _folded(x) == _folded(reference)]
        reference = alike[0] if len(alike) == 1 else reference
    if reference is not None and reference not in names:
        raise CubesarError(f"There is no station '{reference}'. {suggest(reference, names)}")
    matches = [m for name in names for m in _at_station(result, stations.sel(station=name), radius)]
    if not any(match.pixels for match in matches):
        raise CubesarError(f"No station lies within {radius:g} m of a measured pixel.")
    origin = {match.component: match for match in matches if match.station == reference}
    if origin and not any(match.pixels for match in origin.values()):
        raise CubesarError(f"The reference station {reference} has no measured pixel near it.")
    if not origin:
        return matches
    return [
        replace(
            m,
            radar=m.radar - origin[m.component].radar,
            gnss=m.gnss - origin[m.component].gnss,
            is_flagged=m.is_flagged or origin[m.component].is_flagged,
        )
        for m in matches
        if m.station != reference
    ]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _at_station(result: xr.Dataset, station: xr.Dataset, radius: float) -> Iterator[_Match]:
    name, time = str(station["station"].values), pd.DatetimeIndex(result["time"].values)
    distance = distance_from(result, float(station["latitude"]), float(station["longitude"]))
    near = distance <= max(radius, max(pixel_spacing(result)))
    rows, columns = np.nonzero(near.transpose(*image_dims(result)).values)
    trusted, flags = pick(result, np.array([rows, columns]), is_trusted(result), flags_of(result))
    if trusted.any():
        rows, columns = rows[trusted], columns[trusted]
    is_flagged = bool(flags.any() and not trusted.any())
    at = dict(
        zip(image_dims(result), (xr.Variable("pixel", x) for x in (rows, columns)), strict=True)
    )
    gnss = _on_dates(station, time)
    if np.isnan(gnss[:, :2]).all() and "east" not in result and rows.size:
        gnss[:, :2] = 0
        warnings.warn(
            f"Station {name} has heights only, so its horizontal motion is taken as zero.",
            CubesarWarning,
            stacklevel=2,
        )
    looks = (
        dict(zip(COMPONENTS, np.eye(3), strict=True))
        if "east" in result
        else {_SIGHT: _sight(result, at)}
    )
    for component, look in looks.items():
        variable = result["displacement" if component == _SIGHT else component]
        values = pd.DataFrame(
            variable.isel(at).transpose("time", ...).values if rows.size else None,
            time,
            dtype=float,
        )
        if component == _SIGHT or not rows.size:
            pixels = int(values.notna().any().sum())
        else:
            pixels = int(result["up"].isel(at | {"time": 0}).count())
        yield _Match(
            name,
            component,
            pixels,
            is_flagged,
            _median(values),
            pd.Series(gnss[:, look != 0] @ look[look != 0], time),
        )


def _on_dates(station: xr.Dataset, time: pd.DatetimeIndex) -> np.ndarray:
    """East, north and up around each date. A survey now and then counts for the nearest one."""
    daily = station[list(COMPONENTS)].to_dataframe()[list(COMPONENTS)].dropna(how="all")
    days = np.abs(np.subtract.outer(time.normalize().values, daily.index.values)) / _DAY
    close = days <= _WINDOW_DAYS
    if len(daily) > 1 and np.median(np.diff(daily.index.values) / _DAY) > 2 * _WINDOW_DAYS:
        close |= (days == days.min(axis=0)) & (days <= np.median(np.diff(time.values) / _DAY) / 2)
    count = close @ daily.notna().to_numpy(float)
    return close @ daily.fillna(0).to_numpy() / np.where(count > 0, count, np.nan)


def _median(values: pd.DataFrame) -> pd.Series:
    """Over the same pixels on all dates: one that lacks some follows the fullest there."""
    values = values.loc[:, values.count() >= 2]
    if values.empty:
        return values.median(axis=1)
    fullest = values[values.count().idxmax()]
    apart = values.sub(fullest, axis=0)
    days = (0 * values.fillna(0)).add((values.index - values.index[0]).days, axis=0)
    days -= days.where(apart.notna()).mean()
    slope = (days * apart).sum() / (days**2).where(apart.notna()).sum()
    return values.fillna((days * slope + apart.mean()).add(fullest, axis=0)).median(axis=1)


def _sight(result: xr.Dataset, at: dict[str, xr.Variable]) -> np.ndarray:
    """The unit vector from the ground to the sensor."""
    if not {"incidence", "heading"} <= set(result.variables):
        raise CubesarError(
            "The line of sight is unknown: the result needs 'incidence' and 'heading'. Give "
            "--incidence and --heading, or the same to cubesar.open."
        )
    if not next(iter(at.values())).size:
        return np.full(3, np.nan)
    incidence, heading = (
        float(result[name].isel(at, missing_dims="ignore").mean())
        for name in ("incidence", "heading")
    )
    return sight_vector(incidence, heading, result.attrs.get("look_side"))
