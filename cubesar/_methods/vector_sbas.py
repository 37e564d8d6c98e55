"""Vector SBAS: east, north and up from several tracks (Wortham's dissertation, 6)."""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from cubesar._cubes.ground import image_dims
from cubesar._cubes.pairs import as_pairs
from cubesar._cubes.presets import method_settings
from cubesar._cubes.settings import Settings, SettingsLike
from cubesar._cubes.settings_advice import with_settings_notes
from cubesar._cubes.vector_advice import vector_advice
from cubesar._cubes.viewing import with_look_angles
from cubesar._errors import CubesarError, CubesarWarning
from cubesar._methods.flow import Checkpoint, keep_lazy
from cubesar._methods.vector_results import results_flow
from cubesar._stages.pairs.network_editing import edit_network, names_of, require_named
from cubesar._stages.pairs.track_checks import checked_track
from cubesar._stages.pairs.tracks import combine_tracks
from cubesar._stages.pairs.vector_solution import solve_tracks
from cubesar._version import FORMAT_VERSION, __version__

_BEFORE_SOLVING = ("separation", "vector.solution", "vector.direction")
_BEFORE_TRACKS = ("separation", "vector")


def vector_sbas(
    tracks: Sequence[xr.Dataset], settings: SettingsLike = None, *, preset: str | None = None
) -> xr.Dataset:
    """Solve the pairs or the finished results of several tracks for east, north and up.

    Parameters
    ----------
    tracks
        Two or more geocoded pairs cubes, of any wavelength, CRS and extent. Each needs
        ``incidence`` and ``heading``. North needs ``along_track`` in at least one.
        Or else results of any method, geocoded or with ``latitude`` and ``longitude``; with
        ``vector.assume_vertical``, just one.
    settings
        The sections ``vector`` and ``reference`` apply, and ``separation.events``; to pairs, also
        ``sbas``.
    preset
        ``"paper"`` is the minimum norm of unweighted pairs, with north re-estimated for a constant
        direction.

    Returns
    -------
    xarray.Dataset
        Lazy, on the first track's grid, extended over all: ``east``, ``north`` and ``up`` in metres
        on every date of any track, each with its ``_std``; and ``quality_flags``. Results
        meet in cells of ``vector.cell_size`` metres and in the period that they share, and also
        give ``east_velocity`` and ``up_velocity`` in metres per year, each with its ``_std``.
    """
    result = vector_flow(tracks, method_settings("vector", preset, settings))
    for message in vector_advice(result):
        warnings.warn(message, CubesarWarning, stacklevel=2)
    return result


def vector_flow(
    tracks: Sequence[xr.Dataset], settings: Settings, checkpoint: Checkpoint = keep_lazy
) -> xr.Dataset:
    """The stages."""
    tracks = [tracks] if isinstance(tracks, xr.Dataset) else tracks
    flow = results_flow if _are_results(tracks, settings) else _pairs_flow
    result = with_settings_notes(flow(tracks, settings, checkpoint), "vector", settings, tracks)
    return result.assign_attrs(
        method="vector",
        settings=settings.model_dump_json(),
        cubesar_version=__version__,
        format_version=FORMAT_VERSION,
    )


def _are_results(tracks: Sequence[xr.Dataset], settings: Settings) -> bool:
    """Whether the tracks are finished results, not pairs. Refuses settings of the other kind."""
    finished = [isinstance(track, xr.Dataset) and "is_ps" in track for track in tracks]
    if settings.vector.assume_vertical:
        if finished != [True]:
            raise CubesarError("vector.assume_vertical is for one finished result, of any method.")
    elif len(tracks) < 2:
        raise CubesarError(
            "One track cannot tell east from up. Give two or more. To take all motion in one "
            "finished result as vertical, give --assume-vertical (vector.assume_vertical)."
        )
    if any(finished) and not all(finished):
        raise CubesarError(
            f"Track {finished.index(True) + 1} is a finished result, and track "
            f"{finished.index(False) + 1} is not. Run a method on each track first, or give pairs."
        )
    if settings.vector.cell_size and not any(finished):
        raise CubesarError("vector.cell_size is for finished results. Pairs keep the first's grid.")
    return all(finished)


def _pairs_flow(
    tracks: Sequence[xr.Dataset], settings: Settings, checkpoint: Checkpoint
) -> xr.Dataset:
    tracks = [_checked(track, number) for number, track in enumerate(tracks, 1)]
    require_named(np.concatenate([names_of(track) for track in tracks]), settings)
    ready = [
        checked_track(
            edit_network(track, settings, strict=False),
            settings,
            partial(_store, checkpoint, number),
        )
        for number, track in enumerate(tracks, 1)
    ]
    observation_index, combined = combine_tracks(ready, settings)
    combined = checkpoint("Tracks", combined, _BEFORE_SOLVING)
    return solve_tracks(observation_index, combined, settings)


def _store(checkpoint: Checkpoint, number: int, label: str, cube: xr.Dataset) -> xr.Dataset:
    return checkpoint(f"{label} {number}", cube, _BEFORE_TRACKS)


def _checked(track: xr.Dataset, number: int) -> xr.Dataset:
    track = with_look_angles(as_pairs(track))
    if image_dims(track) != ("y", "x"):
        raise CubesarError(f"Track {number} is in radar coordinates; the tracks must be geocoded.")
    for name in ("incidence", "heading"):
        if name not in track.variables:
            flag = " (cubesar convert --heading)" if name == "heading" else ""
            raise CubesarError(f"Track {number} needs the variable '{name}', in degrees{flag}.")
    return track
