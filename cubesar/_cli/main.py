"""The commands and their flags. Their work is imported late, so that ``--help`` is quick."""

import atexit
import gc
import os
import signal
import sys
import warnings
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from cubesar._cli.flags import cluster_flags, output_flags, source_flags, with_flags
from cubesar._errors import CubesarError, CubesarWarning
from cubesar._version import __version__

_INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Method(StrEnum):
    """The methods that `run` offers."""

    hiraps = "hiraps"
    ps = "ps"
    ipta = "ipta"
    psds = "psds"
    sbas = "sbas"


class Preset(StrEnum):
    """The sets of settings that each method has."""

    paper = "paper"


Source = Annotated[str, typer.Argument(help="A Zarr store's path or URL, or a processor's folder.")]
Output = Annotated[str, typer.Option("-o", "--output", help="The Zarr store to write.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing store.")]
OverwriteFile = Annotated[bool, typer.Option("--overwrite", help="Replace an existing file.")]
MethodFlag = Annotated[Method, typer.Option(help="The method.", case_sensitive=False)]
PresetFlag = Annotated[
    Preset | None,
    typer.Option(help="Use the settings of the method's paper.", case_sensitive=False),
]
DemFlag = Annotated[
    str | None, typer.Option(help="Heights above the WGS84 ellipsoid, as a raster.")
]
Bounds = Annotated[
    tuple[float, float, float, float] | None,
    typer.Option(metavar="W S E N", help="Only this part, in degrees."),
]
Config = Annotated[Path | None, typer.Option(help="A TOML file of settings.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="One setting; overrides --config."),
]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cubesar {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print it.")
    ] = False,
) -> None:
    """Atmospheric screens and millimetre ground motion from stacks of radar images."""


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(help="Where its files go.")] = Path("cubesar-demo"),
) -> None:
    """Simulate a city, run on it, and compare the result with the truth."""
    from cubesar._cli.commands import demo

    demo(folder)


@app.command()
def simulate(
    scene: Annotated[
        str,
        typer.Argument(
            help="paper, city, sentinel, event, mountain or phoenix; "
            "or hard ground: mine, quake, basin, winter, strait or downtown."
        ),
    ],
    *,
    output: Output,
    seed: Annotated[int, typer.Option(help="Each seed gives another draw.")] = 0,
    size: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="AZIMUTH RANGE", help="Metres, in place of the scene's own size."),
    ] = None,
    truth: Annotated[bool, typer.Option(help="Write the truth too, as NAME_truth.zarr.")] = True,
    overwrite: Overwrite = False,
) -> None:
    """Write a simulated stack, and its truth beside it."""
    from cubesar._cli.commands import simulate

    simulate(scene, output, seed=seed, size=size, with_truth=truth, overwrite=overwrite)


@app.command()
@with_flags(options=source_flags)
def info(source: Source, options: Any = None) -> None:
    """Describe a stack or a result."""
    from cubesar._cli.commands import info

    info(source, options)


@app.command()
@with_flags(options=source_flags, cluster=cluster_flags)
def convert(
    source: Source,
    *,
    output: Output,
    options: Any,
    cluster: Any,
    overwrite: Overwrite = False,
    remove_screens: Annotated[
        str | None,
        typer.Option(metavar="RESULT", help="Take this result's screens out of the stack."),
    ] = None,
) -> None:
    """Copy a processor's stack or pairs into a Zarr store."""
    from cubesar._cli.commands import convert

    with cluster:
        convert(source, output, options, screens=remove_screens, overwrite=overwrite)


@app.command()
@with_flags(destination=output_flags, options=source_flags, cluster=cluster_flags)
def run(
    source: Source,
    *,
    destination: Any,
    options: Any,
    cluster: Any,
    method: MethodFlag = Method.hiraps,
    preset: PresetFlag = None,
    config: Config = None,
    assignments: Assignments = None,
) -> None:
    """Estimate atmospheric screens and ground motion. Run it again to resume."""
    from cubesar._cli.commands import run
    from cubesar._cli.config import read_settings

    settings = read_settings(config, assignments or [], method, preset)
    with cluster:
        run(source, options, method.value, settings, destination)


@app.command()
@with_flags(destination=output_flags, cluster=cluster_flags)
def vector(
    tracks: Annotated[
        list[str],
        typer.Argument(help="Each track's finished result, or each track's geocoded pairs."),
    ],
    *,
    destination: Any,
    cluster: Any,
    event: Annotated[
        list[str] | None, typer.Option(metavar="DATE", help="The day of an event.")
    ] = None,
    assume_vertical: Annotated[
        bool, typer.Option("--assume-vertical", help="Take all motion in one result as vertical.")
    ] = False,
    preset: PresetFlag = None,
    config: Config = None,
    assignments: Assignments = None,
) -> None:
    """Solve several tracks for east, north and up."""
    from cubesar._cli.commands import vector
    from cubesar._cli.config import read_settings

    events = [f"separation.events={','.join(event)}"] if event else []
    vertical = ["vector.assume_vertical=true"] if assume_vertical else []
    settings = read_settings(config, (assignments or []) + events + vertical, "vector", preset)
    with cluster:
        vector(tracks, settings, destination)


@app.command()
@with_flags(destination=output_flags, cluster=cluster_flags)
def focus(
    raws: Annotated[
        list[str], typer.Argument(help="Each date's echoes: a raw cube or an L0B file.")
    ],
    *,
    destination: Any,
    cluster: Any,
    dem: DemFlag = None,
    config: Config = None,
    assignments: Assignments = None,
) -> None:
    """Focus stripmap echoes into a coregistered, flattened stack."""
    from cubesar._cli.commands import focus
    from cubesar._cli.config import read_settings

    settings = read_settings(config, assignments or [], "focus")
    with cluster:
        focus(raws, dem, settings, destination)


