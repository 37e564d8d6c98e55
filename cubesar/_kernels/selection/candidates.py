"""Choosing the pixels that screens are built from."""

from collections.abc import Iterable

import numpy as np

from cubesar._kernels.core.grids import Patch, flat
from cubesar._kernels.core.phase import to_phasor
from cubesar._kernels.core.phase_model import PhaseModel
from cubesar._kernels.core.records import Record, concatenate, subset
from cubesar._kernels.scatterers.thermal import Thermal
from cubesar._kernels.selection.pixel_search import Strip
from cubesar._kernels.selection.pooling import Ground, Scatterers
from cubesar._kernels.temporal.unwrapper import phase_variance

# In rad², added to the noise of a seed that nothing has confirmed: about that of the weakest
# candidate, so that any candidate outweighs it. Empirical.
UNCONFIRMED_NOISE = 1.0
# However uncertain the field is, this share of a pixel's scatter counts as its own. Empirical.
_LEAST_OWN_SHARE = 0.3


class Seeds(Record):
    """The most stable pixel of each cell."""

    seed_pixel: np.ndarray
    seed_noise: np.ndarray


def seed_scatterers(
    slc: np.ndarray, ground: Ground, index: np.ndarray, noise: np.ndarray
) -> Scatterers:
    """Seeds as scatterers: nothing is known yet of their phase."""
    phasor = ground.phasors(slc, index)
    unknown, pixels = np.zeros(phasor.shape, np.float32), ground.patch.pixels_at(index)
    return Scatterers(
        pixels=pixels,
        linear=unknown,
        smooth=unknown,
        rest=np.angle(phasor),
        phasor=phasor,
        noise=noise,
        overlap=np.ones_like(noise),
        height=ground.height_at(pixels),
        merit=ground.merit(pixels, noise + UNCONFIRMED_NOISE, phasor != 0),
    )


def with_unconfirmed_seeds(
    found: Scatterers, slc: np.ndarray, ground: Ground, seeds: Seeds, cells: Patch
) -> Scatterers:
    """Add the seed of each cell where nothing was found, so that the next network tries it."""
    empty = np.isfinite(seeds.seed_noise).ravel()
    empty[cells.containing(found.pixels)] = False
    index = ground.patch.containing(flat(seeds.seed_pixel)[:, empty])
    noise = seeds.seed_noise.ravel()[empty] + UNCONFIRMED_NOISE
    return concatenate([found, seed_scatterers(slc, ground, index, noise)])


def candidates(
    strips: Iterable[Strip],
    ground: Ground,
    model: PhaseModel,
    *,
    common_phase: np.ndarray,
    loo_variance: np.ndarray,
    nodes: Patch,
    thermal: Thermal | None,
) -> Scatterers:
    """The pixels that agree with the field, each with its scatter less the field's own variance."""

    def of_strip(strip: Strip) -> Scatterers:
        fit = strip.fit
        scatter = phase_variance(fit.coherence[fit.index], len(fit.residual))
        of_field = loo_variance.ravel()[nodes.containing(strip.pixels)]
        own = np.maximum(scatter - of_field, _LEAST_OWN_SHARE * scatter)
        # A weak point's phase is often anywhere on the circle, and its sine over its coherence is
        # a far better estimate of the field's error than its angle. Its variance is sinh(own).
        coherence = np.exp(-own / 2)
        phasor = to_phasor(fit.residual) / coherence
        phasor.real = coherence**2 * phasor.real + (1 - coherence**2)
        noise = np.sinh(own) * len(fit.valid) / fit.valid.sum(axis=0)
        if strip.linked_noise is not None:
            noise = scatter = np.maximum(noise, strip.linked_noise)
        found = Scatterers(
            pixels=strip.pixels,
            linear=model.predict(fit.parameters) + common_phase[:, None],
            smooth=strip.field,
            rest=fit.residual,
            phasor=phasor * fit.valid,
            noise=noise,
            overlap=np.full_like(noise, strip.overlap),
            height=ground.height_at(strip.pixels),
            merit=ground.merit(strip.pixels, scatter, fit.valid),
        )
        kept = np.isfinite(noise)
        if thermal:
            is_wanted = (ground.wanted_pixel == strip.pixels.T).all(axis=1)
            kept &= is_wanted | ~thermal.is_structure(fit.residual, fit.valid)
        return found if kept.all() else subset(found, kept)

    return concatenate([of_strip(strip) for strip in strips])
