"""Atmospheric screens and millimetre ground motion from stacks of radar images.

The names in ``__all__`` and the ``.sar`` accessor are public. All else is private.
"""

import importlib as _importlib
import typing as _typing

from cubesar._errors import CubesarError, CubesarWarning
from cubesar._on_import import on_import as _when_imported
from cubesar._version import __version__

if _typing.TYPE_CHECKING:
    from cubesar._cubes.settings import Settings
    from cubesar._io.exports.export import export
    from cubesar._io.gnss import read_gnss
    from cubesar._io.open import open
    from cubesar._io.store import save
    from cubesar._methods.hiraps import hiraps
    from cubesar._methods.ipta import ipta
    from cubesar._methods.ps import ps
    from cubesar._methods.sbas import sbas
    from cubesar._methods.vector import vector_sbas
    from cubesar._runner.radar import focus, geocode, locate
    from cubesar._runner.report import report
    from cubesar._runner.run import run
    from cubesar._simulate.score import score
    from cubesar._simulate.simulate import simulate
    from cubesar._stages.analysis import decompose, stack_size_study
    from cubesar._stages.correction import remove_screens
    from cubesar._stages.focusing import estimate_doppler
    from cubesar._stages.kriging import krige_field
    from cubesar._stages.looks import multilook
    from cubesar._stages.mai import mai
    from cubesar._stages.measurement import measure_points
    from cubesar._stages.network import unwrap_network
    from cubesar._stages.pairs import interferograms
    from cubesar._stages.screens import separate_screens
    from cubesar._stages.selection import select_candidates, select_seeds
    from cubesar._stages.selectors import select_points
    from cubesar._stages.separability import separability
    from cubesar._stages.small_baseline import invert_pairs, unwrap_interferograms
    from cubesar._stages.ties import tie_points
    from cubesar._view.gnss import compare_gnss, plot_gnss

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
    "locate",
    "mai",
    "measure_points",
    "multilook",
    "open",
    "plot_gnss",
    "ps",
    "read_gnss",
    "remove_screens",
    "report",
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
    "interferograms": "_stages.pairs",
    "krige_field": "_stages.kriging",
    "measure_points": "_stages.measurement",
    "ps": "_methods.ps",
    "ipta": "_methods.ipta",
    "select_points": "_stages.selectors",
    "tie_points": "_stages.ties",
    "decompose": "_stages.analysis",
    "stack_size_study": "_stages.analysis",
    "sbas": "_methods.sbas",
    "multilook": "_stages.looks",
    "mai": "_stages.mai",
    "unwrap_interferograms": "_stages.small_baseline",
    "invert_pairs": "_stages.small_baseline",
    "vector_sbas": "_methods.vector",
    "separability": "_stages.separability",
    "read_gnss": "_io.gnss",
    "compare_gnss": "_view.gnss",
    "plot_gnss": "_view.gnss",
    "export": "_io.exports.export",
    "remove_screens": "_stages.correction",
    "open": "_io.open",
    "focus": "_runner.radar",
    "geocode": "_runner.radar",
    "locate": "_runner.radar",
    "estimate_doppler": "_stages.focusing",
    "report": "_runner.report",
    "run": "_runner.run",
    "save": "_io.store",
    "score": "_simulate.score",
    "select_candidates": "_stages.selection",
    "select_seeds": "_stages.selection",
    "separate_screens": "_stages.screens",
    "simulate": "_simulate.simulate",
    "unwrap_network": "_stages.network",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'cubesar' has no attribute '{name}'")
    return getattr(_importlib.import_module(f"cubesar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


def _register_accessor() -> None:
    import xarray

    # The accessor's own module may be the one that is importing xarray, so it is looked up late.
    def sar(cube: xarray.Dataset) -> object:
        return _importlib.import_module("cubesar._view.accessor").SarAccessor(cube)

    xarray.register_dataset_accessor("sar")(sar)


_when_imported("xarray", _register_accessor)
