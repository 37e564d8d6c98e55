"""Atmospheric screens and millimetre ground motion from stacks of radar images.

The names in ``__all__`` and the ``.sar`` accessor are public. All else is private.
"""

import importlib as _importlib
import typing as _typing

from cubesar import _startup
from cubesar._errors import CubesarError, CubesarWarning
from cubesar._version import __version__

if _typing.TYPE_CHECKING:
    from cubesar._cubes.settings import Settings
    from cubesar._io.exports.export import export
    from cubesar._io.open import open
    from cubesar._io.readers.gnss import read_gnss
    from cubesar._io.storage.store import save
    from cubesar._methods.hiraps import hiraps
    from cubesar._methods.ipta import ipta
    from cubesar._methods.ps import ps
    from cubesar._methods.psds import psds
    from cubesar._methods.sbas import sbas
    from cubesar._methods.vector_sbas import vector_sbas
    from cubesar._runner.radar import focus, geocode, locate
    from cubesar._runner.report import report
    from cubesar._runner.run import run
    from cubesar._simulate.score import score
    from cubesar._simulate.simulate import simulate
    from cubesar._stages.atmosphere.correction import remove_screens
    from cubesar._stages.atmosphere.node_field import krige_field
    from cubesar._stages.atmosphere.screens import separate_screens
    from cubesar._stages.distributed.linking import link_phases
    from cubesar._stages.pairs.interferograms import interferograms
    from cubesar._stages.pairs.mai import mai
    from cubesar._stages.pairs.multilook import multilook
    from cubesar._stages.pairs.pair_inversion import invert_pairs
    from cubesar._stages.pairs.pair_unwrapping import unwrap_interferograms
    from cubesar._stages.pairs.separability import separability
    from cubesar._stages.points.analysis import decompose, stack_size_study
    from cubesar._stages.points.control_network import unwrap_network
    from cubesar._stages.points.densification import tie_points
    from cubesar._stages.points.measurement import measure_points
    from cubesar._stages.points.new_reference import rereference
    from cubesar._stages.points.published_selection import select_points
    from cubesar._stages.points.selection import select_candidates, select_seeds
    from cubesar._stages.radar.focusing import estimate_doppler
    from cubesar._view.gnss_comparison import compare_gnss, plot_gnss

__all__ = [
    "CubesarError",
    "CubesarWarning",
    "Settings",
    "__version__",
    "compare_gnss",
    "decompose",
    "estimate_doppler",
    "export",
    "focus",
    "geocode",
    "hiraps",
    "interferograms",
    "invert_pairs",
    "ipta",
    "krige_field",
    "link_phases",
    "locate",
    "mai",
    "measure_points",
    "multilook",
    "open",
    "plot_gnss",
    "ps",
    "psds",
    "read_gnss",
    "remove_screens",
    "report",
    "rereference",
    "run",
    "save",
    "sbas",
    "score",
    "select_candidates",
    "select_points",
    "select_seeds",
    "separability",
    "separate_screens",
    "simulate",
    "stack_size_study",
    "tie_points",
    "unwrap_interferograms",
    "unwrap_network",
    "vector_sbas",
]

# Imported on first use, so that `cubesar --help` does not wait for xarray, Dask and numba.
_HOMES = {
    "Settings": "_cubes.settings",
    "hiraps": "_methods.hiraps",
    "interferograms": "_stages.pairs.interferograms",
    "krige_field": "_stages.atmosphere.node_field",
    "measure_points": "_stages.points.measurement",
    "ps": "_methods.ps",
    "ipta": "_methods.ipta",
    "psds": "_methods.psds",
    "link_phases": "_stages.distributed.linking",
    "select_points": "_stages.points.published_selection",
    "tie_points": "_stages.points.densification",
    "decompose": "_stages.points.analysis",
    "stack_size_study": "_stages.points.analysis",
    "sbas": "_methods.sbas",
    "multilook": "_stages.pairs.multilook",
    "mai": "_stages.pairs.mai",
    "unwrap_interferograms": "_stages.pairs.pair_unwrapping",
    "invert_pairs": "_stages.pairs.pair_inversion",
    "vector_sbas": "_methods.vector_sbas",
    "separability": "_stages.pairs.separability",
    "read_gnss": "_io.readers.gnss",
    "compare_gnss": "_view.gnss_comparison",
    "plot_gnss": "_view.gnss_comparison",
    "export": "_io.exports.export",
    "remove_screens": "_stages.atmosphere.correction",
    "open": "_io.open",
    "focus": "_runner.radar",
    "geocode": "_runner.radar",
    "locate": "_runner.radar",
    "estimate_doppler": "_stages.radar.focusing",
    "report": "_runner.report",
    "rereference": "_stages.points.new_reference",
    "run": "_runner.run",
    "save": "_io.storage.store",
    "score": "_simulate.score",
    "select_candidates": "_stages.points.selection",
    "select_seeds": "_stages.points.selection",
    "separate_screens": "_stages.atmosphere.screens",
    "simulate": "_simulate.simulate",
    "unwrap_network": "_stages.points.control_network",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'cubesar' has no attribute '{name}'")
    # A user's program that is named cubesar passes for the command.
    _startup.register_accessor()
    return getattr(_importlib.import_module(f"cubesar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


# xarray takes most of a second to import, so a command registers the accessor once it runs.
if not _startup.is_own_command():
    _startup.register_accessor()
