"""Linked pixels among the points: as seeds, and in the searches."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.ndimage import maximum_filter

from cubesar._kernels.core.grids import Patch, Patches, flat, interpolate_at, scatter
from cubesar._kernels.core.phase import amplitudes, sum_dates, to_phasor
from cubesar._kernels.core.phase_model import VELOCITY, PhaseModel
from cubesar._kernels.core.records import Record
from cubesar._kernels.scatterers.lifetimes import lives_of
from cubesar._kernels.scatterers.search import Pixels, ScattererSearch
from cubesar._kernels.selection.pixel_search import ExpectedPhase, Geometry, PairEvidence, Strip
from cubesar._kernels.temporal.unwrapper import phase_variance

# A point of this coherence is five times as strong as its clutter, and is kept whatever lies around
# it. Speckle seldom gives one, and then it is nearly as good as the linked pixel.
_QUIET_COHERENCE = 0.95
# So is a point of this coherence whose own velocity and height give more than so many radians RMS
# against the ground. The false peaks of speckle are less coherent. Empirical.
_CLEAR_COHERENCE, _OWN_MOTION = 0.8, 0.7
# The lasting power of speckle exceeds so many times its mean in one pixel of 1,100.
_SPECKLE_POWER = 7
# A linked pixel of more noise than this, in rad², is worse than the weakest point, and has no say
# in the network and the screens.
_MOST_NOISE = 1.0


class LinkedSeries(Record):
    """What the points' stages take of `LinkedPixels` and `BrightPixels`."""

    linked_phase: np.ndarray
    linked_phase_std: np.ndarray
    linked_pixel: np.ndarray
    linked_coherence: np.ndarray
    linked_velocity_std: np.ndarray
    linked_fading_std: np.ndarray
    is_bright: np.ndarray


