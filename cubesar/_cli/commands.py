"""What each command does."""

import os
import time
from pathlib import Path

import xarray as xr

from cubesar._cubes.presets import method_settings
from cubesar._cubes.settings import Settings
from cubesar._errors import CubesarError
from cubesar._io.open import open as open_cube
from cubesar._io.open import open_described, open_with
from cubesar._io.options import OpenOptions
from cubesar._io.storage import store
from cubesar._io.storage.location import Location
from cubesar._io.storage.output import check_target
from cubesar._runner import radar
from cubesar._runner.progress import progress
from cubesar._runner.run import Destination, run_method, run_vector
from cubesar._simulate.score import score
from cubesar._simulate.simulate import simulate as simulate_scene
from cubesar._stages.atmosphere.correction import remove_screens
from cubesar._startup import register_accessor
from cubesar._view.summary import format_row, summarise

register_accessor()


def run(
    source: str, options: OpenOptions, method: str, settings: Settings, destination: Destination
) -> xr.Dataset:
    """Run on a source, and print the summary."""
    start = time.perf_counter()
    return _print_summary(
        run_method(Location.of(source), options, method, settings, destination), destination, start
    )


def vector(sources: list[str], settings: Settings, destination: Destination) -> None:
    """Solve several tracks, and print the summary."""
    start = time.perf_counter()
    _print_summary(
        run_vector(list(map(Location.of, sources)), settings, destination), destination, start
    )


def focus(
    sources: list[str], dem: str | None, settings: Settings, destination: Destination
) -> None:
    """Focus echoes, and print the summary."""
    start, terrain = time.perf_counter(), Location.of(dem) if dem else None
    _print_summary(
        radar.run_focus(list(map(Location.of, sources)), terrain, settings, destination),
        destination,
        start,
    )


def geocode(
    source: str,
    output: str,
    *,
    dem: str | None,
    crs: str | None,
    spacing: float | None,
    overwrite: bool,
) -> None:
    """Write a cube on a map grid."""
    cube = radar.geocode(open_cube(source), dem=dem, crs=crs, spacing=spacing)
    _copy("Geocoding", cube, output, overwrite, source, dem)


def _copy(label: str, cube: xr.Dataset, output: str, overwrite: bool, *sources: str | None) -> None:
    Destination(Location.of(output)).require_apart_from(*map(Location.of, filter(None, sources)))
    check_target(Location.of(output), overwrite, store.is_input(cube))
    with progress(label):
        stored = store.save(cube, output, overwrite=overwrite)
    print(summarise(stored, [("Written", output)]))


def _print_summary(result: xr.Dataset, destination: Destination, start: float) -> xr.Dataset:
    rows = [("Result", str(destination.target)), ("Time", f"{time.perf_counter() - start:.1f} s")]
    print(summarise(result, rows))
    return result


def gnss(
    source: str, files: list[Path], *, radius: float, reference: str | None, plot: Path | None
) -> None:
    """Print a result's comparison with stations, and draw it if asked."""
    from cubesar._io.readers.gnss import read_gnss
    from cubesar._view.gnss_comparison import compare_gnss, plot_gnss

    result, stations = open_cube(source), read_gnss(*files)
    table = compare_gnss(result, stations, radius=radius, reference=reference)
    units = {"radar_velocity": "radar mm/yr", "gnss_velocity": "GNSS mm/yr", "rms": "RMS mm"}
    table[list(units)] *= 1000
    print(table.rename(columns=units).to_string(index=False, float_format="{:.1f}".format))
    if plot:
        plot_gnss(result, stations, radius=radius, reference=reference).savefig(plot)


def export(
    source: str, output: str, *, variable: str | None, uncorrected: bool, overwrite: bool
) -> None:
    """Write a result in another format."""
    from cubesar._io.exports.export import export

    export(
        open_cube(source), output, variable=variable, uncorrected=uncorrected, overwrite=overwrite
    )
    print(format_row("Written", output))


def report(source: str, output: str, *, overwrite: bool) -> None:
    """Write a result's page."""
    from cubesar._runner.report import report

    report(open_cube(source), output, overwrite=overwrite)
    print(format_row("Report", output))


def info(source: str, options: OpenOptions) -> None:
    """Print what a source holds."""
    cube, name, files = open_described(Location.of(source), options)
    print(format_row("Format", name), summarise(cube, files), sep="\n")


def convert(
    source: str, output: str, options: OpenOptions, *, screens: str | None, overwrite: bool
) -> None:
    """Copy a source into a store."""
    cube = open_with(Location.of(source), options)
    cube = remove_screens(cube, open_cube(screens)) if screens else cube
    _copy("Converting", cube, output, overwrite, source, screens)


def simulate(
    scene: str,
    output: str,
    *,
    seed: int,
    size: tuple[float, float] | None,
    with_truth: bool,
    overwrite: bool,
) -> None:
    """Write a scene's stack, and its truth beside it."""
    stem, suffix = os.path.splitext(output.rstrip("/"))  # noqa: PTH122 (it may be a URL)
    targets = [output, f"{stem}_truth{suffix}"][: 1 + with_truth]
    cubes = simulate_scene(scene, seed=seed, size=size)
    for cube, target in zip(cubes, targets, strict=False):
        check_target(Location.of(target), overwrite, "slc" in cube)
    for cube, target, label in zip(cubes, targets, ("Stack", "Truth"), strict=False):
        with progress(label):
            store.save(cube, target, overwrite=overwrite)
        print(format_row(label, target))


def demo(folder: Path) -> None:
    """Simulate, run, score and draw."""
    from cubesar._view.comparison import compare_with_truth

    # Running the demo again replaces its own stores, and no others.
    stack, true_values, output = (
        Location.of(folder / name) for name in ("stack.zarr", "stack_truth.zarr", "result.zarr")
    )
    for location in (stack, true_values, output):
        if not store.detect(location):
            continue
        if "scene 'city'" not in store.read(location).attrs.get("title", ""):
            raise CubesarError(f"{location} is not from the demo. Choose another folder.")
    simulate("city", str(stack), seed=0, size=None, with_truth=True, overwrite=True)
    settings, destination = method_settings("hiraps", None), Destination(output, overwrite=True)
    result = run(str(stack), OpenOptions(), "hiraps", settings, destination)
    truth = store.read(true_values)
    errors = score(result, truth)
    compare_with_truth(result, truth).savefig(folder / "demo.png", dpi=100)
    against_truth = (
        f"screens {errors['aps']:.2f} rad, velocity {1000 * errors['velocity']:.2f} mm/yr, "
        f"DEM {errors['dem_error']:.2f} m, series {1000 * errors['series']:.1f} mm; "
        f"{errors['missed']:.1%} of points missed, {errors['false']:.1%} false"
    )
    print(format_row("Errors", against_truth))
    print(format_row("Picture", str(folder / "demo.png")))
    report(str(output), str(folder / "report.html"), overwrite=True)
