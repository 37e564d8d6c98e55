"""What a user should know before trusting a result."""

import numpy as np
import xarray as xr

from cubesar._cubes.doubts import count_flags
from cubesar._cubes.ground import image_dims, pixel_spacing
from cubesar._cubes.origin import find_reference
from cubesar._cubes.pairs import pair_names
from cubesar._cubes.separation_advice import event_warnings, few_dates_note, screen_warnings
from cubesar._cubes.stack import MIN_DATES, days_since_first
from cubesar._cubes.temperature import temperature_notes
from cubesar._cubes.unit_advice import extent_warnings, unit_warnings
from cubesar._kernels.core.phase import DAYS_PER_YEAR
from cubesar._kernels.deformation.motion import annual_terms
from cubesar._kernels.pairs.survey import PairStatus

# Below this a warning gives the likely error. It changes no result.
FEW_DATES = 20
# A usual difference in delay over some kilometres, in metres.
_TYPICAL_ATMOSPHERE = 0.005
# A date may lack a ragged edge without a warning.
_WHOLE_FOOTPRINT = 0.99
# Metres a side of the areas that are reported if they have no point. Smaller ones would report
# every field and park.
_SQUARE = 1000.0
# A simulated city leaves 8 % of such small squares empty, and farmland 20 %.
# A square has at least so many pixels, or chance alone would leave it empty.
_PLOT, _MUCH_EMPTY, _PLOT_PIXELS = 70.0, 0.12, 50
# Any real scene has a few per cent of doubtful points, which the summary counts without a warning.
_MANY_FLAGGED = 0.1
_LEFT_OUT = {
    PairStatus.NO_DATA: "have no data on the measured ground",
    PairStatus.LOW_COHERENCE: "are less coherent than sbas.min_pair_coherence",
    PairStatus.SPOILS_LOOPS: "spoil their loops over much of the scene",
}


def reader_notes(cube: xr.Dataset) -> list[str]:
    """What the reader had to assume or leave out."""
    notes = cube.attrs.get("notes")
    return [str(note) for note in notes] if isinstance(notes, list) else []


def stack_warnings(cube: xr.Dataset) -> list[str]:
    """What follows from the dates and the names of the variables alone."""
    days, messages = days_since_first(cube["time"]), reader_notes(cube) + event_warnings(cube)
    if days.size < MIN_DATES:
        messages.append(f"The methods need {MIN_DATES} dates, and this has {days.size}.")
    elif days.size < FEW_DATES:
        error = _TYPICAL_ATMOSPHERE / (days.std() / DAYS_PER_YEAR * np.sqrt(days.size))
        messages.append(
            f"Only {days.size} dates, over {days[-1]:.0f} days. They can show which pixels are "
            "very stable, the larger features of each date's atmosphere, and large local motion. "
            "They cannot support millimetre velocities: 5 mm of atmosphere alone passes for "
            f"{1000 * error:.0f} mm/yr. DEM errors are rough, weaker points are missed, and the "
            f"error bars are themselves uncertain. Use {FEW_DATES} dates or more."
            + few_dates_note(days.size)
        )
    elif not annual_terms(days).size:
        messages.append(
            f"These dates, over {days[-1]:.0f} days, cannot tell annual motion from a trend: "
            "velocities include any seasonal motion."
        )
    if "subset" in cube and (subset := cube["subset"].values).max() > 0:
        dates = np.datetime_as_string(cube["time"].values, "D")
        groups = (dates[subset == label] for label in np.unique(subset))
        names = "; ".join(f"{group.size} dates from {group[0]} to {group[-1]}" for group in groups)
        messages.append(
            f"The pairs form {subset.max() + 1} subsets that no pair joins: {names}. They are "
            "bridged by each pixel's velocity within them, so motion between them is assumed, "
            "not measured."
        )
    messages += unit_warnings(cube) + (temperature_notes(cube) if "slc" in cube else [])
    missing = [name for name in ("slant_range", "incidence") if name not in cube.variables]
    if "bperp" in cube.variables and missing:
        messages.append(
            f"The stack has bperp but no {' and no '.join(missing)}, so DEM error is not "
            "estimated, and points with a large one are missed. Give "
            f"{' and '.join('--' + name.replace('_', '-') for name in missing)}."
        )
    return messages


def result_warnings(result: xr.Dataset) -> list[str]:
    """What the values of a result show. This computes the variables that it reads."""
    messages = flag_warnings(result) + _gap_warnings(result) + screen_warnings(result)
    messages += pair_warnings(result) + extent_warnings(result)
    if "false_alarm" in result.attrs:
        by_chance = result.attrs["false_alarm"] * int(result["temporal_coherence"].count())
        if by_chance > 0.01 * (points := int(result["is_ps"].sum())):
            messages.append(
                f"Up to {by_chance:,.0f} of the {points:,} points may be noise that passed by "
                "chance. Lower search.false_alarm for fewer and surer points."
            )
    if "is_bridged" in result:
        own = result["is_bridged"].isel(time=result["subset"].values == 0).any("time")
        if count := int(own.sum()):
            messages.append(
                f"{count:,} pixels lack all pairs that join some dates; see 'is_bridged'."
            )
    if "untied_cluster" in result and (clusters := int(result["untied_cluster"].max())):
        untied = result["untied_cluster"].data > 0
        row, column = divmod(int(untied.argmax()), untied.shape[1])
        messages.append(
            f"{clusters} cluster{'s' * (clusters > 1)} of stable points could not be tied to the "
            f"reference (the first near azimuth {row}, range {column}). {_untied_advice(result)}"
        )
    if "is_bad_date" in result and (bad := _poor_dates(result)).size:
        messages.append(
            f"The correction is poor on {bad.size} date{'s' * (bad.size > 1)}, so displacement is "
            f"less sure there: {', '.join(np.datetime_as_string(bad, 'D'))}."
        )
    return messages


