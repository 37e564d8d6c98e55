"""Choosing the pixels that screens are built from."""

import numpy as np

from cubesar._kernels.core.grids import Patch, flat
from cubesar._kernels.core.phase import to_phasor, unit_phasors
from cubesar._kernels.network.anchors import anchor_merit
from cubesar._kernels.selection.pixel_search import Arrays, Strip, search_strips
from cubesar._kernels.selection.pooling import Members, join
from cubesar._kernels.temporal.unwrapper import TemporalUnwrapper, phase_variance


def seed_members(arrays: Arrays, block: Patch, index: np.ndarray, noise: np.ndarray) -> Members:
    """Seeds as members: nothing is known yet of their phase."""
    row, column = np.divmod(index, block.shape[1])
    slc = arrays["slc"][:, row, column]
    unknown = np.zeros(slc.shape, np.float32)
    phasor = unit_phasors(slc)
    pixels = np.array([row + block.start[0], column + block.start[1]], float)
    # A seed's noise is a rough figure, so any candidate makes the better reference.
    merit = anchor_merit(pixels, noise + 1, phasor != 0, arrays["wanted_pixel"], block)
    return Members(
        pixels,
        unknown,
        unknown,
        np.angle(phasor),
        phasor,
        noise,
        arrays["height"][row, column],
        merit,
    )


def find_candidates(
    arrays: Arrays, block: Patch, nodes: Patch, cells: Patch, unwrapper: TemporalUnwrapper
) -> Members:
    """The pixels that agree with the field, and the seed of each cell where none does."""
    strips = search_strips(arrays, block, nodes, unwrapper)
    found = join([_members(arrays, strip, nodes, unwrapper) for strip in strips])
    return join([found, lonely_seeds(arrays, block, cells, found)])


def lonely_seeds(arrays: Arrays, block: Patch, cells: Patch, found: Members) -> Members:
    """The seeds of the cells where nothing was found, so that the next network tries them again."""
    lonely = np.isfinite(arrays["seed_noise"]).ravel()
    lonely[cells.containing(found.pixels)] = False
    index = block.containing(flat(arrays["seed_pixel"])[:, lonely])
    # Nothing has confirmed these seeds, so they count for little.
    noise = arrays["seed_noise"].ravel()[lonely] + 1
    return seed_members(arrays, block, index, noise)


def _members(arrays: Arrays, strip: Strip, nodes: Patch, unwrapper: TemporalUnwrapper) -> Members:
    fit = strip.fit
    scatter = phase_variance(fit.coherence[fit.index], len(fit.residual))
    of_field = arrays["blind_variance"].ravel()[nodes.containing(strip.pixels)]
    own = np.maximum(scatter - of_field, 0.3 * scatter)
    # A weak point's phase is often anywhere on the circle, and its sine over its coherence is a
    # far better estimate of the field's error than its angle. That has the variance sinh(own).
    coherence = np.exp(-own / 2)
    phasor = to_phasor(fit.residual) / coherence
    phasor.real = coherence**2 * phasor.real + (1 - coherence**2)
    return Members(
        pixels=strip.pixels,
        linear=unwrapper.model.predict(fit.parameters) + arrays["common_phase"][:, None],
        smooth=strip.field,
        rest=fit.residual,
        phasor=phasor * fit.valid,
        noise=np.sinh(own) * len(fit.valid) / fit.valid.sum(axis=0),
        height=arrays["height"][strip.rows].ravel()[fit.index],
        merit=anchor_merit(strip.pixels, scatter, fit.valid, arrays["wanted_pixel"], strip.patch),
    )
