"""Scenes of hard ground whose motion, sampling, density and weather are all drawn from a seed."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import expit

from tests.scenes.hard_ground import Site, hard_ground


@dataclass
class Source:
    """What one motion may use. ``along`` and ``across`` are metres on its own turned axes."""

    along: np.ndarray
    across: np.ndarray
    years: np.ndarray
    onset: float
    rng: np.random.Generator

    @classmethod
    def within(cls, site: Site, rng: np.random.Generator) -> "Source":
        """At any place, turn and date."""
        down, right = rng.uniform(-0.7, 0.7, 2) * [site.y.max(), site.x.max()]
        turned = (site.x - right + 1j * (site.y - down)) * np.exp(2j * np.pi * rng.random())
        dates = site.years.ravel()
        # The first and the last interval are the hardest, and each gets a sixth of the onsets.
        anywhere = rng.integers(1, dates.size)
        after = rng.choice([1, dates.size - 1, anywhere], p=[1 / 6, 1 / 6, 2 / 3])
        return cls(turned.real, turned.imag, site.years, dates[after - 1 : after + 1].mean(), rng)

    def between(self, low: float, high: float) -> float:
        """Even on a logarithmic scale."""
        return low * (high / low) ** self.rng.random()

    def bell(self) -> np.ndarray:
        """One at the centre, with σ of 150 to 600 m each way."""
        long, wide = self.between(150, 600), self.between(150, 600)
        return np.exp(-((self.along / long) ** 2 + (self.across / wide) ** 2) / 2)

    def steady(self) -> np.ndarray:
        """From zero to one."""
        return self.years / self.years.max()

    def sudden(self) -> np.ndarray:
        """Zero before the onset, and one after."""
        return self.years > self.onset


def bowl(s):
    return s.between(0.03, 0.4) * s.bell() * s.steady()


def pulse(s):
    lag = (s.years - s.onset) / s.between(0.06, 0.4)
    return s.between(0.025, 0.1) * s.bell() * np.exp(-(lag**2) / 2)


def step(s):
    return s.between(0.02, 0.07) * s.bell() * s.sudden()


def acceleration(s):
    # It starts at least three dates from the end, or it would be a step.
    since = (s.years - min(s.onset, s.years.flat[-4])).clip(0)
    return s.between(0.03, 0.15) * s.bell() * (since / since.max()) ** 2


def trough(s):
    passing = s.onset + s.along / s.between(1000, 4000)
    return s.between(0.06, 0.3) * s.bell() * expit((s.years - passing) / s.between(0.06, 0.25))


def edge(s):
    shore = s.across + s.between(20, 200) * np.sin(s.along / s.between(300, 900))
    return s.between(0.04, 0.3) * expit(shore / s.between(50, 150)) * s.years


def fault(s):
    fading = abs(s.across) / s.between(500, 1500) + (s.along / s.between(300, 900)) ** 2 / 2
    # One in four creeps.
    history = s.steady() if s.rng.random() < 0.25 else s.sudden()
    return s.between(0.02, 0.08) * np.sign(s.across) * np.exp(-fading) * history


def block(s):
    inside = (abs(s.along) < s.between(80, 400)) & (abs(s.across) < s.between(80, 400))
    if s.rng.random() < 0.5:
        return s.between(0.016, 0.05) * inside * s.sudden()
    return s.between(0.025, 0.2) * inside * s.steady()


MOTIONS = (bowl, pulse, step, acceleration, trough, edge, fault, block)


def draw_days(rng: np.random.Generator) -> tuple[np.ndarray, str]:
    """The days of the images, from one in April, and their pattern in words."""
    repeat, count = rng.choice([6, 12, 12, 24]), rng.integers(20, 81)
    pattern = rng.choice(["even", "gap", "summers"], p=[0.6, 0.25, 0.15])
    passes = repeat * np.arange(1000)
    if pattern == "summers":
        # From May to September.
        passes = passes[(passes - 21) % 365.25 < 153]
    # A tenth of the passes give no image.
    days = np.sort(rng.choice(passes[: count + count // 10], count, replace=False))
    if pattern == "gap":
        length = repeat * (rng.integers(180, 1100) // repeat)
        days[rng.integers(count // 5, 4 * count // 5) :] += length
        pattern = f"gap of {length} d"
    return days, f"{count} × {repeat} d, {pattern}"


def random_scene(seed: int, hardness: float = 1.0) -> tuple[xr.Dataset, xr.Dataset, dict]:
    """A stack, its truth and its description. ``hardness`` scales the motion and nothing else."""
    rng = np.random.default_rng(seed)
    days, sampling = draw_days(rng)
    count = rng.choice([1, 2, 3, 4], p=[0.55, 0.2, 0.15, 0.1])
    # The first kind goes round, so that any eight seeds in a row hold all kinds.
    motions = [MOTIONS[seed % len(MOTIONS)], *rng.choice(MOTIONS, count - 1)]
    has_snow = rng.random() < 0.2 and "summers" not in sampling
    density, weather = 0.01 * 6 ** rng.random(), 0.5 * 4 ** rng.random()

    def motion(site):
        return hardness * sum(rng.choice([-1, 1]) * f(Source.within(site, rng)) for f in motions)

    stack, truth = hard_ground(
        "winter" if has_snow else "mixture",
        seed,
        motion=motion,
        extent=tuple(rng.uniform(1400, 2200, 2)),
        days=days,
        density=density,
        weather=weather,
    )
    kinds = "+".join([f.__name__ for f in motions] + ["snow"] * has_snow)
    return stack, truth, {"kinds": kinds, "sampling": sampling, "weather": weather}