def _poor_dates(result: xr.Dataset) -> np.ndarray:
    """The bad dates, but for those without data, which have a warning of their own."""
    return result["time"].values[(result["is_bad_date"] & (result.get("coverage", 1) > 0)).values]


def pair_warnings(result: xr.Dataset) -> list[str]:
    """The pairs that were left out for what they hold, by name."""
    if "pair_status" not in result:
        return []
    status = result["pair_status"].values
    names = pair_names(result["first_time"].values, result["second_time"].values)
    if "pair_track" in result.coords:
        names = np.char.add(names, [f" of track {n}" for n in result["pair_track"].values])
    return [
        f"These pairs {reason}, and are left out: {', '.join(names[status == value])}."
        for value, reason in _LEFT_OUT.items()
        if (status == value).any()
    ]


def flag_warnings(result: xr.Dataset) -> list[str]:
    """Whether many points are doubtful, in a result of any kind. This computes the flags."""
    if "quality_flags" not in result or not {"is_ps", "up"} & set(result.data_vars):
        return []
    points, flagged, sentence = count_flags(result)
    if flagged <= _MANY_FLAGGED * points:
        return []
    return [
        f"{sentence}. Their errors may far exceed their error bars. Rely on the points whose "
        "'quality_flags' is 0."
    ]


def _untied_advice(result: xr.Dataset) -> str:
    if "is_reference" in result:
        count = int((result["is_reference"] & (result["untied_cluster"] > 0)).sum())
        verb, whose = ("has", "its") if count == 1 else ("have", "their")
        return (
            f"{count} of them {verb} a reference of {whose} own, which "
            "'is_reference' marks. Compare points only within one value of 'untied_cluster'."
        )
    other_way = "" if result.attrs.get("method") == "sbas" else ", or set reference.per_cluster"
    return (
        "Those points have no measurement, and the screens there are only extrapolated. "
        "'untied_cluster' maps them; to measure one, run again with the reference inside "
        f"it{other_way}."
    )


def _gap_warnings(result: xr.Dataset) -> list[str]:
    """Dates, areas and coordinates that the input lacks."""
    messages = []
    if "coverage" in result:
        share, dates = result["coverage"].values, np.datetime_as_string(result["time"].values, "D")
        if (share == 0).any():
            messages.append(
                f"These dates have no data, so no displacement: {', '.join(dates[share == 0])}."
            )
        if (short := np.flatnonzero((share > 0) & (share < _WHOLE_FOOTPRINT))).size:
            worst = short[share[short].argmin()]
            messages.append(
                f"The footprints differ: {short.size} of the dates lack part of the scene, most of "
                f"all {dates[worst]} ({1 - share[worst]:.0%}). They have no displacement there."
            )
        if "is_bridged" in result and (lost := dates[(share > 0) & _reference_lacks(result)]).size:
            messages.append(
                f"The reference has no data on {lost.size} of the dates, from {lost[0]} to "
                f"{lost[-1]}, so no point has a displacement on them. Choose another reference."
            )
    if {"latitude", "longitude"} <= set(result.variables):
        unlocated = result["is_ps"] & (result["latitude"] + result["longitude"]).isnull()
        if count := int(unlocated.sum()):
            messages.append(f"{count:,} points have no coordinates, so maps leave them out.")
    if "temporal_coherence" in result:
        has_data, has_point = _squares(result, _SQUARE)
        if count := int((has_data & ~has_point).sum()):
            messages.append(
                f"{count:,} of the {has_data.sum():,} blocks of {_SQUARE / 1000:g} km have "
                "no point. The screens there are only interpolated; see 'aps_std'."
            )
    return messages


def _squares(result: xr.Dataset, metres: float) -> tuple[np.ndarray, np.ndarray]:
    """Which squares of this side mostly have data, and which have a point."""
    square = {
        dim: min(max(round(metres / step), 1), result.sizes[dim])
        for dim, step in zip(image_dims(result), pixel_spacing(result), strict=True)
    }
    has_data, has_point = (
        mask.coarsen(square, boundary="trim").reduce(np.mean).values
        for mask in (result["temporal_coherence"].notnull(), result["is_ps"])
    )
    return has_data > 0.5, has_point > 0


def other_method(result: xr.Dataset) -> list[str]:
    """Whether distributed scatterers might fill a point method's map. This computes the points."""
    if result.attrs.get("method") in ("psds", "sbas") or "temporal_coherence" not in result:
        return []
    metres = max(_PLOT, round(np.sqrt(_PLOT_PIXELS * np.prod(pixel_spacing(result))), -1))
    has_data, has_point = _squares(result, metres)
    if (share := (has_data & ~has_point).sum() / max(has_data.sum(), 1)) < _MUCH_EMPTY:
        return []
    return [
        f"{share:.0%} of the ground has no point in its square of {metres:g} m. If that is fields, "
        "desert or other open land, --method psds may measure it."
    ]


def _reference_lacks(result: xr.Dataset) -> np.ndarray:
    if "in_reference" in result or not (at := find_reference(result)):
        return np.zeros(result.sizes["time"], bool)
    return (
        result["displacement"].isel(dict(zip(image_dims(result), at, strict=True))).isnull().values
    )


def vector_warnings(result: xr.Dataset) -> list[str]:
    """What follows from the kinds of data that a vector result had."""
    if any("along track" in name for name in result["data"].values):
        return event_warnings(result)
    return [
        *event_warnings(result),
        "No track has along-track (MAI) data, so north is unresolved and left NaN. East and up "
        "assume that it is zero; up takes about a sixth of any true northward motion.",
    ]