class Surroundings(Record):
    """What linked pixels are searched with, as the points are. The reference's noise is in rad²."""

    slc: np.ndarray
    geometry: Geometry
    field: ExpectedPhase
    patches: Patches
    search: ScattererSearch
    wanted_pixel: np.ndarray
    reference_noise: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Distributed:
    """The linked pixels of a block. So many of them, the ``overlap``, share each sample."""

    series: LinkedSeries
    strides: Patch
    block: Patch
    model: PhaseModel
    overlap: float

    @cached_property
    def noise(self) -> np.ndarray:
        """Of each stride, in rad²: the white noise that would leave its velocity as unsure."""
        own, trend = self.series, self.model.column(VELOCITY).astype(float)
        variance = (own.linked_velocity_std**2 + own.linked_fading_std**2) * (trend @ trend)
        return np.where(np.isfinite(variance), variance, np.inf)

    @cached_property
    def index(self) -> np.ndarray:
        """The strides whose linked pixel lies in the block."""
        return np.flatnonzero(self.block.holds(flat(self.series.linked_pixel)))

    @property
    def pixels(self) -> np.ndarray:
        """Their rows and columns."""
        return flat(self.series.linked_pixel)[:, self.index]

    def phasors(self, known: np.ndarray | float = 0.0) -> np.ndarray:
        """Theirs, less some radians; zero on the dates that they lack."""
        phase = flat(self.series.linked_phase)[:, self.index] - known
        return to_phasor(np.nan_to_num(phase)) * np.isfinite(phase)

    def turned_back(self, phase: np.ndarray) -> "Distributed":
        """Less radians that are given for every pixel of the block, shaped (dates, pixels)."""
        own = flat(self.series.linked_phase).copy()
        own[:, self.index] -= phase[:, self.block.containing(self.pixels)]
        own = own.reshape(self.series.linked_phase.shape)
        return replace(self, series=replace(self.series, linked_phase=own))

    def as_steady_pixels(self, slc: np.ndarray) -> np.ndarray:
        """The images, with each good linked pixel in them as a point of constant amplitude."""
        good = self.noise.ravel()[self.index] < _MOST_NOISE
        index, images = self.block.containing(self.pixels[:, good]), flat(slc).copy()
        size = sum_dates(amplitudes(images, index)) / len(slc)
        images[:, index] = self.phasors()[:, good] * size
        return images.reshape(slc.shape)

    def joined(self, strips: Iterable[Strip], ground: Surroundings) -> Iterator[Strip]:
        """The points that are more than speckle, and then the linked pixels as one strip."""
        coherence = maximum_filter(np.nan_to_num(self.series.linked_coherence), 3, mode="nearest")
        clutter = (1 - coherence) / (_SPECKLE_POWER * coherence.clip(1e-3))
        # The phase variance of a point, to second order in its ratio of clutter to signal.
        of_speckle = (clutter / 2 * (1 + clutter / 2)).ravel()
        taken = np.zeros(self.block.size, bool)
        passes = maximum_filter(np.isfinite(self.noise) & (self.noise > _MOST_NOISE), 3).ravel()
        for strip in strips:
            if strip.is_speckle is not None:
                # Where no coherence lasts, only its brightness tells a point from speckle.
                is_dim = ~self.series.is_bright.ravel()[self.block.containing(strip.pixels)]
                strip.is_speckle[is_dim & passes[self.strides.containing(strip.pixels)]] = True
            kept = self._stand_out(strip, of_speckle[self.strides.containing(strip.pixels)], ground)
            taken[self.block.containing(strip.pixels[:, kept])] = True
            yield strip.only(kept)
        strip = self._searched(ground)
        yield strip.only(~taken[strip.fit.index])

    def _stand_out(self, strip: Strip, least: np.ndarray, ground: Surroundings) -> np.ndarray:
        """Which points are not just the pixels of a distributed scatterer that happen to pass.

        A point stands out if it has less phase variance than the ``least`` of the speckle there.
        """
        fit, model, index = strip.fit, self.model, self.block.containing(strip.pixels)
        # That of their line: speckle that fades slowly can be followed from date to date.
        coherence = sum_dates(np.cos(fit.residual) * fit.valid) / sum_dates(fit.valid)
        own = fit.parameters.copy()
        nodes = ground.patches.nodes
        own[model.row(VELOCITY)] -= interpolate_at(ground.field.field_velocity, nodes, strip.pixels)
        moves = sum_dates(model.predict(own) ** 2) > _OWN_MOTION**2 * len(fit.valid)
        kept = self.series.is_bright.ravel()[index] | (coherence > _QUIET_COHERENCE)
        kept |= moves & (coherence > _CLEAR_COHERENCE)
        kept |= phase_variance(coherence, len(fit.valid)) < least
        # The user's reference stays, unless it is a linked pixel itself.
        is_wanted = (ground.wanted_pixel == strip.pixels.T).all(axis=1)
        return np.where(is_wanted, ~np.isin(index, self.block.containing(self.pixels)), kept)

    def _searched(self, ground: Surroundings) -> Strip:
        model, field, nodes, pixels = self.model, ground.field, ground.patches.nodes, self.pixels
        index = self.block.containing(pixels)
        at = partial(interpolate_at, source=nodes, pixels=pixels)
        around = at(field.field_phase) - flat(field.node_influence)[:, nodes.containing(pixels)]
        around += field.delay.phase(ground.geometry.height.ravel()[index])
        guide, velocity = at(field.guide_phase), at(field.field_velocity)
        known = around + guide + model.column(VELOCITY)[:, None] * velocity
        phasors = self.phasors(known + field.common_phase.astype(np.float32)[:, None])
        sensitivity = partial(ground.geometry.dem_sensitivity, model, slice(None))
        found = replace(ground.search, wide=None, temporary=False)(
            Pixels.without_amplitude(phasors, lambda chosen: sensitivity(index[chosen])[1])
        )
        fit, own = found.fit, self.index[found.fit.index]
        fit.parameters[model.row(VELOCITY)] += velocity[fit.index]
        variance = np.nan_to_num(flat(self.series.linked_phase_std)[:, own] ** 2)
        # The field shares their noise, so that they fit it better than they fit the truth.
        promised = np.exp(-sum_dates(variance) / sum_dates(fit.valid) / 2)
        coherence = np.minimum(fit.coherence[fit.index], promised)
        noise = self.noise.ravel()[own]
        return Strip(
            patch=self.block,
            rows=slice(None),
            fit=replace(
                fit,
                index=index[fit.index],
                coherence=scatter(coherence, index[fit.index], self.block, np.nan).ravel(),
            ),
            pixels=pixels[:, fit.index],
            field=around[:, fit.index],
            guide=guide[:, fit.index],
            height_scale=sensitivity(index[fit.index])[0],
            life=lives_of(fit.valid, amplitudes(flat(ground.slc), index[fit.index]) > 0),
            dilation=found.dilation,
            evidence=self._evidence(own, variance, ground.reference_noise),
            linked_noise=np.where(noise < _MOST_NOISE, noise, np.inf),
            overlap=self.overlap,
        )

    def _evidence(self, own: np.ndarray, variance: np.ndarray, of_reference: float) -> PairEvidence:
        trend = self.model.column(VELOCITY).astype(float)
        return PairEvidence(
            velocity_variance=(self.noise.ravel()[own] + of_reference) / (trend @ trend),
            date_variance=variance,
            lost_leverage=np.ones(own.size),
            is_bridged=np.zeros(variance.shape, bool),
            reference_lacks=np.zeros(len(variance), bool),
            fading_doubt=self.series.linked_fading_std.ravel()[own],
            flags=np.zeros(own.size, np.uint16),
        )
