"""Unwrapping an image and scattered points, which cubesar leaves to whirlwind."""

from functools import partial

import numpy as np
import snaphu
import spurt
import whirlwind

from benchmarks.measure import fastest, require
from cubesar._kernels.pairs.image_unwrapping import unwrap_image
from tests.scenes.meadow import speckle
from tests.scenes.points import fractal

SIDE, LOOKS, POINTS = 512, 10, 20_000


def compare(truth: np.ndarray, unit: str, own, **peers) -> None:
    rates, wrong = [], []
    for name, solve in {"cubesar": own, **peers}.items():
        seconds, found = fastest(solve, 1)
        error = np.nan_to_num(found - truth - np.nanmedian(found - truth), nan=9)
        rates.append(truth.size / seconds)
        wrong.append((abs(error) > np.pi).mean())
        ratio = f"; {rates[0] / rates[-1]:.1f} times" * (name != "cubesar")
        print(f"{name}: {rates[-1]:,.0f} {unit} per CPU-second, {wrong[-1]:.2%} wrong{ratio}")
    require(wrong[0] <= min(wrong) + 0.002)


def main() -> None:
    rng = np.random.default_rng(0)
    radius2 = ((np.indices((SIDE, SIDE)) - SIDE / 2) ** 2).sum(axis=0)
    truth = 2 * fractal(rng, (SIDE, SIDE), (1, 1)) + 40 * np.exp(-radius2 / 100**2)
    coherence = (0.55 + 0.15 * fractal(rng, (SIDE, SIDE), (1, 1))).clip(0.2, 0.95).astype("f4")
    first, other = speckle(rng, 2, LOOKS, SIDE, SIDE)
    second = coherence * first + np.sqrt(1 - coherence**2) * other
    image = ((first * second.conj()).mean(axis=0) * np.exp(1j * truth)).astype("c8")
    compare(
        truth,
        "pixels",
        lambda: (
            unwrap_image(image, coherence, 0 * coherence, looks=LOOKS, filter_strength=0.5).phase
        ),
        snaphu=lambda: snaphu.unwrap(image, coherence, LOOKS)[0],
    )
    at = np.divmod(rng.choice(SIDE**2, POINTS, replace=False), SIDE)
    places = np.transpose(at) + rng.uniform(-0.3, 0.3, (POINTS, 2))
    wrapped = np.angle(np.exp(1j * (truth[at] + rng.normal(0, 0.4, POINTS)))).astype("f4")
    solver = spurt.mcf.ORMCFSolver(spurt.graph.DelaunayGraph(places))
    cost = spurt.mcf.utils.distance_costs(places, solver.edges)
    compare(
        truth[at],
        "points",
        partial(whirlwind.unwrap_sparse, places, wrapped, np.full(POINTS, 0.16, "f4")),
        spurt=lambda: solver.unwrap_one(wrapped, cost)[0],
    )
