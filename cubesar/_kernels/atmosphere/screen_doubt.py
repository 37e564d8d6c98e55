"""The pixels whose motion and atmosphere could not be told apart."""

import numpy as np

from cubesar._kernels.core.grids import Patches
from cubesar._kernels.core.phase_model import PhaseModel
from cubesar._kernels.core.quality import Flag
from cubesar._kernels.core.records import Record

# Metres from the lowest to the highest date. Less than this, ordinary weather leaves in any series.
# Empirical.
_HARMLESS = 0.014


class ScreenDoubt(Record):
    """The nodes whose screens may hold motion, and the radians per metre of height that may."""

    screen_doubt: np.ndarray
    undecided_stratification: np.ndarray

    def flags(self, patches: Patches, rise: np.ndarray, model: PhaseModel) -> np.ndarray:
        """`Flag.MOTION_IN_SCREENS` or zero, for pixels that lie ``rise`` above the reference."""
        node = patches.nodes.containing(patches.pixels.pixels())
        doubt = self.screen_doubt.ravel()[node].reshape(patches.pixels.shape)
        doubt |= abs(rise) * np.ptp(self.undecided_stratification) > _HARMLESS * model.wavenumber
        return doubt * np.uint16(Flag.MOTION_IN_SCREENS)
