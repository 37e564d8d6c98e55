"""The published search of all pairs of pixels, against the machine's matrix product."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from dask.system import CPU_COUNT

from benchmarks.measure import cubesar, fastest, matrix_rate
from cubesar import simulate
from cubesar._kernels.core.phase import unit_phasors
from cubesar._kernels.selection.exhaustive import best_partner, coarse_heights
from cubesar._kernels.temporal.unwrapper import consecutive
from cubesar._stages.context import height_phase

SPACING, RADIUS, REACH, THRESHOLD = (5.1, 29), 350, 30, 0.75


def flops_per_height(dates: int, rows: int, columns: int) -> float:
    """Of the pairs that the method asks for; whatever else the kernel computes does not count."""
    down, across = np.ogrid[-70:71, -13:14]
    near = np.hypot(SPACING[0] * down, SPACING[1] * across) <= RADIUS
    pairs = ((near * (rows - abs(down)) * (columns - abs(across))).sum() - rows * columns) / 2
    return pairs * (dates - 1) * 8


def kernel() -> None:
    stack = simulate("city", size=(2500, 2500))[0]
    pairs, per_metre = consecutive(unit_phasors(stack.slc.values)), np.diff(height_phase(stack))
    whole = slice(0, pairs.shape[1]), slice(0, pairs.shape[2])
    seconds = fastest(
        lambda: best_partner(
            pairs,
            whole,
            SPACING,
            per_metre,
            radius=RADIUS,
            max_dem_error=REACH,
            threshold=THRESHOLD,
        )
    )[0]
    heights, machine = coarse_heights(per_metre.std(), REACH, THRESHOLD).size, matrix_rate()
    rate = flops_per_height(*stack.slc.shape) * heights / seconds
    print(f"The exhaustive kernel, at {heights} heights: {rate / 1e9:.0f} GFLOP/s")
    print(f"{rate / machine:.0%} of the matrix product's {machine / 1e9:.0f}")


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for scene in ("paper", "phoenix"):  # The first compiles the kernels.
            stack, result = (Path(folder, f"{scene}{end}.zarr") for end in ("", "-result"))
            cubesar("simulate", scene, "-o", stack, "--no-truth")
            usage = cubesar("run", stack, "-o", result, "--preset", "paper")
    plain = flops_per_height(*simulate("phoenix")[0].slc.shape) * 121 / (CPU_COUNT * matrix_rate())
    print(f"A plain search's arithmetic would take {plain:.0f} s")
    print(
        f"Run: {usage.seconds:.0f} s, {usage.seconds / plain:.2f} of that, {usage.gigabytes:.1f} GB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["kernel", "run"])
    {"kernel": kernel, "run": run}[parser.parse_args().job]()
