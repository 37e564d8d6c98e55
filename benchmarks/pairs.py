"""The figures of SBAS in docs/validation.md, with seeds that the tests never use."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import cubesar
from tests.scenes.farmland import box_errors, covered, farmland, network
from tests.scenes.hard_ground import hard_ground, verdicts, where_it_matters
from tests.support.helpers import error_from_reference, houston_stack
from tests.support.real_pairs import ERUPTION, against_gnss, eruption_shares

SEEDS = range(100, 103)


def _row(result, error, std) -> dict:
    measured = np.isfinite(error)
    return {
        "mm/yr": 1000 * np.sqrt(np.nanmean(error**2)),
        "std": 1000 * np.nanmedian(std),
        "covered": covered(error[measured], std[measured]),
        "flagged": float((result.quality_flags > 0).sum() / result.is_ps.sum()),
    }


def _fields(seed, fading, settings=None) -> dict:
    stack, truth = farmland(seed, fading)
    result = cubesar.sbas(stack, settings).compute()
    return _row(result, *box_errors(result, truth))


def _network(seed, snow=None, last=None) -> dict:
    pairs, truth = network(seed, snow=snow, side=32)
    if last:
        pairs.unwrapped_phase[(pairs.second_time > np.datetime64(last)).values, 8:] = np.nan
    result = cubesar.sbas(pairs).compute()
    return _row(result, error_from_reference(result, truth, "velocity"), result.velocity_std.values)


def error_bars() -> None:
    scenes = {
        "farmland": lambda s: _fields(s, 0),
        "fading": lambda s: _fields(s, 0.02),
        "fading, not corrected": lambda s: _fields(s, 0.02, {"sbas.correct_fading": False}),
        "fading, short pairs": lambda s: _fields(s, 0.02, {"sbas.neighbours": 3}),
        "snow 0.05": lambda s: _network(s, 0.05),
        "snow 0.3": lambda s: _network(s, 0.3),
        "missing dates": lambda s: _network(s, last="2021-04-01"),
    }
    rows = {name: pd.DataFrame(map(scene, SEEDS)).mean() for name, scene in scenes.items()}
    print(pd.DataFrame(rows).T.round(3), flush=True)


def hard() -> None:
    rows = {}
    for kind in ("mine", "quake"):
        scenes = (hard_ground(kind, seed) for seed in SEEDS)
        rows[kind] = pd.DataFrame(
            verdicts(cubesar.sbas(stack).compute(), truth, where_it_matters(kind, truth))
            for stack, truth in scenes
        ).mean()
    print(pd.DataFrame(rows).T.to_string(float_format="{:.1%}".format), flush=True)


def real() -> None:
    real_data = Path(os.environ.get("CUBESAR_REAL_DATA", "../shared/data/real"))
    if not real_data.is_dir():
        return
    pairs = cubesar.open(real_data / "licsar-fernandina").compute()
    plain = cubesar.invert_pairs(cubesar.unwrap_interferograms(pairs).compute()).compute()
    for settings in (ERUPTION, None):
        result = cubesar.sbas(pairs, settings).compute()
        shares, where = eruption_shares(result, plain)
        flagged = result.quality_flags.values > 0
        print(
            f"Fernandina, {settings}: {shares.round(2)} of the eruption in each interval at",
            f"{where.sum()} pixels, {flagged[where].mean():.0%} of them flagged;",
            f"{int(result.is_ps.sum())} points, {flagged.sum()} flagged",
        )
    result = cubesar.sbas(cubesar.open(real_data / "pyrate-mexico/geotiffs")).compute()
    plain = result.assign(displacement=result.sar.uncorrected())
    for name, cube in (("corrected", result), ("uncorrected", plain)):
        row, misfit = against_gnss(cube, real_data)
        print(
            f"Mexico, {name}: {1000 * row.radar_velocity:.0f} mm/yr against",
            f"{1000 * row.gnss_velocity:.0f} of GNSS; {1000 * misfit:.1f} mm about the line",
        )
    stack = houston_stack(real_data)[0].isel(azimuth=slice(225, 295), range=slice(105, 175))
    result = cubesar.sbas(stack).compute()
    velocity = result.velocity.values[(result.is_ps & (result.quality_flags == 0)).values]
    off = (abs(velocity - np.median(velocity)) > 0.010).mean()
    print(f"Houston crop: {velocity.size} trusted pixels, {off:.1%} over 10 mm/yr off")


def main() -> None:
    with warnings.catch_warnings(action="ignore", category=cubesar.CubesarWarning):
        for part in (real, error_bars, hard):
            part()


if __name__ == "__main__":
    main()
