"""One guide from those of overlapping districts."""

import numpy as np

from cubesar._kernels.core.grids import Patch
from cubesar._kernels.guide.steep_motion import Guide


def blend(
    parts: list[tuple[Patch, Guide | None]],
    target: Patch,
    scene: Patch,
    halo: tuple[int, int],
    dates: int,
) -> Guide:
    """The guide on ``target``. Each district's fades linearly across its overlap with the next.

    Two districts differ by some phase on each date. Spread over kilometres, that is gentle motion,
    which the network of cells takes up.
    """
    phase = np.zeros((dates, *target.shape), np.float32)
    doubt, total = np.zeros(target.shape, bool), np.zeros(target.shape, np.float32)
    for patch, guide in parts:
        ramps, inside, outside = [], [], []
        for axis in (0, 1):
            first, last = patch.start[axis], patch.start[axis] + patch.shape[axis]
            start, stop = (
                max(first, target.start[axis]),
                min(last, target.start[axis] + target.shape[axis]),
            )
            centres = np.arange(start, stop) + 0.5
            before = np.inf if first == 0 else centres - first
            after = np.inf if last == scene.shape[axis] else last - centres
            ramps.append(np.minimum(np.minimum(before, after) / (2 * halo[axis]), 1 + 0 * centres))
            inside.append(slice(start - first, stop - first))
            outside.append(slice(start - target.start[axis], stop - target.start[axis]))
        weight = np.outer(*ramps).astype(np.float32)
        total[*outside] += weight
        if guide:
            phase[:, *outside] += weight * guide.guide_phase[:, *inside]
            # Near the rim of its window, a district cannot see how ground is joined up beyond.
            doubt[*outside] |= guide.guide_doubt[*inside] & (weight > 0.25)
    phase /= total
    return Guide(guide_phase=phase, guide_doubt=doubt)
