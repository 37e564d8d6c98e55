"""The SBAS inversion beside MintPy's and dolphin's, and MintPy reading what is exported for it."""

import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np
from mintpy.ifgram_inversion import estimate_timeseries
from mintpy.objects.coord import coordinate
from mintpy.utils import readfile

import cubesar
from benchmarks.measure import fastest, require
from cubesar._cubes.pairs import dates_of
from cubesar._kernels.pairs.inversion import coherence_weight, invert_pairs


def mintpy(
    change: np.ndarray, weight: np.ndarray, pairs: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """One pixel at a time, as MintPy runs a weighted inversion."""
    dates, intervals = np.eye(days.size, dtype="f4"), np.diff(days)[:, None].astype("f4") / 365.25
    by_phase = (dates[pairs[1]] - dates[pairs[0]])[:, 1:]
    by_velocity = by_phase @ np.tri(days.size - 1, dtype="f4") * intervals.T
    series = (
        estimate_timeseries(by_phase, by_velocity, y, intervals, weight_sqrt=root, print_msg=False)[
            0
        ]
        for y, root in zip(change.T, np.sqrt(weight).T, strict=True)
    )
    return np.hstack(list(series))


def dolphin(
    change: np.ndarray, weight: np.ndarray, pairs: np.ndarray, days: np.ndarray
) -> np.ndarray:
    # dolphin imports GDAL, which has no wheel, and which its inversion does not use.
    if "osgeo" not in sys.modules and not find_spec("osgeo"):
        sys.modules["osgeo"] = MagicMock()
    from dolphin.timeseries import invert_stack

    design = (np.eye(days.size)[pairs[1]] - np.eye(days.size)[pairs[0]])[:, 1:].astype("f4")
    series = invert_stack(design, change[:, None], weight[:, None])[0]
    return np.pad(np.asarray(series)[:, 0], ((1, 0), (0, 0)))


def rate(solve: Callable[..., np.ndarray], *arguments: np.ndarray) -> tuple[float, np.ndarray]:
    """Pixels per CPU-second, and the answer."""
    seconds, answer = fastest(lambda: solve(*arguments))
    return arguments[0].shape[1] / seconds, answer


def mexico(folder: Path) -> None:
    cube = cubesar.open(folder).compute()
    dates, pairs = dates_of(cube)
    days = (dates - dates[0]) / np.timedelta64(1, "D")
    for weighted in (False, True):
        settings = {"sbas": {"weighted": weighted, "repair_loops": False}}
        ours = cubesar.invert_pairs(cube, settings).compute()
        kept = (ours.series.notnull() & ~ours.is_bridged).all("time").values
        series, change = ours.series.values[:, kept], -cube.unwrapped_phase.values[:, kept]
        datum = np.abs(series).sum(axis=0).argmin()
        weight = (
            coherence_weight(cube.coherence.values[:, kept]) if weighted else np.ones_like(change)
        )
        worst = np.abs(series - mintpy(change - change[:, [datum]], weight, pairs, days)).max()
        millimetres = 1000 * worst * cube.wavelength / (4 * np.pi)
        print(f"Mexico, weighted {weighted}: {kept.sum()} pixels within {millimetres:.4f} mm")
        if not millimetres < 0.1:
            raise SystemExit("That is more than 0.1 mm.")


def exports(folder: Path) -> None:
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as scratch:
        result = cubesar.sbas(cubesar.open(folder)).compute()
        for kind, name in (("timeseries", "displacement"), ("velocity", "velocity")):
            cubesar.export(result, path := Path(scratch, f"{kind}.h5"))
            values, attributes = readfile.read(str(path), datasetName=kind)
            np.testing.assert_array_equal(values, result[name])
            row, column = coordinate(attributes).geo2radar(float(result.y[7]), float(result.x[9]))[
                :2
            ]
            np.testing.assert_array_equal([row, column], [7, 9])
            print(f"MintPy reads the exported {attributes['FILE_TYPE']}, in {attributes['UNIT']}")


def main() -> None:
    rng, days = np.random.default_rng(0), 12.0 * np.arange(22)
    pairs = np.array([(i, j) for i in range(22) for j in range(i + 1, min(i + 4, 22))]).T
    change = rng.normal(0, 3, (pairs.shape[1], 400_000)).astype("f4")
    weight = rng.uniform(0.1, 5, change.shape).astype("f4")
    own, answer = rate(invert_pairs, change, weight, pairs, days)
    print(f"cubesar: {own:,.0f} pixels per CPU-second")
    for peer in (mintpy, dolphin):
        speed, theirs = rate(peer, change[:, :5000], weight[:, :5000], pairs, days)
        differ = np.abs(theirs - answer[:, :5000]).max()
        print(f"{peer.__name__}: {speed:,.0f}, within {differ:.1e} rad; {own / speed:.0f} times")
        require(differ < 1e-3)
    real_data = Path(os.environ.get("CUBESAR_REAL_DATA", "../shared/data/real"))
    if real_data.is_dir():
        mexico(real_data / "pyrate-mexico/geotiffs")
        exports(real_data / "pyrate-mexico/geotiffs")
