"""What a user should know before trusting a result."""

import numpy as np
import xarray as xr

from cubesar._cubes.stack import days_since_first
from cubesar._kernels.motion import annual_terms
from cubesar._kernels.phase import DAYS_PER_YEAR

FEW_DATES = 20
# A usual difference in delay over some kilometres, in metres.
_TYPICAL_ATMOSPHERE = 0.005


def stack_warnings(cube: xr.Dataset) -> list[str]:
    """What follows from the dates and the names of the variables alone."""
    days, messages = days_since_first(cube["time"]), []
    if days.size < FEW_DATES:
        error = _TYPICAL_ATMOSPHERE / (days.std() / DAYS_PER_YEAR * np.sqrt(days.size))
        messages.append(
            f"Only {days.size} dates, over {days[-1]:.0f} days. They can show which pixels are "
            "very stable, the larger features of each date's atmosphere, and large local motion. "
            "They cannot support millimetre velocities: 5 mm of atmosphere alone passes for "
            f"{1000 * error:.0f} mm/yr. DEM errors are rough, weaker points are missed, and the "
            f"error bars are themselves uncertain. Use {FEW_DATES} dates or more."
        )
    elif not annual_terms(days).size:
        messages.append(
            f"These dates, over {days[-1]:.0f} days, cannot tell annual motion from a trend: "
            "velocities include any seasonal motion."
        )
    missing = [name for name in ("slant_range", "incidence") if name not in cube.variables]
    if "bperp" in cube.variables and missing:
        messages.append(
            f"The stack has bperp but no {' and no '.join(missing)}, so DEM error is not "
            "estimated, and points with a large one are missed."
        )
    return messages


def result_warnings(result: xr.Dataset) -> list[str]:
    """What the values of a result show. This computes the variables that it reads."""
    messages = []
    if "false_alarm" in result.attrs:
        by_chance = result.attrs["false_alarm"] * int(result["temporal_coherence"].count())
        if by_chance > 0.01 * (points := int(result["is_ps"].sum())):
            messages.append(
                f"Up to {by_chance:,.0f} of the {points:,} points may be noise that passed by "
                "chance. Lower search.false_alarm for fewer and surer points."
            )
    if "untied_cluster" in result and (clusters := int(result["untied_cluster"].max())):
        untied = result["untied_cluster"].data > 0
        row, column = divmod(int(untied.argmax()), untied.shape[1])
        messages.append(
            f"{clusters} cluster{'s' * (clusters > 1)} of stable points could not be tied to the "
            f"reference (the first near azimuth {row}, range {column}). Those points have no "
            "measurement, and the screens there are only extrapolated. 'untied_cluster' maps them; "
            "to measure one, run again with the reference inside it."
        )
    if (
        "is_bad_date" in result
        and (bad := result["time"].values[result["is_bad_date"].values]).size
    ):
        messages.append(
            f"The correction is poor on {bad.size} date{'s' * (bad.size > 1)}, so displacement is "
            f"less sure there: {', '.join(np.datetime_as_string(bad, 'D'))}."
        )
    return messages
