"""A sample of pixels with all their pairs, for what must be decided for the whole scene."""

from math import ceil, prod, sqrt

import numpy as np

from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import sum_dates
from cubesar._kernels.core.records import Record, concatenate

# The sample holds about so many values, so that its memory does not grow with the pairs; but at
# least so many boxes, which leaves a dozen on a coast of one per cent of the scene.
_VALUES, _LEAST_BOXES = 100_000, 1200


class Sample(Record):
    """Pixels along the last axis: of each box of the scene, the best and the first.

    The first ones are ``is_plain``, and show the scene as it is. ``box`` numbers the boxes twice.
    """

    box: np.ndarray
    is_plain: np.ndarray
    pixels: np.ndarray
    merit: np.ndarray
    phase: np.ndarray
    coherence: np.ndarray
    component: np.ndarray

    def only(self, kept: np.ndarray) -> "Sample":
        """Some of the pixels."""
        return Sample(**{name: x[..., kept] for name, x in vars(self).items()})

    def best_of_boxes(self) -> "Sample":
        """Equal merits go to the first pixel of the scene, so that blocks do not show."""
        ranked = np.lexsort((*self.pixels[::-1], -self.merit, self.box))
        return self.only(ranked[np.unique(self.box[ranked], return_index=True)[1]])


def box_side(shape: tuple[int, ...]) -> int:
    """In pixels, for images shaped (pairs, rows, columns)."""
    return ceil(sqrt(prod(shape[1:]) / max(_VALUES / shape[0], _LEAST_BOXES)))


def sample_block(
    phase: np.ndarray,
    coherence: np.ndarray,
    component: np.ndarray,
    *,
    rows: np.ndarray,
    columns: np.ndarray,
    side: int,
) -> Sample:
    """The block's candidates. Merit is the coherence summed over the pairs that a pixel has."""
    known = np.isfinite(flat(phase)) & (flat(component) > 0)
    pixels = np.reshape(np.broadcast_arrays(rows, columns), (2, -1))
    merit = sum_dates(np.nan_to_num(flat(coherence)) * known)
    box = 2 * ((pixels[0] // side) * 2**24 + pixels[1] // side)
    ranked = np.lexsort((-merit, box))
    best = ranked[np.unique(box[ranked], return_index=True)[1]]
    index = np.append(best, np.flatnonzero((pixels % side == 0).all(axis=0)))
    is_plain = np.arange(index.size) >= best.size
    return Sample(
        box=box[index] + is_plain,
        is_plain=is_plain,
        pixels=pixels[:, index],
        merit=merit[index],
        phase=np.where(known[:, index], flat(phase)[:, index], np.nan).astype(np.float32),
        coherence=np.nan_to_num(flat(coherence)[:, index]).astype(np.float32),
        component=flat(component)[:, index] * known[:, index],
    )


def merge(blocks: list[Sample]) -> Sample:
    """The sample of the scene."""
    return concatenate(blocks).best_of_boxes()
