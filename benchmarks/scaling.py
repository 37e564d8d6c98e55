"""The default run with more pixels, more dates and more workers."""

import argparse
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.measure import cubesar
from cubesar import save, simulate
from cubesar._simulate.scenes import Acquisitions


def timed(label: str, stack: Path, *flags: object) -> None:
    usage = cubesar("run", stack, "-o", result := stack.with_name("result.zarr"), *flags)
    shutil.rmtree(result)
    print(
        f"{label}: {usage.seconds:.0f} s, {usage.cpu_seconds:.0f} CPU-s, {usage.gigabytes:.2f} GB"
    )
    print(usage.output, flush=True)


def pixels(folder: Path) -> None:
    for scale in (1, 10):
        size = [side * scale**0.5 for side in (16000, 13000)]
        cubesar(
            "simulate",
            "phoenix",
            "-o",
            folder / "s.zarr",
            "--size",
            *size,
            "--no-truth",
            "--overwrite",
        )
        timed(f"phoenix × {scale}", folder / "s.zarr")


def workers(folder: Path) -> None:
    cubesar("simulate", "phoenix", "-o", folder / "s.zarr", "--no-truth", "--overwrite")
    for count in (1, 2):
        timed(f"phoenix, --workers {count}", folder / "s.zarr", "--workers", count)


def dates(folder: Path) -> None:
    for count in (100, 300):
        time = np.datetime64("2015-01-03", "ns") + 12 * np.arange(count).astype("m8[D]")
        view = Acquisitions(time, np.random.default_rng(0).normal(0, 55, count), 0.05547, 880e3, 39)
        with mock.patch("cubesar._simulate.simulate.acquisitions", return_value=view):
            stack = simulate("sentinel", size=(5000, 5000))[0]
        save(stack, folder / "s.zarr", overwrite=True)
        timed(f"sentinel, {stack.slc[0].size:,} pixels, {count} dates", folder / "s.zarr")


def main() -> None:
    jobs = {job.__name__: job for job in (pixels, workers, dates)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(jobs), help=", ".join(jobs))
    with tempfile.TemporaryDirectory() as folder:
        # numba compiles on the first run after an install.
        cubesar("demo", Path(folder, "demo"))
        for name in parser.parse_args().jobs:
            jobs[name](Path(folder))


if __name__ == "__main__":
    main()
