"""The default run on the phoenix scene, against copying its store."""

import argparse
import shutil
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.measure import cubesar, python
from cubesar import open as open_cube
from cubesar import score

# The copy is timed without its imports, and the run with them.
COPY = """
import sys, time, xarray as xr
start = time.perf_counter()
xr.open_zarr(sys.argv[1]).to_zarr(sys.argv[2])
print(time.perf_counter() - start)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of pixels")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        stack, copy, result = (Path(folder, f"{name}.zarr") for name in ("stack", "copy", "result"))
        size = [side * options.scale**0.5 for side in (16000, 13000)]
        cubesar("simulate", "phoenix", "-o", stack, "--size", *size)
        # numba compiles on the first run after an install.
        cubesar("demo", Path(folder, "demo"))
        copies, runs = [], []
        for _ in range(options.repeats):
            shutil.rmtree(result, ignore_errors=True)
            copies.append(float(python("-W", "ignore", "-c", COPY, stack, copy).output))
            shutil.rmtree(copy)
            runs.append(cubesar("run", stack, "-o", result))
        errors = score(open_cube(result), open_cube(Path(folder, "stack_truth.zarr")))
    seconds = median(run.seconds for run in runs)
    print(runs[-1].output)
    print(f"copy {median(copies):.1f} s, run {seconds:.1f} s: {seconds / median(copies):.1f} times")
    print(f"peak memory {max(run.gigabytes for run in runs):.2f} GB")
    print(", ".join(f"{name} {value:.3g}" for name, value in errors.items()))


if __name__ == "__main__":
    main()