@app.command()
@with_flags(cluster=cluster_flags)
def geocode(
    source: Source,
    *,
    output: Output,
    cluster: Any,
    dem: DemFlag = None,
    crs: Annotated[str | None, typer.Option(help="Such as EPSG:4326. By default, UTM.")] = None,
    spacing: Annotated[float | None, typer.Option(help="Metres.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Put a stack, pairs or a result on a map grid."""
    from cubesar._cli.commands import geocode

    with cluster:
        geocode(source, output, dem=dem, crs=crs, spacing=spacing, overwrite=overwrite)


@app.command()
def export(
    result: Annotated[str, typer.Argument(help="Any result.")],
    *,
    output: Annotated[
        str, typer.Option("-o", "--output", help="FILE.{csv,parquet,gpkg,kmz,tif,nc,h5}")
    ],
    variable: Annotated[
        str | None, typer.Option(help="What a .tif shows; by default velocity.")
    ] = None,
    overwrite: OverwriteFile = False,
    uncorrected: Annotated[
        bool, typer.Option("--uncorrected", help="Write the series with the screens put back.")
    ] = False,
    without_thermal: Annotated[
        bool, typer.Option("--without-thermal", help="Write the series without thermal motion.")
    ] = False,
    areas: Annotated[
        str | None, typer.Option(metavar="FILE", help="Polygons or lines: write a row for each.")
    ] = None,
    buffer: Annotated[
        float | None, typer.Option(help="Metres around the areas; by default 10 for lines.")
    ] = None,
    bounds: Bounds = None,
) -> None:
    """Write a result for GIS, Google Earth, spreadsheets or MintPy."""
    from cubesar._cli.commands import export

    export(
        result,
        output,
        variable=variable,
        uncorrected=uncorrected,
        without_thermal=without_thermal,
        areas=areas,
        buffer=buffer,
        bounds=bounds,
        overwrite=overwrite,
    )


@app.command()
def report(
    result: Annotated[str, typer.Argument(help="Any result.")],
    output: Annotated[str, typer.Option("-o", "--output", help="FILE.html")],
    overwrite: OverwriteFile = False,
    bounds: Bounds = None,
) -> None:
    """Write an interactive page that works offline."""
    from cubesar._cli.commands import report

    report(result, output, bounds=bounds, overwrite=overwrite)


@app.command()
def rereference(
    result: Annotated[str, typer.Argument(help="Any result.")],
    *,
    output: Output,
    pixel: Annotated[
        tuple[int, int] | None, typer.Option(metavar="ROW COLUMN", help="The new reference.")
    ] = None,
    position: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LATITUDE LONGITUDE", help="The same, in degrees."),
    ] = None,
    radius: Annotated[
        float | None, typer.Option(help="Take the mean within so many metres of it.")
    ] = None,
    bounds: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="W S E N", help="Take the mean within these degrees."),
    ] = None,
    date: Annotated[str | None, typer.Option(help="The date on which series are zero.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure a finished result against another point, area or date."""
    from cubesar._cli.commands import rereference

    place = {"pixel": pixel, "position": position, "radius": radius, "bounds": bounds}
    rereference(result, output, overwrite=overwrite, date=date, **place)


@app.command()
def gnss(
    result: Annotated[str, typer.Argument(help="Any result.")],
    stations: Annotated[list[Path], typer.Argument(help="tenv3 or CSV files.")],
    *,
    radius: Annotated[float, typer.Option(help="Metres around each station.")] = 200.0,
    reference: Annotated[
        str | None, typer.Option(help="A station to take from the others.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="A picture to write, such as gnss.png.")] = None,
    overwrite: OverwriteFile = False,
    heading: Annotated[
        float | None, typer.Option(help="Degrees clockwise from north, if the result lacks it.")
    ] = None,
    incidence: Annotated[float | None, typer.Option(help="Degrees, likewise.")] = None,
) -> None:
    """Compare a result with GNSS stations."""
    from cubesar._cli.commands import gnss
    from cubesar._io.options import OpenOptions

    angles = OpenOptions(heading=heading, incidence=incidence)
    gnss(
        result, stations, angles, radius=radius, reference=reference, plot=plot, overwrite=overwrite
    )


@app.command()
def settings(
    method: MethodFlag = Method.hiraps,
    preset: PresetFlag = None,
    config: Config = None,
    assignments: Assignments = None,
) -> None:
    """Print every setting, as a commented file for --config."""
    from cubesar._cli.config import read_settings
    from cubesar._cubes.settings_text import as_toml

    print(as_toml(read_settings(config, assignments or [], method, preset)), end="")


def main() -> None:
    """Run a command. A failure is one message, unless CUBESAR_TRACEBACK is set."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    # Imports and graphs make millions of lasting objects. Searching them for cycles takes seconds.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # Batch systems and Kubernetes ask a job to stop with this.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        # The summary gives these.
        with warnings.catch_warnings(action="ignore", category=CubesarWarning):
            app(prog_name="cubesar")
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            print("Stopped. The same command resumes from the last stage.", file=sys.stderr)
        raise
    except Exception as error:
        if os.environ.get("CUBESAR_TRACEBACK"):
            raise
        sys.exit(f"Error: {_explain(error)}")


def _explain(error: Exception) -> str:
    if isinstance(error, CubesarError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    if isinstance(error, OSError):
        return str(error)
    if isinstance(error, MemoryError) or type(error).__name__ == "KilledWorker":
        return "A task ran out of memory. Lower blocks.megabytes or network.district_size."
    return f"{type(error).__name__}: {error} (set CUBESAR_TRACEBACK=1 to see where)"
