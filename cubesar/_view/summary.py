"""A cube in a few lines of text."""

import textwrap
from math import ceil, sqrt

import dask
import numpy as np
import xarray as xr

from cubesar._cubes.advice import (
    other_method,
    reader_notes,
    result_warnings,
    stack_warnings,
)
from cubesar._cubes.doubts import count_flags, in_words, is_measured
from cubesar._cubes.ground import GEOMETRY, crs_of, image_dims, pixel_spacing, to_degrees
from cubesar._cubes.origin import find_reference, is_temporary
from cubesar._cubes.pairs import dates_of, is_pairs
from cubesar._cubes.raw import as_acquisition
from cubesar._cubes.temperature import given_temperature
from cubesar._cubes.vector_advice import computed_advice, vector_advice
from cubesar._kernels.core.quality import Kind
from cubesar._stages.points.thermal_motion import has_temperature
from cubesar._view.flag_clusters import flag_clusters
from cubesar._view.reading import as_image

_SAMPLE_PIXELS = 500_000
_MOST_CLUSTERS = 3

Rows = list[tuple[str, str]]


def summarise(cube: xr.Dataset, extra: Rows | None = None) -> str:
    """Labelled lines about a cube, then the ``extra`` ones, then its warnings."""
    rows, messages = facts_and_warnings(cube)
    rows += [*(extra or []), *(("Warning", message) for message in messages)]
    return "\n".join(format_row(*row) for row in rows)


def facts_and_warnings(cube: xr.Dataset) -> tuple[Rows, list[str]]:
    """Labelled facts about a cube, and its warnings."""
    rows, messages = _grid_rows(cube), []
    if "is_ps" in cube:
        rows += _result_rows(cube) + _structure_rows(cube) + _flag_rows(cube)
        rows += [("Hint", text) for text in other_method(cube)]
        messages = stack_warnings(cube) + result_warnings(cube)
    elif is_pairs(cube):
        messages = reader_notes(cube)
        dates = np.datetime_as_string(dates_of(cube)[0], "D")
        rows.append(
            ("Pairs", f"{cube.sizes['pair']}, of {dates.size} dates from {dates[0]} to {dates[-1]}")
        )
        rows.append(("Variables", ", ".join(map(str, cube.data_vars))))
    elif "east" in cube:
        rows += _vector_rows(cube) + _flag_rows(cube)
        messages = vector_advice(cube) + computed_advice(cube)
    elif "echo" in cube:
        radar = as_acquisition(cube, "The raw cube")
        pulses, samples = radar.shape
        chirp = f"chirp {radar.bandwidth / 1e6:.3g} MHz"
        rows.append(("Echoes", f"{pulses} pulses at {radar.prf:.1f} Hz, of {samples} samples"))
        rows.append(("Radar", f"wavelength {radar.wavelength:.4g} m, {chirp}"))
    elif "slc" in cube:
        rows += _stack_rows(cube)
        messages = stack_warnings(cube)
    else:
        rows.append(("Variables", ", ".join(map(str, cube.data_vars))))
    return rows, messages


def format_row(label: str, text: str) -> str:
    """One labelled line, wrapped."""
    indents = {"initial_indent": f"{label:<12}", "subsequent_indent": " " * 12}
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False, **indents)  # type: ignore[arg-type]


def _grid_rows(cube: xr.Dataset) -> Rows:
    rows = [("Title", str(cube.attrs["title"]))] if "title" in cube.attrs else []
    if "time" in cube.dims:
        first, last = np.datetime_as_string(cube["time"].values[[0, -1]], "D")
        rows.append(("Dates", f"{cube.sizes['time']}, from {first} to {last}"))
    if is_pairs(cube) or {"slc", "is_ps", "track_count"} & set(cube.data_vars):
        down, across = (cube.sizes[dim] for dim in image_dims(cube))
        dy, dx = pixel_spacing(cube)
        size = f"{down * dy / 1000:.1f} × {across * dx / 1000:.1f} km"
        rows.append(("Grid", f"{down} × {across} pixels of {dy:.3g} × {dx:.3g} m ({size})"))
    return rows


