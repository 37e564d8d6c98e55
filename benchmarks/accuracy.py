"""The figures of docs/validation.md, from the tests' scenes with seeds that the tests never use."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import cubesar
from tests.scenes.points import UNFORESEEN, city_motion, draw, mountains, with_drop
from tests.support.helpers import (
    drop_share,
    held_out_coherence,
    houston_stack,
    measures,
    run,
    speckle,
)

SEEDS = range(100, 108)


def scored(stack, truth) -> dict:
    return measures(run(stack), truth)


def main() -> None:
    pd.options.display.width = 120
    scenes = {
        kind: [scored(*draw(kind, s)) for s in SEEDS] for kind in ("paper", "city", "sentinel")
    }
    scenes["mountains"] = [
        scored(*mountains(seed, extent=5000, spacing=(5.1, 29))[:2]) for seed in SEEDS[:4]
    ]
    table = pd.DataFrame({kind: pd.DataFrame(rows).mean() for kind, rows in scenes.items()})
    print(table.to_string(float_format="{:.3g}".format))

    shares = []
    for seed, date in zip(SEEDS, range(12, 60, 6), strict=True):
        stack, truth = draw(seed=seed, motion=with_drop(date))
        shares.append(drop_share(run(stack), truth, date))
    print(
        "\nShare of a 12 mm drop between its two dates:",
        np.round(shares, 2),
        f"mean {np.mean(shares):.2f}",
    )

    print("\nScreen error in rad: learned, then triangular filters of 100, 300 and 600 days")
    filters = [{"separation": {"model": "triangular", "filter_length": n}} for n in (100, 300, 600)]
    for name, history in UNFORESEEN.items():
        errors = []
        for seed in SEEDS[:3]:
            stack, truth = draw(
                seed=seed,
                motion=lambda g, f=history: city_motion(g) + f(g) * g.bump(0.7, 0.25, 800),
            )
            errors.append([cubesar.score(run(stack, s), truth)["aps"] for s in (None, *filters)])
        print(f"{name:<20}", np.mean(errors, axis=0).round(2))

    real_data = Path(os.environ.get("CUBESAR_REAL_DATA", "../shared/data/real"))
    if real_data.is_dir():
        houston = houston_stack(real_data)
        coherence = [held_out_coherence(*houston, seed)[0] for seed in SEEDS]
        print(
            "\nHouston, held-out coherence:",
            np.round(coherence, 3),
            f"mean {np.mean(coherence):.3f}",
        )
        result = run(houston[0])
        kept = result.is_ps.values[houston[1:]].mean()
        print(f"{int(result.is_ps.sum())} points, {kept:.1%} of the authors'")
        print(f"speckle {speckle(result):.2%}")


if __name__ == "__main__":
    main()
