"""Every comparison of docs/published.md, docs/sbas.md and docs/vector.md."""

import argparse

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import cubesar
from tests.scenes.experiments import TUNNEL_SETTINGS, Star, accepted_by_loops, settlement, tunnel
from tests.scenes.meadow import meadow
from tests.scenes.points import draw
from tests.scenes.volcano import EVENT, errors, volcano

RUNS = {
    "hiraps": (cubesar.hiraps, None, None),
    "hiraps, paper": (cubesar.hiraps, None, "paper"),
    "ps": (cubesar.ps, None, None),
    "ps, bayes": (cubesar.ps, {"arcs.estimator": "bayes"}, None),
    "ps, paper": (cubesar.ps, None, "paper"),
    "ipta": (cubesar.ipta, None, None),
    "ipta, paper": (cubesar.ipta, None, "paper"),
}


def methods() -> None:
    rows = []
    for seed in range(100, 103):
        stack, truth = draw("city", seed)
        for name, (method, settings, preset) in RUNS.items():
            result = method(stack, settings, preset=preset).compute()
            density = {key: int(result[key].sum()) / 25 for key in ("is_psc", "is_ps")}
            rows.append({"method": name} | cubesar.score(result, truth) | density)
    print(pd.DataFrame(rows).groupby("method").mean().to_string(float_format="{:.3g}".format))


def bayes() -> None:
    stars = [Star(seed).tune(0.22) for seed in range(100, 110)]
    print(f"Noise {np.median([star.level for star in stars]):.2f} rad. Wrong points by update:")
    for weights in ("spatial", "none"):
        wrong = [[star.solve("bayes", weights, n)[0] for n in range(4)] for star in stars]
        print(f"Table I, weights {weights}:", np.median(wrong, axis=0))
    cuts = [
        star.solve("bayes", "none", 0)[0] / max(star.solve("bayes", "spatial")[0], 1)
        for star in stars
    ]
    print(f"Median cut: {np.median(cuts):.1f} times")
    with threadpool_limits(1):
        for how in (("bayes", "spatial"), ("periodogram",), ("search",)):
            print(how, f"{np.median([star.solve(*how)[1] for star in stars]):.3f} s")
    for name, factor in (("low", 0.6), ("high", 1.3)):
        for star in stars:
            star.level *= factor
        wrong = [[star.solve("bayes", "spatial", n)[0] for n in range(4)] for star in stars]
        print(f"Table II, {name} noise:", np.median(wrong, axis=0))
        for star in stars:
            star.level /= factor
    print("Table III: arcs, accepted arcs, right points, wrong points")
    for how in (
        ("bayes", "spatial"),
        ("bayes", "components"),
        ("bootstrap", "components"),
        ("periodogram",),
    ):
        print(
            how,
            np.mean([accepted_by_loops(seed, *how) for seed in range(100, 103)], axis=0).round(),
        )


def point_targets() -> None:
    stack, depth, scr = tunnel(100)
    for settings in (None, TUNNEL_SETTINGS):
        result = cubesar.ipta(stack, settings).compute()
        true, found = settlement(result, depth, scr)
        error = 1000 * np.nanmean((found - true) ** 2) ** 0.5
        print(
            f"{settings}: {error:.1f} mm RMS, {(abs(found - true) > 0.014).mean():.0%} a cycle off"
        )
    study = cubesar.stack_size_study(result, [16, 26, 36, 41]).compute()
    image, spread = ["azimuth", "range"], 1000 * study.velocity_spread
    print("Interferograms", study["size"].values - 1)
    print("Spread, mm/yr", spread.median(image).values.round(2))
    print("Over the tunnel", spread.where(depth > 0.011).median(image).values.round(2))
    print("Unwrapped alike", study.unwrapping_success.mean(image).values.round(3))


def small_baseline() -> None:
    rows = []
    for stack, truth in map(meadow, range(100, 103)):
        result = cubesar.sbas(cubesar.multilook(stack)).compute()
        rows.append(cubesar.score(result, truth.coarsen(azimuth=4, range=4).mean()))
    print(pd.DataFrame(rows).mean().to_string(float_format="{:.3g}".format))


def volcano_errors() -> None:
    known = {"separation.events": EVENT}
    runs = {
        "default": (known, None),
        "default, event not given": (None, None),
        "constant direction": (known | {"vector.direction": "constant"}, None),
        "minimum norm": (known | {"vector.direction": "free"}, "paper"),
        "paper": (known, "paper"),
    }
    print("RMS error in cm of east, north and up")
    for name, (settings, preset) in runs.items():
        results = (
            cubesar.vector_sbas(volcano(s), settings, preset=preset) for s in range(100, 103)
        )
        print(f"{name:<26}", np.mean([errors(r.compute()) for r in results], axis=0).round(1))


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (methods, bayes, point_targets, small_baseline, volcano_errors)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    for name in parser.parse_args().parts or parts:
        print(f"\n{name}")
        parts[name]()
