"""The figures of docs/validation.md, from the tests' scenes with seeds that the tests never use."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import cubesar
from tests.scenes.downtown import downtown
from tests.scenes.hard_ground import hard_ground, verdicts, where_it_matters
from tests.scenes.points import UNFORESEEN, city_motion, draw, mountains, with_drop
from tests.support.helpers import (
    arc_coherence,
    drop_share,
    error_from_reference,
    held_out_coherence,
    houston_stack,
    measures,
    run,
    speckle,
)

SEEDS = range(100, 108)


def scored(stack, truth) -> dict:
    return measures(run(stack), truth)


def gentle_ground() -> None:
    scenes = {
        kind: [scored(*draw(kind, s)) for s in SEEDS] for kind in ("paper", "city", "sentinel")
    }
    scenes["mountains"] = [
        scored(*mountains(seed, extent=5000, spacing=(5.1, 29))[:2]) for seed in SEEDS[:4]
    ]
    table = pd.DataFrame({kind: pd.DataFrame(rows).mean() for kind, rows in scenes.items()})
    print(table.to_string(float_format="{:.3g}".format))


def sudden_drop() -> None:
    shares = []
    for seed, date in zip(SEEDS, range(12, 60, 6), strict=True):
        stack, truth = draw(seed=seed, motion=with_drop(date))
        shares.append(drop_share(run(stack), truth, date))
    print(
        "\nShare of a 12 mm drop between its two dates:",
        np.round(shares, 2),
        f"mean {np.mean(shares):.2f}",
    )


def unforeseen_motion() -> None:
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


def hard() -> None:
    rows = {}
    for kind in ("mine", "basin", "quake", "winter", "strait", "mixture"):
        scenes = (hard_ground(kind, seed) for seed in SEEDS[:3])
        shares = [verdicts(run(s), truth, where_it_matters(kind, truth)) for s, truth in scenes]
        rows[kind] = pd.DataFrame(shares).mean()
    print(pd.DataFrame(rows).T.to_string(float_format="{:.1%}".format))


def structures() -> None:
    rows = []
    for seed in SEEDS[:3]:
        stack, truth = downtown(seed)
        for source, given in {"given": stack, "learned": stack.drop_vars("temperature")}.items():
            result = run(given)
            error = 1000 * abs(error_from_reference(result, truth, "thermal_dilation"))
            density = float(result.is_ps.sum() / (result.is_ps & (truth.scr > 0)).sum())
            for kind in ("is_tall", "is_bridge", "is_temporary"):
                judged = truth[kind].values & (truth.scr.values >= 3)
                shares = {name: 100 * x for name, x in verdicts(result, truth, judged).items()}
                more = {"mm/K": np.nanmedian(error[judged]), "points per scatterer": density}
                rows.append({"temperature": source, "kind": kind, **shares, **more})
    table = pd.DataFrame(rows).groupby(["temperature", "kind"]).mean()
    print(table.to_string(float_format="{:.3g}".format))


def plain_coherence(stack, rows, columns, seed) -> tuple[float, float]:
    """Of the held-out points: uncorrected, and less the mean pairs of eight neighbours."""
    held = np.random.default_rng(seed).choice(rows.size, 600, replace=False)
    rest = np.setdiff1d(np.arange(rows.size), held)
    phasors = np.exp(1j * np.angle(stack.slc.values[:, rows, columns]))
    metres = np.column_stack([rows * stack.azimuth_spacing, columns * stack.range_spacing])
    nearest = rest[KDTree(metres[rest]).query(metres[held], 8)[1]]
    steps = np.angle((phasors[1:] * phasors[:-1].conj())[:, nearest].sum(axis=-1))
    screens = np.vstack([np.zeros(held.size), steps.cumsum(axis=0)])
    return arc_coherence(phasors[:, held]), arc_coherence(phasors[:, held] * np.exp(-1j * screens))


def houston() -> None:
    real_data = Path(os.environ.get("CUBESAR_REAL_DATA", "../shared/data/real"))
    if not real_data.is_dir():
        return
    stack, *authors = houston_stack(real_data)
    coherence = [
        (held_out_coherence(stack, *authors, seed)[0], *plain_coherence(stack, *authors, seed))
        for seed in SEEDS
    ]
    table = pd.DataFrame(coherence, columns=["screens", "uncorrected", "eight neighbours"])
    print("\nHouston, held-out coherence:", table.agg(["mean", "min", "max"]).round(3), sep="\n")
    result = run(stack)
    trusted = result.is_ps & (result.quality_flags == 0)
    for name, which in {"points": result.is_ps, "trusted": trusted}.items():
        print(
            f"{int(which.sum())} {name}, {which.values[*authors].mean():.1%} of the authors',",
            f"speckle {speckle(result, name == 'trusted'):.2%},",
            f"steps {float(result.step_date.where(which).count() / which.sum()):.2%}",
        )


def main() -> None:
    pd.options.display.width = 120
    for part in (gentle_ground, sudden_drop, unforeseen_motion, hard, structures, houston):
        part()


if __name__ == "__main__":
    main()
