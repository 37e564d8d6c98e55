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
            f"The stack has bperp but no {' and no '.join(missing)}, so DEM error is not estimated, "
            "and points with a large one are missed."
        )
    return messages
