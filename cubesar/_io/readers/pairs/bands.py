"""Finding the phase or the coherence in a raster of several bands."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cubesar._errors import CubesarError
from cubesar._io.formats.layers import Layer
from cubesar._io.formats.map_alignment import Raster

_DESCRIBED = {"phase": r"pha|unw", "coherence": r"co[hr]"}
# So many rows cross any swath or island that is worth a time series.
_SAMPLED_ROWS = 16


def sample(layer: Layer) -> np.ndarray:
    """The values, other than NaN and zero, of a few rows from top to bottom."""
    rows, columns = layer.shape
    tops = np.unique(np.linspace(0, rows - 1, _SAMPLED_ROWS).astype(int)).tolist()
    values = np.array([layer.read(slice(top, top + 1), slice(0, columns)) for top in tops])
    return values[np.isfinite(values) & (values != 0)]


class BandFinder:
    """Inspects rasters. Files of one kind with the same bands are taken to be in the same order."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._found: dict[tuple[str, tuple[str, ...]], int] = {}

    def __call__(self, file: Path, kind: str) -> Raster:
        """The band of a file that holds the ``phase``, ``coherence`` or ``components``."""
        raster = Raster.inspect(file)
        if raster.bands == 1 or kind not in _DESCRIBED:
            return raster
        if (key := (kind, raster.descriptions)) not in self._found:
            self._found[key] = _band(raster, kind)
            self.notes.append(
                f"The {kind} is taken from band {self._found[key] + 1} of {raster.bands} in "
                f"{file.name} and the files like it."
            )
        return replace(raster, layer=Raster.inspect(file, self._found[key]).layer)


def _band(raster: Raster, kind: str) -> int:
    texts = raster.descriptions
    named = [n for n, text in enumerate(texts) if re.search(_DESCRIBED[kind], text, re.IGNORECASE)]
    if len(named) == 1:
        return named[0]
    if raster.bands == 2 and not raster.dtype.startswith("complex"):
        first, second = sample(raster.layer), sample(Raster.inspect(raster.path, 1).layer)
        is_coherence = ((second >= 0) & (second <= 1)).all()
        # ISCE and ROI_PAC put the amplitude first, and that is never negative.
        if second.size and (first >= 0).all() and is_coherence == (kind == "coherence"):
            return 1
    raise CubesarError(
        f"{raster.path} has {raster.bands} bands, and neither their names nor their values tell "
        f"which is the {kind}. Keep that band alone, as with gdal_translate -b."
    )