def _stack_rows(stack: xr.Dataset) -> Rows:
    rows = [("Wavelength", f"{float(stack.attrs['wavelength']):.6g} m")]
    if "bperp" in stack.variables:
        centre = {dim: size // 2 for dim, size in stack["bperp"].sizes.items() if dim != "time"}
        bperp = stack["bperp"].isel(centre).compute()
        rows.append(("Baselines", f"{float(bperp.min()):.0f} to {float(bperp.max()):.0f} m"))
    present = [name for name in (*GEOMETRY, "mask") if name in stack.variables]
    rows.append(("Geometry", ", ".join(present) or "none"))
    if (celsius := given_temperature(stack)) is not None:
        rows.append(("Temperature", f"{celsius.min():.1f} to {celsius.max():.1f} °C"))
    return [*rows, ("Size", f"{stack['slc'].nbytes / 1e6:,.0f} MB")]


def _sample(image: xr.DataArray) -> xr.DataArray:
    """Evenly spread pixels, few enough to gather."""
    step = ceil(sqrt(image.size / _SAMPLE_PIXELS))
    return image[::step, ::step]


def _place(result: xr.Dataset, pixel: tuple[int, int]) -> str:
    """A pixel's indices, and its coordinates if it has any."""
    dims, degrees = image_dims(result), [np.nan, np.nan]
    there = result.isel(dict(zip(dims, pixel, strict=True)))
    text = ("row {}, column {}" if dims == ("y", "x") else "azimuth {}, range {}").format(*pixel)
    if {"latitude", "longitude"} <= set(result.variables):
        degrees = [float(there["latitude"]), float(there["longitude"])]
    elif dims == ("y", "x"):
        degrees = list(to_degrees(crs_of(result), float(there["y"]), float(there["x"])))
    return text + " ({:.5f}° N, {:.5f}° E)".format(*degrees) * bool(np.isfinite(degrees).all())


def _reference(result: xr.Dataset) -> str:
    if not (at := find_reference(result)):
        return "not among these pixels"
    text = _place(result, at)
    if "origin_date" in result.attrs:
        text = f"zero on {result.attrs['origin_date'][:10]}; {text}"
    if "in_reference" in result:
        return f"{text}, as the middle of {result.attrs['new_reference']}"
    if "temporal_coherence" in result:
        text += (
            f", coherence {float(as_image(result, result['temporal_coherence'])[at].values):.2f}"
        )
    return text


def _structure_rows(result: xr.Dataset) -> Rows:
    rows = []
    if result.attrs.get("method") == "psds" and "scatterer_kind" in result:
        count = int((result["scatterer_kind"] == Kind.DISTRIBUTED).sum())
        rows.append(("Distributed", f"{count:,} of the points are linked from their neighbours"))
    if count := int(is_temporary(result).sum()):
        rows.append(("Temporary", f"{count:,} of the points exist on only some of the dates"))
    if has_temperature(result):
        text = f"{int((abs(result['thermal_dilation']) > 0).sum()):,} of the points move with it"
        if result.attrs.get("temperature_source") == "learned":
            text = f"learned from structures, so 'thermal_dilation' has an unknown scale; {text}"
        else:
            low, high = (float(f(result["temperature"].values)) for f in (np.min, np.max))
            text = f"{low:.1f} to {high:.1f} °C; {text}"
        rows.append(("Temperature", text))
    return rows


def _flag_rows(result: xr.Dataset) -> Rows:
    if "quality_flags" not in result:
        return [("Flags", "not checked, as this result has no 'quality_flags'; run it again")]
    _, flagged, sentence = count_flags(result)
    places = [
        f"{x.count:,} within {x.size[0] / 1000:.1f} × {x.size[1] / 1000:.1f} km around "
        f"{_place(result, x.centre)}, most often with {in_words(x.commonest)}"
        for x in (flag_clusters(result, _MOST_CLUSTERS) if flagged else [])
    ]
    if flagged and not places:
        sentence += ". They form no cluster"
    return [("Flags", sentence), *(("Cluster", place) for place in places)]


def _vector_rows(result: xr.Dataset) -> Rows:
    solved = result["up"].count(image_dims(result)).values
    latest = np.flatnonzero(2 * solved >= solved.max())[-1]
    last = result.drop_dims("time_2", errors="ignore").isel(time=latest)
    events = np.datetime_as_string(result["time"].values[result["is_after_event"].values], "D")
    rows = [
        ("Pixels", f"{int(is_measured(result).sum()):,} solved"),
        ("Reference", _reference(result)),
        ("Events", ", ".join(f"before {date}" for date in events) or "none"),
    ]
    for name, std in (("east", "east_std"), ("north", "north_std"), ("up", "up_std")):
        if last[name].count():
            low, high = float(last[name].min()), float(last[name].max())
            error = np.nanmedian(_sample(last[std]))
            rows.append(
                (name.title(), f"{low:+.3f} to {high:+.3f} m in all, typically ±{error:.3f}")
            )
    for name in ("east_velocity", "up_velocity"):
        if name in result and result[name].count():
            low, high = 1000 * float(result[name].min()), 1000 * float(result[name].max())
            error = 1000 * np.nanmedian(_sample(result[f"{name}_std"]))
            text = f"{low:+.1f} to {high:+.1f} mm/yr, typically ±{error:.1f}"
            rows.append(("Velocity", f"{name.removesuffix('_velocity')} {text}"))
    if "assumption" in result.attrs:
        rows.append(("Assumed", "all motion is vertical; east and north are not measured"))
    return rows


def _result_rows(result: xr.Dataset) -> Rows:
    wanted = {
        "points": result["is_ps"].sum(),
        "candidates": result["is_psc"].sum(),
        "steps": result["step_date"].count(),
        **{name: _sample(result[name]) for name in ("velocity", "velocity_std")},
        **{name: result[name] for name in ("scatter_before", "scatter_after")},
    }
    small = dict(zip(wanted, dask.compute(*(x.data for x in wanted.values())), strict=True))
    if not np.isfinite(small["velocity"]).any():
        return [("Points", f"{small['points']:,}"), ("Reference", _reference(result))]
    density = small["points"] / (result["is_ps"].size * np.prod(pixel_spacing(result)) / 1e6)
    low, high = 1000 * np.nanpercentile(small["velocity"], [1, 99])
    error = 1000 * np.nanmedian(small["velocity_std"])
    before, after = np.nanmedian(small["scatter_before"]), np.nanmedian(small["scatter_after"])
    screens = f"screens built from {small['candidates']:,}"
    return [
        ("Points", f"{small['points']:,}, a density of {density:,.1f} per km²; {screens}"),
        ("Reference", _reference(result)),
        ("Velocity", f"{low:+.1f} to {high:+.1f} mm/yr (98 % of points), typically ±{error:.1f}"),
        ("Steps", f"{small['steps']:,} of the points moved suddenly"),
        (
            "Self-check",
            f"left-out points scatter {before:.2f} rad before correction, {after:.2f} after",
        ),
    ]
