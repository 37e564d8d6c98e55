"""What each command does."""

import os
import time
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from cubesar._cubes.presets import method_settings
from cubesar._cubes.settings import Settings
from cubesar._errors import CubesarError, CubesarWarning
from cubesar._io.open import open as open_cube
from cubesar._io.open import open_described, open_with
from cubesar._io.options import OpenOptions
from cubesar._io.storage import store
from cubesar._io.storage.atomic_file import atomic_file
from cubesar._io.storage.contents import written_arrays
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

_DEMO = "scene 'city', seed 0"
_DEMO_PAGE = [_DEMO.replace("'", quote).encode() for quote in ("'", "&#39;")]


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
    check_target(Location.of(output), overwrite, store.is_input(cube), cube.variables)
    with progress(label):
        stored = store.save(cube, output, overwrite=overwrite)
    print(summarise(stored, [("Written", output)]))


def _print_summary(result: xr.Dataset, destination: Destination, start: float) -> xr.Dataset:
    rows = [("Result", str(destination.target)), ("Time", f"{time.perf_counter() - start:.1f} s")]
    print(summarise(result, rows))
    return result


def gnss(
    source: str,
    files: list[Path],
    options: OpenOptions,
    *,
    radius: float,
    reference: str | None,
    plot: Path | None,
    overwrite: bool,
) -> None:
    """Print a result's comparison with stations, and draw it if asked."""
    from matplotlib.backend_bases import FigureCanvasBase

    from cubesar._io.readers.gnss import read_gnss
    from cubesar._view.gnss_comparison import compare_gnss, plot_gnss

    with warnings.catch_warnings(record=True, action="always", category=CubesarWarning) as said:
        result, stations = open_with(Location.of(source), options), read_gnss(*files)
        table = compare_gnss(result, stations, radius=radius, reference=reference)
        if plot:
            kinds = FigureCanvasBase.get_supported_filetypes()
            if (kind := plot.suffix[1:].lower() or "png") not in kinds:
                raise CubesarError(f"{plot} must end in one of .{', .'.join(kinds)}.")
            with atomic_file(Location.of(plot), overwrite) as draft:
                figure = plot_gnss(result, stations, radius=radius, reference=reference)
                figure.savefig(draft, format=kind)
    units = {"radar_velocity": "radar mm/yr", "gnss_velocity": "GNSS mm/yr", "rms": "RMS mm"}
    table[list(units)] *= 1000
    print(table.rename(columns=units).to_string(index=False, float_format="{:.1f}".format))
    for message in dict.fromkeys(
        str(x.message) for x in said or [] if x.category is CubesarWarning
    ):
        print(format_row("Warning", message))


def export(source: str, output: str, **choices: Any) -> None:
    """Write a result in another format."""
    from cubesar._io.exports.export import export

    if Location.of(output).url == Location.of(source).url:
        raise CubesarError(f"The output {output} would overwrite the input.")
    export(open_cube(source), output, **choices)
    print(format_row("Written", output))


def report(source: str, output: str, **choices: Any) -> None:
    """Write a result's page."""
    from cubesar._runner.report import report

    report(open_cube(source), output, **choices)
    print(format_row("Report", output))


def rereference(source: str, output: str, *, overwrite: bool, **choices: Any) -> None:
    """Write a result with another reference."""
    from cubesar._stages.points.new_reference import rereference

    _copy("Referencing", rereference(open_cube(source), **choices), output, overwrite, source)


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
        check_target(Location.of(target), overwrite, "slc" in cube, cube.variables)
    for cube, target, label in zip(cubes, targets, ("Stack", "Truth"), strict=False):
        with progress(label):
            store.save(cube, target, overwrite=overwrite)
        print(format_row(label, target))


def demo(folder: Path) -> None:
    """Simulate, run, score and draw."""
    from cubesar._view.comparison import compare_with_truth

    stack, true_values, output = stores = [
        Location.of(folder / name) for name in ("stack.zarr", "stack_truth.zarr", "result.zarr")
    ]
    _require_own(folder, stores)
    simulate("city", str(stack), seed=0, size=None, with_truth=True, overwrite=True)
    settings, destination = method_settings("hiraps", None), Destination(output, overwrite=True)
    result = run(str(stack), OpenOptions(), "hiraps", settings, destination)
    truth = store.read(true_values)
    errors = score(result, truth)
    compare_with_truth(result, truth).savefig(
        folder / "demo.png", dpi=100, metadata={"Title": _DEMO}
    )
    against_truth = (
        f"screens {errors['aps']:.2f} rad, velocity {1000 * errors['velocity']:.2f} mm/yr, "
        f"DEM {errors['dem_error']:.2f} m, series {1000 * errors['series']:.1f} mm; "
        f"{errors['missed']:.1%} of points missed, {errors['false']:.1%} false"
    )
    print(format_row("Errors", against_truth))
    print(format_row("Picture", str(folder / "demo.png")))
    report(str(output), str(folder / "report.html"), overwrite=True)


def _require_own(folder: Path, stores: list[Location]) -> None:
    """Running the demo again replaces its own stores and files, and no others."""
    found = [location for location in stores if store.detect(location)]
    others = [str(x) for x in found if _DEMO not in store.read(x).attrs.get("title", "")]
    # The first release left no mark in its picture, and no list in its stores.
    picture = [_DEMO.encode(), *([] if written_arrays(stores[-1]) else [b"Matplotlib"])]
    for name, marks in (("demo.png", picture), ("report.html", _DEMO_PAGE)):
        if (file := folder / name).exists():
            text = file.read_bytes() if file.is_file() and stores[-1] in found else b""
            others += [] if any(mark in text for mark in marks) else [str(file)]
    if others:
        raise CubesarError(f"{others[0]} is not from the demo. Choose another folder.")
    check_target(stores[-1], overwrite=True, is_input=False)
