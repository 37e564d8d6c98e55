"""What SBAS is judged by on the real pairs of Fernandina and Mexico City."""

import numpy as np

import cubesar
from tests.support.helpers import reference_of

ERUPTION = {"separation.events": ["2024-03-03"]}


def eruption_shares(result, plain):
    """The share of Fernandina's eruption in each interval, and the pixels that it lowered most.

    The eruption is taken from a ``plain`` inversion: the first date after it, less the median of
    the five before, one of which has a storm.
    """
    series = plain.series.values * plain.wavelength / (4 * np.pi)
    size = series[5] - np.median(series[:5], axis=0)
    size -= size[reference_of(result)]
    changes = np.diff(result.displacement.values, axis=0)
    where = (size < -0.025) & np.isfinite(changes).all(axis=0)
    return changes[:, where].mean(axis=1) / size[where].mean(), where


def against_gnss(result, real_data):
    """The row of `compare_gnss` for MMX1 less ICMX, and the RMS misfit about a line."""
    stations = cubesar.read_gnss(real_data / "gnss-mexico/mexico_2018.csv")
    # The pairs' files do not give the heading.
    result = result.assign(heading=-12.27)
    row = cubesar.compare_gnss(result, stations, reference="ICMX").set_index("station").loc["MMX1"]
    years = (result.time - result.time[0]).dt.days.values / 365.25
    return row, np.sqrt(row.rms**2 - (row.radar_velocity - row.gnss_velocity) ** 2 * years.var())
