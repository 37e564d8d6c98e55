"""How often a method is right, flagged or silently wrong, on random scenes of hard ground.

The shares are of the scatterers with a signal-to-clutter ratio of 3 or more where the ground moves
over 14 mm. `spacing` is the mean distance between such scatterers. `mm/100 m` is the steepest
gradient of one interval's motion, taken over that distance, and `cycles` is the same per spacing.
Beyond half a cycle, neighbours alone cannot unwrap it; `aliased` is the share of such ground.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import cubesar
from benchmarks.random_scenes import random_scene
from cubesar._kernels.core.quality import Flag
from tests.scenes.hard_ground import (
    SPACING,
    WAVELENGTH,
    each_verdict,
    verdicts,
    where_it_matters,
)

VERDICTS = {"right": "#009E73", "flagged": "#E69F00", "silently wrong": "#D50000", "missed": "0.6"}
CYCLES = (0, 0.125, 0.25, 0.5, 1, 2, np.inf)
HEADING = (
    "seed scatterers  right flagged  wrong missed  spacing mm/100 m cycles aliased weather  scene"
)
LINE = (
    "{seed:4} {scatterers:10} {right:6.1%} {flagged:7.1%} {silently wrong:6.1%} {missed:6.1%} "
    "{spacing:6.0f} m {gradient:8.1f} {cycles:6.2f} {aliased:7.1%} {weather:7.1f}  "
    "{kinds}; {sampling}"
)


def steepness(truth, where) -> dict[str, float]:
    """The largest difference of one interval's motion between places one point spacing apart."""
    spacing = np.sqrt(np.prod(SPACING) / (truth.scr.values >= 3).mean())
    change = np.diff(truth.displacement.values, axis=0)
    pixels, last = np.array(np.nonzero(where)), np.array(where.shape)[:, None] - 1
    largest = np.zeros(pixels.shape[1])
    for turn in np.arange(8) * np.pi / 4:
        offset = np.rint(spacing * np.array([np.cos(turn), np.sin(turn)]) / SPACING).astype(int)
        beside = (pixels + offset[:, None]).clip(0, last)
        largest = np.maximum(largest, abs(change[:, *beside] - change[:, *pixels]).max(axis=0))
    cycles = largest / (WAVELENGTH / 2)
    return {
        "spacing": spacing,
        "gradient": 1e5 * largest.max() / spacing,
        "cycles": cycles.max(),
        "aliased": (cycles > 0.5).mean(),
    }


def picture(result, truth, where, title: str) -> Figure:
    """The true motion, each point's error, the verdicts, and the series that errs most."""
    reference = int(result.reference_azimuth), int(result.reference_range)
    true = truth.displacement.values
    true, found = 1000 * (true - true[:, *reference, None, None]), 1000 * result.displacement.values
    error = np.ma.masked_invalid(found[:, where] - true[:, where]).std(axis=0).filled(np.nan)
    pixels, verdict = np.array(np.nonzero(where)), each_verdict(result, truth, where)
    y, x = pixels * np.array(SPACING)[:, None]
    figure = Figure(figsize=(13, 10), layout="constrained")
    figure.suptitle(title)
    (motion, errors), (flags, series) = figure.subplots(2, 2)

    farthest = np.take_along_axis(true, abs(true).argmax(axis=0)[None], 0)[0]
    height, width = np.multiply(where.shape, SPACING)
    limit = abs(farthest).max()
    drawn = motion.imshow(farthest, "RdBu", vmin=-limit, vmax=limit, extent=(0, width, height, 0))
    figure.colorbar(drawn, label="mm from the reference")
    drawn = errors.scatter(x, y, 14, error, cmap="magma_r", vmin=0, vmax=28)
    figure.colorbar(drawn, label="mm RMS; over 7 is wrong", extend="max")
    for name, colour in VERDICTS.items():
        flags.scatter(x[verdict[name]], y[verdict[name]], 14, colour, label=name)
    bits = result.quality_flags.values[where]
    for flag, marker in zip(Flag, "x+12_|", strict=True):
        if (has := bits & flag.value > 0).any():
            flags.scatter(
                x[has], y[has], 14, "k", marker=marker, linewidths=0.5, label=flag.name.lower()
            )
    flags.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3)

    among = verdict["silently wrong"] if verdict["silently wrong"].any() else True
    worst = np.nan_to_num(error * among).argmax()
    for name, values in (("truth", true), ("result", found)):
        series.plot(result.time.values, values[:, *pixels[:, worst]], ".-", label=name)
    series.set(
        title="The circled point, at row {}, column {}".format(*pixels[:, worst]), ylabel="mm"
    )
    series.tick_params(axis="x", labelrotation=30)
    series.legend()
    for ax, name in ((motion, "Largest true motion"), (errors, "Error"), (flags, "Flags")):
        ax.plot(reference[1] * SPACING[1], reference[0] * SPACING[0], "k^", mec="w", ms=10)
        ax.plot(x[worst], y[worst], "o", mfc="none", mec="b", ms=12)
        ax.set(title=name, xlim=(0, width), ylim=(height, 0), aspect=1, xlabel="m")
    return figure


