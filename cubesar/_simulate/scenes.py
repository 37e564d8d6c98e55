"""The named scenes."""

from dataclasses import dataclass, replace
from importlib.resources import files

import numpy as np
import pandas as pd

from cubesar._simulate import hard_motions


@dataclass(frozen=True)
class Scene:
    """A kind of scene. Lengths are in metres, as (azimuth, range).

    An ``urban`` scene has scatterers of mixed quality, a riverbed, a subsiding bowl, a patch of
    annual motion and stormy summers. The others are the dissertation's simulation.

    A scene with a ``history`` is hard ground, whose images pass through the sensor's response.
    There ``water`` covers a share of the length, in the middle, and from December to March ``snow``
    hides a share of the scatterers. Sentinel-1 takes ``passes[0]`` images in ``passes[1]`` passes.
    With ``structures`` it has towers and a bridge.
    """

    sensor: str
    extent: tuple[float, float]
    spacing: tuple[float, float]
    urban: bool = True
    drop: float = 0.0
    relief: float = 0.0
    history: hard_motions.History | None = None
    water: float = 0.0
    snow: float = 0.0
    structures: bool = False
    passes: tuple[int, int] = (90, 100)


@dataclass(frozen=True)
class Acquisitions:
    """Dates and viewing geometry, in metres and degrees."""

    time: np.ndarray
    bperp: np.ndarray
    wavelength: float
    slant_range: float
    incidence: float


_CITY = Scene("radarsat", (5000, 5000), (5.1, 29))
_HARD = Scene("sentinel", (2400, 2400), (14, 3.7), passes=(80, 89))
SCENES = {
    "paper": Scene("radarsat", (1500, 1500), (15, 15), urban=False),
    "city": _CITY,
    "sentinel": Scene("sentinel", (3000, 3000), (14, 3.7)),
    "event": replace(_CITY, drop=0.012),
    "mountain": replace(_CITY, relief=1500),
    "phoenix": replace(_CITY, extent=(16000, 13000)),
    "mine": replace(_HARD, history=hard_motions.mining_trough),
    "quake": replace(_HARD, history=hard_motions.fault_slip, extent=(3000, 2400)),
    "basin": replace(_HARD, history=hard_motions.lake_bed),
    "winter": replace(_HARD, history=hard_motions.gentle_bowl, snow=0.8),
    "strait": replace(_HARD, history=hard_motions.sinking_shore, extent=(6000, 1200), water=0.5),
    "downtown": replace(_HARD, history=hard_motions.gentle_bowl, structures=True),
}


def acquisitions(scene: Scene, rng: np.random.Generator) -> Acquisitions:
    """RADARSAT-1 over Phoenix as Yang's dissertation lists it, or a typical Sentinel-1 series."""
    if scene.sensor == "radarsat":
        with files(__package__).joinpath("phoenix_dates.csv").open() as file:
            table = pd.read_csv(file, parse_dates=["date"])
        time, bperp = table["date"].to_numpy("M8[ns]"), table["bperp_m"].to_numpy(float)
        return Acquisitions(time, bperp, 0.0566, 860e3, 23.5)
    days = 12 * np.sort(rng.choice(scene.passes[1], scene.passes[0], replace=False))
    time = np.datetime64("2019-01-03", "ns") + days.astype("m8[D]")
    return Acquisitions(time, rng.normal(0, 55, days.size), 0.05547, 880e3, 39.0)
