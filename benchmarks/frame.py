"""A whole Sentinel-1 frame: its graph, which is not run, and its control network, which is."""

import argparse
import resource
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.callbacks import Callback
from dask.utils import key_split

import cubesar
from cubesar._blocks.layout import Layout
from cubesar._blocks.mapping import map_districts
from cubesar._cubes.presets import method_settings
from cubesar._io.storage.location import Location
from cubesar._io.storage.output import Output
from cubesar._kernels.core.phase import to_phasor
from cubesar._kernels.core.records import Record
from cubesar._kernels.selection.pooling import AdjacentNodes, Anchors, CellPoints
from cubesar._methods.point_methods import point_flow
from cubesar._runner.checkpoints import Checkpoints
from cubesar._stages.atmosphere.screens import _by_district
from cubesar._stages.context import Context, Sensitivities
from cubesar._stages.points.guide import without_guide
from cubesar._stages.points.reference import choose_reference
from cubesar._stages.points.selection import start_cube

DATES, WAVES, NOISE = 200, 40, 0.02
SETTINGS = method_settings("hiraps", None)
SERIAL = {"join", "level", "fit_variogram", "choose_reference", "separate_groups", "mean_variances"}


def frame(shape: tuple[int, int]) -> xr.Dataset:
    rng = np.random.default_rng(0)
    stack = xr.Dataset(
        {"bperp": ("time", rng.normal(0, 55, DATES)), "slant_range": 880e3, "incidence": 39.0},
        {"time": np.datetime64("2017-01-03", "ns") + 12 * np.arange(DATES).astype("m8[D]")},
        {"wavelength": 0.05547, "azimuth_spacing": 14.0, "range_spacing": 3.7},
    )
    dims = ("time", "azimuth", "range")
    stack["slc"] = dims, da.zeros((DATES, *shape), dtype="c8", chunks=-1)
    tile = Layout.plan(stack, SETTINGS).tile
    return stack.assign(slc=(dims, da.zeros((DATES, *shape), dtype="c8", chunks=(-1, *tile))))


def gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def graph(stack: xr.Dataset) -> None:
    start = time.perf_counter()
    result = cubesar.hiraps(stack)
    layout = Layout.plan(stack, SETTINGS)
    print(f"{result.aps.data.npartitions:,} tiles of {8e-6 * DATES * np.prod(layout.tile):.0f} MB")
    seconds = time.perf_counter() - start
    print(f"lazy: {len(result.__dask_graph__()):,} tasks, built in {seconds:.0f} s")

    def count(label: str, cube: xr.Dataset, unused: object = ()) -> xr.Dataset:
        """The tasks of a stage whose inputs are stored, before Dask fuses them."""
        print(f"{label}: {len(cube.__dask_graph__()):,} tasks")
        lazy = {name: x for name, x in cube.data_vars.items() if x.chunks is not None}
        return cube.assign(
            {
                k: (
                    x.dims,
                    da.empty(x.shape, dtype=x.dtype, chunks=x.data.chunks, name=f"{k}-{label}"),
                )
                for k, x in lazy.items()
            }
        )

    count("Points", point_flow(stack, "hiraps", SETTINGS, count))
    print(f"peak memory {gigabytes():.1f} GB")


def true_phase(context: Context, sensitivities: Sensitivities, metres: np.ndarray) -> np.ndarray:
    """Turbulence from 1 to 200 km, a bowl that sinks by 30 mm/yr, and DEM errors."""
    rng = np.random.default_rng(1)
    length, turn = np.geomspace(1e3, 2e5, WAVES), rng.uniform(0, 7, WAVES)
    waves = (2 * np.pi / length * [np.cos(turn), np.sin(turn)]).T @ metres.T
    weights = rng.normal(0, 0.05, (2, DATES, WAVES)) * (length / 1e3) ** (5 / 6)
    velocity = -0.03 * np.exp(-(((metres - 5e4) / 2e4) ** 2).sum(axis=1))
    linear = context.model(sensitivities).predict(
        np.array([velocity, 5 * np.sin(metres @ [0.37, 0.71])])
    )
    return weights[0] @ np.cos(waves) + weights[1] @ np.sin(waves) + linear


