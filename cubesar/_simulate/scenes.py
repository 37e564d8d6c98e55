"""The named scenes."""

from dataclasses import dataclass, replace
from importlib.resources import files

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Scene:
    """A kind of scene. Lengths are in metres, as (azimuth, range).

    An ``urban`` scene has scatterers of mixed quality, a riverbed, a subsiding bowl, a patch of
    annual motion and stormy summers. The others are the dissertation's simulation.
    """

    sensor: str
    extent: tuple[float, float]
    spacing: tuple[float, float]
    urban: bool = True
    drop: float = 0.0
    relief: float = 0.0


@dataclass(frozen=True)
class Acquisitions:
    """Dates and viewing geometry, in metres and degrees."""

    time: np.ndarray
    bperp: np.ndarray
    wavelength: float
    slant_range: float
    incidence: float


_CITY = Scene("radarsat", (5000, 5000), (5.1, 29))
SCENES = {
    "paper": Scene("radarsat", (1500, 1500), (15, 15), urban=False),
    "city": _CITY,
    "sentinel": Scene("sentinel", (3000, 3000), (14, 3.7)),
    "event": replace(_CITY, drop=0.012),
    "mountain": replace(_CITY, relief=1500),
    "phoenix": replace(_CITY, extent=(16000, 13000)),
}


def acquisitions(sensor: str, rng: np.random.Generator) -> Acquisitions:
    """RADARSAT-1 over Phoenix as Yang's dissertation lists it, or a typical Sentinel-1 series."""
    if sensor == "radarsat":
        with files(__package__).joinpath("phoenix_dates.csv").open() as file:
            table = pd.read_csv(file, parse_dates=["date"])
        time, bperp = table["date"].to_numpy("M8[ns]"), table["bperp_m"].to_numpy(float)
        return Acquisitions(time, bperp, 0.0566, 860e3, 23.5)
    days = 12 * np.sort(rng.choice(100, 90, replace=False))
    time = np.datetime64("2019-01-03", "ns") + days.astype("m8[D]")
    return Acquisitions(time, rng.normal(0, 55, days.size), 0.05547, 880e3, 39.0)
