"""What each command does."""

import time
from pathlib import Path

import xarray as xr

from cubesar._cli.progress import progress
from cubesar._cli.runner import run_method
from cubesar._cubes.pairs import is_pairs
from cubesar._cubes.presets import method_settings
from cubesar._cubes.settings import Settings
from cubesar._errors import CubesarError
from cubesar._io import store
from cubesar._io.choices import Choices
from cubesar._io.open import open as open_cube
from cubesar._io.open import open_with, reader_for
from cubesar._methods.vector import vector_sbas
from cubesar._simulate.score import score
from cubesar._simulate.simulate import simulate as simulate_scene
from cubesar._stages.correction import remove_screens
from cubesar._view.summary import format_row, summarise


def run(
    source: str,
    output: str,
    method: str,
    settings: Settings,
    overwrite: bool,
    choices: Choices,
) -> xr.Dataset:
    """Run on a source, and print the summary."""
    start = time.perf_counter()
    stack = open_with(store.local_path(source), choices)
    if is_pairs(stack) and method != "sbas":
        raise CubesarError(f"{source} holds pairs, and {method} needs a stack. Use --method sbas.")
    target = _target(output, source, overwrite, is_stack=False)
    result = run_method(
        store.local_path(source), choices, stack, method, settings, target, overwrite
    )
    elapsed = f"{time.perf_counter() - start:.1f} s"
    print(summarise(result, [("Result", str(target)), ("Time", elapsed)]))
    return result


def vector(sources: list[str], output: str, settings: Settings, overwrite: bool) -> None:
    """Solve several tracks, and print the summary."""
    start = time.perf_counter()
    result = vector_sbas([open_cube(source) for source in sources], settings)
    for source in sources:
        target = _target(output, source, overwrite, is_stack=False)
    with progress("Solving"):
        stored = store.save(result, target, overwrite=overwrite)
    print(
        summarise(
            stored, [("Result", str(target)), ("Time", f"{time.perf_counter() - start:.1f} s")]
        )
    )


def gnss(
    source: str, files: list[Path], radius: float, reference: str | None, plot: Path | None
) -> None:
    """Print a result's comparison with stations, and draw it if asked."""
    from cubesar._io.gnss import read_gnss
    from cubesar._view.gnss import compare_gnss, plot_gnss

    result, stations = open_cube(source), read_gnss(*files)
    table = compare_gnss(result, stations, radius=radius, reference=reference)
    units = {"radar_velocity": "radar mm/yr", "gnss_velocity": "GNSS mm/yr", "rms": "RMS mm"}
    table[list(units)] *= 1000
    print(table.rename(columns=units).to_string(index=False, float_format="{:.1f}".format))
    if plot:
        plot_gnss(result, stations, radius=radius, reference=reference).savefig(plot)


def export(source: str, output: str, variable: str | None, overwrite: bool) -> None:
    """Write a result in another format."""
    from cubesar._io.exports.export import export

    export(open_cube(source), output, variable=variable, overwrite=overwrite)
    print(format_row("Written", output))


def info(source: str, choices: Choices) -> None:
    """Print what a source holds."""
    summary = summarise(open_with(store.local_path(source), choices))
    print(format_row("Format", reader_for(store.local_path(source)).NAME), summary, sep="\n")


def convert(
    source: str,
    output: str,
    overwrite: bool,
    choices: Choices,
    screens: str | None,
) -> None:
    """Copy a source into a store."""
    cube = open_with(store.local_path(source), choices)
    if screens:
        _target(output, screens, overwrite, is_stack=True)
        cube = remove_screens(cube, open_cube(screens))
    target = _target(output, source, overwrite, is_stack=store.is_input(cube))
    with progress("Converting"):
        stored = store.save(cube, target, overwrite=overwrite)
    print(summarise(stored, [("Written", str(target))]))


def simulate(
    scene: str,
    output: str,
    seed: int,
    size: tuple[float, float] | None,
    with_truth: bool,
    overwrite: bool,
) -> list[Path]:
    """Write a scene, and return where its stack and its truth are."""
    target = store.local_path(output)
    targets = [target, target.with_stem(f"{target.stem}_truth")][: 1 + with_truth]
    cubes = simulate_scene(scene, seed=seed, size=size)
    for cube, path in zip(cubes, targets, strict=False):
        store.check_target(path, overwrite, "slc" in cube)
    for cube, path, label in zip(cubes, targets, ("Stack", "Truth"), strict=False):
        with progress(label):
            store.save(cube, path, overwrite=overwrite)
        print(format_row(label, str(path)))
    return targets


def demo(folder: Path) -> None:
    """Simulate, run, score and draw."""
    from cubesar._view.comparison import compare_with_truth

    # Running the demo again replaces its own stores, and no others.
    for path in (folder / f"{name}.zarr" for name in ("stack", "stack_truth", "result")):
        if store.detect(path) and "scene 'city'" not in store.read(path).attrs.get("title", ""):
            raise CubesarError(f"{path} is not from the demo. Choose another folder.")
    stack, truth = simulate("city", str(folder / "stack.zarr"), 0, None, True, overwrite=True)
    result = run(
        str(stack),
        str(folder / "result.zarr"),
        "hiraps",
        method_settings("hiraps", None),
        overwrite=True,
        choices=Choices(),
    )
    errors = score(result, store.read(truth))
    compare_with_truth(result, store.read(truth)).savefig(folder / "demo.png", dpi=100)
    against_truth = (
        f"screens {errors['aps']:.2f} rad, velocity {1000 * errors['velocity']:.2f} mm/yr, "
        f"DEM {errors['dem_error']:.2f} m, series {1000 * errors['series']:.1f} mm; "
        f"{errors['missed']:.1%} of points missed, {errors['false']:.1%} false"
    )
    print(format_row("Errors", against_truth))
    print(format_row("Picture", str(folder / "demo.png")))


def _target(output: str, source: str, overwrite: bool, is_stack: bool) -> Path:
    target = store.local_path(output)
    written, read = target.resolve(), store.local_path(source).resolve()
    if read.is_relative_to(written) or (store.detect(read) and written.is_relative_to(read)):
        raise CubesarError(f"The output {target} would overwrite the input {source}.")
    store.check_target(target, overwrite, is_stack)
    return target