class Drawn(Record):
    """What the network needs of the cells."""

    cell_phasor: np.ndarray
    cells: CellPoints
    adjacent: AdjacentNodes
    anchor_offset: np.ndarray
    anchors: Anchors


def draw_points(context: Context, tile, *, sensitivities: Sensitivities) -> Drawn:
    """A point in nine cells of ten."""
    cells, rng = tile.inner("cell"), np.random.default_rng(tile.index)
    pixels = np.floor(cells.pixels() + (rng.uniform(-0.4, 0.4, (cells.size, 2)) * cells.step).T)
    phase = true_phase(context, sensitivities, cells.metres(pixels))
    phase += rng.normal(0, NOISE**0.5, phase.shape) + rng.uniform(0, 7, cells.size)
    noise = np.where(rng.random(cells.size) < 0.9, NOISE, np.nan)
    phase, pixels, noise = (x.reshape(*x.shape[:-1], *cells.shape) for x in (phase, pixels, noise))
    height, none = np.nan * noise, np.zeros(cells.shape)
    return Drawn(
        cell_phasor=to_phasor(phase),
        cells=CellPoints(cell_pixel=pixels, cell_noise=noise, cell_height=height),
        adjacent=AdjacentNodes(
            close_semivariance=0 * phase, close_lag=none, close_noise=none, close_count=none
        ),
        anchor_offset=0 * phase,
        anchors=Anchors(
            anchor_pixel=pixels, anchor_noise=noise, anchor_height=height, anchor_merit=-noise
        ),
    )


def network(stack: xr.Dataset) -> None:
    context, seconds, started = Context.of(stack, SETTINGS), Counter(), {}

    def before(key: object, *_: object) -> None:
        started[key] = time.perf_counter()

    def after(key: object, *_: object) -> None:
        seconds[key_split(key)] += time.perf_counter() - started.pop(key)

    points = map_districts(partial(draw_points, context), start_cube(stack, SETTINGS))
    points = without_guide(points)
    with tempfile.TemporaryDirectory() as folder, Output(Location.of(Path(folder, "r"))) as output:
        checkpoint = Checkpoints(output, "", SETTINGS)
        points = checkpoint("Drawing", points)
        with (
            Callback(pretask=before, posttask=after),
            dask.config.set({"optimization.fuse.active": False}),
        ):
            # The check of a final network needs nodes, which are not drawn.
            solved = cubesar.unwrap_network(points, SETTINGS)
            solved = choose_reference(solved, SETTINGS, final=False)
            solved = checkpoint("Network", solved)
            checkpoint("Separation", _by_district(solved, context))
        print(f"peak memory {gigabytes():.1f} GB")
        layout = Layout.of(points)
        sample = (
            solved[["cell_series", "cell_pixel", "height_phase"]]
            .thin(cell_row=9, cell_column=9)
            .compute()
        )
        tied = float(solved.cell_series[0].count() / solved.cell_noise.count())
    known = np.isfinite(sample.cell_series.values[0])
    truth = true_phase(
        context,
        Sensitivities(height_phase=sample.height_phase.values),
        sample.cell_pixel.values[:, known].T * layout.spacing,
    )
    error = sample.cell_series.values[:, known] - truth
    error -= np.median(error, axis=1, keepdims=True)
    error -= np.median(error, axis=0)
    serial = sum(value for name, value in seconds.items() if name in SERIAL)
    print(f"{layout.patch('cell').size:,} cells in {layout.patch('district').size} districts")
    print(f"{tied:.2%} tied, {(abs(error) > np.pi).mean():.1e} of the values a cycle off")
    print(f"{sum(seconds.values()):.0f} task-seconds, of which {serial:.0f} serial")
    print({name: round(value) for name, value in seconds.most_common(8)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["graph", "network"])
    parser.add_argument("--shape", type=int, nargs=2, default=(13_000, 68_000))
    options = parser.parse_args()
    {"graph": graph, "network": network}[options.job](frame(options.shape))


if __name__ == "__main__":
    main()
