"""The figures of docs/psds.md: `psds` beside the default, on farmland, a city and real data."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import cubesar
from benchmarks.measure import fastest
from tests.scenes.farmland import by_plot, farmland
from tests.scenes.points import draw
from tests.support.helpers import houston_stack, measures

SEEDS, METHODS = range(100, 108), ("hiraps", "psds")
REAL = Path(os.environ.get("CUBESAR_REAL_DATA", "../shared/data/real"))


def timed(method: str, stack):
    return fastest(lambda: getattr(cubesar, method)(stack).compute(), 1)


def fields() -> None:
    rows = []
    for seed in SEEDS:
        stack, truth = farmland(seed, 0.02)
        for method in METHODS:
            seconds, result = timed(method, stack)
            rows += [
                {
                    "method": method,
                    "plots": plots,
                    **found,
                    "size of bias": abs(found["bias"]),
                    "seconds": seconds,
                }
                for plots, found in by_plot(result, truth).items()
            ]
    table = pd.DataFrame(rows)
    table[["rms", "bias", "size of bias"]] *= 1000
    print(
        "Farmland with fading, in mm/yr:",
        table.groupby(["plots", "method"]).mean().round(3),
        sep="\n",
    )
    print("Each draw:", table.query("plots == 'lasting' and method == 'psds'").round(2), sep="\n")


def city() -> None:
    stack, truth = draw("city", SEEDS[0])
    found = {method: timed(method, stack) for method in METHODS}
    table = {
        x: measures(result, truth) | {"seconds": seconds} for x, (seconds, result) in found.items()
    }
    print(
        "City:", pd.DataFrame(table).T[["aps", "velocity", "missed", "false", "seconds"]], sep="\n"
    )


def real(name: str, stack) -> None:
    usual, (seconds, result) = timed("hiraps", stack)[0], timed("psds", stack)
    kind, trusted = result.scatterer_kind.values, result.quality_flags.values == 0
    linked = np.argwhere((kind == 2) & trusted)
    points = np.argwhere((kind == 1) & trusted & (result.temporal_coherence.values > 0.85))
    distance, nearest = KDTree(points).query(linked)
    linked, points = linked[distance < 3].T, points[nearest[distance < 3]].T
    difference = 1000 * (result.velocity.values[*linked] - result.velocity.values[*points])
    print(
        f"{name}: {(kind == 1).sum():,} points; {(kind == 2).sum():,} linked, of which "
        f"{((kind == 2) & trusted).sum():,} trusted; against {difference.size:,} good points "
        f"within three pixels {np.median(difference):+.1f} ± "
        f"{1.48 * np.median(abs(difference)):.1f} mm/yr; "
        f"{seconds / usual:.1f} times the default's CPU time"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # Compile first.
    timed("psds", farmland(0, extent=1000)[0])
    fields()
    city()
    if REAL.is_dir():
        real("Tartu", cubesar.open(REAL / "snap-stamps-s1/export").compute())
        real("Houston", houston_stack(REAL)[0])
