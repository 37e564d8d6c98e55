"""dolphin's work folder: phase and components in ``unwrapped``, coherence in ``interferograms``."""

import re
from pathlib import Path

import xarray as xr

from cubesar._io.formats.header import header_lines
from cubesar._io.formats.names import DatePair, files_by_pair
from cubesar._io.formats.optional import optional_layer
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs.map_pairs import stack_rasters
from cubesar._io.readers.pairs.pair_layers import left_out

NAME = "dolphin"
# Whole names are matched, since dolphin leaves such files as temporal_coherence_DATE_DATE.tif and
# DATE_DATE.interp.unw.tif beside those of the pairs.
_PAIR = f"{'[0-9]' * 8}_{'[0-9]' * 8}"
_WAVELENGTH = re.compile(r"\s*wavelength:\s*(\d*\.\d+)\s*(#.*)?")


def detect(path: Path) -> bool:
    """Whether a folder is dolphin's work folder, or the folder ``unwrapped`` in it."""
    work = _work_folder(path)
    if not any(work.glob(f"unwrapped/{_PAIR}.unw.tif")):
        return False
    # Anyone's folder may be called so. Without these it is read as GeoTIFF pairs.
    return any((work / name).exists() for name in ("interferograms", "dolphin_config.yaml"))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The unwrapped pairs. dolphin keeps no baselines."""
    work = _work_folder(path)

    def found(folder: str, *endings: str) -> dict[DatePair, Path]:
        """Of several endings, the last that a pair has."""
        files = (files_by_pair(work.glob(f"{folder}/{_PAIR}{ending}")) for ending in endings)
        return {pair: file for own in files for pair, file in own.items()}

    files = options.keep(found("unwrapped", ".unw.tif"))
    cube, grid = stack_rasters(
        files,
        found("interferograms", ".cor.tif", ".int.cor.tif"),
        # Older versions wrote the components as ENVI files, with no further suffix.
        found("unwrapped", ".unw.conncomp", ".unw.conncomp.tif"),
        options.tile,
    )
    wrapped = [
        x for x in found("interferograms", ".int.tif") if x not in files and options.keeps(x)
    ]
    grid.notes.extend(left_out(wrapped, "have wrapped phase only"))
    if (config := work / "dolphin_config.yaml").is_file():
        with optional_layer(grid.notes, "the wavelength"):
            for match in filter(None, map(_WAVELENGTH.fullmatch, header_lines(config))):
                cube.attrs["wavelength"] = float(match[1])
    return cube.assign_attrs(title=work.name)


def _work_folder(path: Path) -> Path:
    path = path.resolve()
    return path.parent if path.name == "unwrapped" else path
