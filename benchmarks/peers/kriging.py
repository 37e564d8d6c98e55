"""Kriging 60 dates of differing strength from 3,000 points, each target from 32 of them."""

from functools import partial

import numpy as np
from pykrige.ok import OrdinaryKriging

from benchmarks.measure import fastest, require
from cubesar._kernels.atmosphere.kriging import Samples, krige
from cubesar._kernels.atmosphere.variogram import Variogram
from tests.scenes.points import fractal

SIDE, STEP, NOISE, NEIGHBOURS, SHARED_TARGETS = 256, 20.0, 0.02, 32, 1000


def cubesar(points, values, targets, variogram: Variogram) -> np.ndarray:
    noise, own = np.full(len(points), NOISE), np.full(len(targets), -1)
    samples = Samples(positions=points, values=values, noise=noise)
    return krige(samples, targets, variogram, own=own, neighbours=NEIGHBOURS).value


def pykrige(points, values, targets, variogram: Variogram) -> tuple[float, np.ndarray]:
    """The seconds of its kriging alone, without its setting up; and the answer."""
    total, found = 0.0, []
    for date, scale in zip(values, variogram.per_metre, strict=True):
        model = {"scale": scale, "exponent": variogram.exponent, "nugget": NOISE}
        solver = OrdinaryKriging(*points.T, date, "power", model, exact_values=False)
        execute = partial(solver.execute, "points", *targets.T.copy())
        seconds, (value, _) = fastest(partial(execute, backend="C", n_closest_points=NEIGHBOURS), 1)
        total += seconds
        found.append(value)
    return total, np.array(found)


def main() -> None:
    rng = np.random.default_rng(0)
    truth = np.array(
        [x * fractal(rng, (SIDE, SIDE), (STEP, STEP)) for x in rng.lognormal(-0.5, 0.4, 60)]
    )
    strength = ((truth[:, 10:] - truth[:, :-10]) ** 2).mean(axis=(1, 2)) / 2
    variogram = Variogram(
        variogram_strength=strength / (10 * STEP / 1000) ** (5 / 3),
        variogram_nugget=np.ones(60),
        variogram_exponent=5 / 3,
    )
    order = rng.permutation(SIDE**2)
    places, truth = STEP * np.transpose(np.divmod(order, SIDE)), truth.reshape(60, -1)[:, order]
    points, targets = (np.ascontiguousarray(x) for x in (places[:3000], places[3000:]))
    values, truth = truth[:, :3000] + rng.normal(0, NOISE**0.5, (60, 3000)), truth[:, 3000:]

    def error(found: np.ndarray) -> float:
        return (found[:, :SHARED_TARGETS] - truth[:, :SHARED_TARGETS]).std()

    seconds, found = fastest(partial(cubesar, points, values, targets, variogram))
    rate = found.size / seconds
    print(f"cubesar: {rate:,.0f} target-dates per CPU-second, RMS error {error(found):.4f} rad")
    seconds, theirs = pykrige(points, values, targets[:SHARED_TARGETS], variogram)
    speed = theirs.size / seconds
    print(f"pykrige: {speed:,.0f}, {error(theirs):.4f} rad; {rate / speed:,.0f} times")
    require(error(found) < 1.02 * error(theirs))
