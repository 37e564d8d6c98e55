"""dolphin's work folder: phase and components in ``unwrapped``, coherence in ``interferograms``."""

import re
from pathlib import Path

import xarray as xr

from cubesar._io.formats.header import header_lines
from cubesar._io.formats.names import files_by_pair, for_each_pair
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs.map_pairs import inspected, stack_rasters

NAME = "dolphin"
# Names that begin otherwise, such as temporal_coherence_DATE_DATE.tif, belong to no pair.
_PAIR = f"{'[0-9]' * 8}_{'[0-9]' * 8}"
_PHASES = f"unwrapped/{_PAIR}.unw.tif"
_COHERENCES = f"interferograms/{_PAIR}*.cor.tif"
_WAVELENGTH = re.compile(r"\s*wavelength:\s*(\d*\.\d+)\s*(#.*)?")


def detect(path: Path) -> bool:
    """Whether a folder is dolphin's work folder, or the folder ``unwrapped`` in it."""
    return all(any(_work_folder(path).glob(pattern)) for pattern in (_PHASES, _COHERENCES))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The unwrapped pairs. dolphin keeps no baselines."""
    work = _work_folder(path)
    files = options.keep(files_by_pair(work.glob(_PHASES)))
    # Older versions wrote the components as ENVI files, with no further suffix.
    components = {
        pair: labels
        for pair, file in files.items()
        for labels in (file.with_suffix(".conncomp"), file.with_suffix(".conncomp.tif"))
        if labels.is_file()
    }
    coherences = for_each_pair(files, files_by_pair(work.glob(_COHERENCES)), "coherence")
    cube, _ = stack_rasters(inspected(files), coherences, components, options.tile)
    if (config := work / "dolphin_config.yaml").is_file():
        for match in filter(None, map(_WAVELENGTH.fullmatch, header_lines(config))):
            cube.attrs["wavelength"] = float(match[1])
    return cube.assign_attrs(title=work.name)


def _work_folder(path: Path) -> Path:
    path = path.resolve()
    return path.parent if path.name == "unwrapped" else path
