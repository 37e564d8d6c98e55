"""The pixel that all pairs are referred to, as each was unwrapped up to its own constant."""

import numpy as np

from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import sum_dates
from cubesar._kernels.core.records import Record


class DatumCandidate(Record):
    """A block's best pixel, with its place in the scene and its phase in each pair."""

    merit: np.float32
    row: int
    column: int
    phase: np.ndarray


def datum_candidate(
    phase: np.ndarray, coherence: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> DatumCandidate:
    """The pixel that maximises n + Σγ / (pairs + 1): most pairs n, and then most coherence γ."""
    known = np.isfinite(flat(phase))
    merit = known.sum(axis=0) + sum_dates(np.nan_to_num(flat(coherence)) * known) / (len(phase) + 1)
    row, column = np.divmod(merit.argmax(), phase.shape[2])
    return DatumCandidate(
        merit=np.float32(merit.max()),
        row=rows.item(row),
        column=columns.item(column),
        # A view would keep the whole block in memory.
        phase=phase[:, row, column].copy(),
    )


def datum_phase(candidates: list[DatumCandidate]) -> np.ndarray:
    """The phase of the best candidate. Equal merits go to the first pixel of the scene."""
    return min(candidates, key=lambda pixel: (-pixel.merit, pixel.row, pixel.column)).phase
