"""The images of a pairs cube as kernels take them: masked, tiled, and on one datum."""

from math import prod, sqrt

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.capacity import block_bytes
from cubesar._cubes.ground import image_dims
from cubesar._cubes.settings import Settings
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import sum_dates

_F4 = np.empty((0, 0, 0), np.float32)


def _tile(pairs: xr.Dataset, settings: Settings) -> tuple[int, int]:
    series = 8 * pairs.sizes["pair"]
    total = series * prod(pairs.sizes[dim] for dim in image_dims(pairs))
    side = max(int(sqrt(block_bytes(settings, total) / series)), 8)
    return side, side


def _usable(pairs: xr.Dataset, name: str) -> da.Array:
    variable = pairs[name].variable
    if "mask" in pairs.variables:
        variable = variable.where(pairs["mask"].variable.fillna(0) != 0).transpose(*variable.dims)
    return da.asarray(variable.data)


def _from_datum(phase: da.Array, coherence: da.Array) -> da.Array:
    """Each pair less its value at the pixel that has most pairs, and then the best coherence."""
    phase, coherence = (x.rechunk({0: -1}) for x in (phase, coherence))
    best = da.map_blocks(_best_pixel, phase, coherence, chunks=(len(phase) + 3, 1, 1), meta=_F4)
    datum = da.blockwise(
        _best_of_blocks,
        "p",
        best,
        "pyx",
        concatenate=True,
        adjust_chunks={"p": len(phase)},
        meta=np.empty(0, np.float32),
    )
    return phase - datum[:, None, None]


def _best_pixel(
    phase: np.ndarray, coherence: np.ndarray, block_info: dict | None = None
) -> np.ndarray:
    known = np.isfinite(flat(phase))
    merit = known.sum(axis=0) + sum_dates(np.nan_to_num(flat(coherence)) * known) / (len(phase) + 1)
    row, column = np.divmod(merit.argmax(), phase.shape[2])
    assert block_info is not None
    top, left = (start for start, _ in block_info[0]["array-location"][1:])
    return np.append(phase[:, row, column], [left + column, top + row, -merit.max()]).astype("f4")[
        :, None, None
    ]


def _best_of_blocks(best: np.ndarray) -> np.ndarray:
    # Equal merits go to the first pixel of the scene, whatever the blocks.
    return flat(best)[:-3, np.lexsort(flat(best)[-3:])[0]]