def totals(table: pd.DataFrame) -> pd.DataFrame:
    """The shares in all, by steepness and by kind of motion."""
    groups = {"mean of scenes": table}
    for span, rows in table.groupby(pd.cut(table["cycles"], CYCLES), observed=True):
        groups[f"{span.left:g} to {span.right:g} cycles"] = rows
    kinds = table["kinds"].str.get_dummies("+")
    groups |= {f"with {kind}": table[kinds[kind] > 0] for kind in kinds}
    means = {
        name: {"scenes": len(rows), **rows[list(VERDICTS)].mean()} for name, rows in groups.items()
    }
    pooled = {name: np.average(table[name], weights=table["scatterers"]) for name in VERDICTS}
    return pd.DataFrame.from_dict(
        {"all scatterers": {"scenes": len(table), **pooled}} | means, "index"
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=56, metavar="N", help="seeds 0 to N - 1")
    parser.add_argument("--only", type=int, nargs="+", metavar="SEED", help="just these seeds")
    parser.add_argument("--hardness", type=float, default=1.0, help="a factor on all motion")
    parser.add_argument("--method", choices=("hiraps", "ps", "ipta", "sbas"), default="hiraps")
    parser.add_argument("--picture", type=Path, default=Path("build/stress.png"))
    options, rows, worst = parser.parse_args(arguments), [], None
    print(HEADING)
    for seed in options.only or range(options.scenes):
        stack, truth, about = random_scene(seed, options.hardness)
        if not (where := where_it_matters("mixture", truth)).any():
            print(f"{seed:4} No scatterer moves over 14 mm.")
            continue
        row = {"seed": seed, "scatterers": where.sum()} | about | steepness(truth, where)
        try:
            with warnings.catch_warnings(action="ignore", category=cubesar.CubesarWarning):
                result = getattr(cubesar, options.method)(stack).compute()
        except cubesar.CubesarError as refusal:
            rows.append(row | dict.fromkeys(VERDICTS, 0.0) | {"missed": 1.0})
            print(LINE.format_map(rows[-1]), f"\n     Refused: {refusal}", flush=True)
            continue
        rows.append(row := row | verdicts(result, truth, where))
        print(LINE.format_map(row), flush=True)
        badness = row["silently wrong"], -row["right"]
        if worst is None or badness > worst[0]:
            title = "Seed {seed}: {kinds}; {sampling}. {silently wrong:.1%} silently wrong"
            worst = badness, seed, picture(result, truth, where, title.format_map(row))
    if rows:
        print(f"\n{totals(pd.DataFrame(rows)).to_string(float_format='{:.1%}'.format)}")
    if worst:
        options.picture.parent.mkdir(parents=True, exist_ok=True)
        worst[2].savefig(options.picture, dpi=90)
        print(f"\nThe worst is seed {worst[1]}: {options.picture}")


if __name__ == "__main__":
    main()
