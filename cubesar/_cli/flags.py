"""Flags that several commands share. Nothing heavy is imported until a command runs."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

Command = Callable[..., None]


def with_flags(**groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Give a command the flags of each group; its argument of that name gets what they make."""

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters
        added = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @wraps(command)
        def call(**values: Any) -> None:
            for name, group in groups.items():
                values[name] = group(**{flag: values.pop(flag) for flag in added[name]})
            command(**values)

        parameters = [parameter for name, parameter in own.items() if name not in groups]
        parameters += [parameter for group in added.values() for parameter in group.values()]
        call.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
            [x.replace(kind=x.KEYWORD_ONLY) for x in parameters]
        )
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return call

    return decorate


def _lacking(text: str, *names: str, metavar: str | None = None) -> Any:
    panel = "What the source lacks or misstates"
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def _part(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Which part to take")


def source_flags(
    *,
    format: Annotated[
        str | None, _lacking("Such as isce-pairs, if it holds several.", "--format", metavar="NAME")
    ] = None,
    wavelength: Annotated[float | None, _lacking("Metres.")] = None,
    heading: Annotated[float | None, _lacking("Degrees clockwise from north.")] = None,
    incidence: Annotated[float | None, _lacking("Degrees.")] = None,
    slant_range: Annotated[float | None, _lacking("Metres.")] = None,
    spacing: Annotated[
        tuple[float, float] | None, _lacking("Metres on the ground.", metavar="AZIMUTH RANGE")
    ] = None,
    flattened: Annotated[
        bool | None,
        _lacking("Whether the files are free of geometric phase.", "--flattened/--not-flattened"),
    ] = None,
    flip_baselines: Annotated[
        bool, _lacking("Turn the sign of bperp.", "--flip-baselines")
    ] = False,
    temperature: Annotated[
        Path | None, _lacking("A table of air temperatures, daily or hourly.", metavar="FILE")
    ] = None,
    window: Annotated[
        tuple[int, int, int, int] | None, _part("Crop, from and up to.", "ROW ROW COLUMN COLUMN")
    ] = None,
    bounds: Annotated[
        tuple[float, float, float, float] | None, _part("Crop, in degrees.", "W S E N")
    ] = None,
    start: Annotated[str | None, _part("The first day to keep.", "DATE")] = None,
    end: Annotated[str | None, _part("The last day to keep.", "DATE")] = None,
    exclude: Annotated[
        list[str] | None, _part("Days, or pairs as DATE_DATE, to leave out.", "DATES")
    ] = None,
    mask: Annotated[Path | None, _part("A raster or .npy file, zero where not to use.")] = None,
) -> Any:
    """How to open a source."""
    from cubesar._io.options import OpenOptions

    return OpenOptions(
        format=format,
        wavelength=wavelength,
        heading=heading,
        incidence=incidence,
        slant_range=slant_range,
        spacing=spacing,
        flattened=flattened,
        flip_baselines=flip_baselines,
        window=window,
        bounds=bounds,
        start=start,
        end=end,
        exclude=tuple(exclude or ()),
        mask=mask,
        temperature=temperature,
    )


def _running(text: str, *names: str, metavar: str | None = None, least: int | None = None) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, min=least, rich_help_panel="Where to run"
    )


def cluster_flags(
    workers: Annotated[int | None, _running("Start this many local processes.", least=1)] = None,
    scheduler: Annotated[str | None, _running("Use this Dask cluster.", metavar="ADDRESS")] = None,
) -> Any:
    """A context in which the chosen cluster is the active one."""
    from cubesar._runner.cluster import cluster

    return cluster(workers, scheduler)


def output_flags(
    output: Annotated[str, typer.Option("-o", "--output", help="The Zarr store: a path or URL.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a store.")] = False,
    checkpoints: Annotated[
        str | None, _running("Keep stages here, not beside the output.", metavar="FOLDER")
    ] = None,
    keep_checkpoints: Annotated[
        bool, _running("Keep the stages after success.", "--keep-checkpoints")
    ] = False,
) -> Any:
    """Where a result and its checkpoints go."""
    from cubesar._io.storage.location import Location
    from cubesar._runner.run import Destination

    folder = Location.of(checkpoints) if checkpoints else None
    return Destination(Location.of(output), overwrite, folder, keep_checkpoints)
