"""Phase linking in windows of 11 × 11 pixels, every 4 pixels, with the test of the neighbours."""

import os
import sys
from functools import partial
from unittest.mock import MagicMock

import numpy as np

import cubesar
from benchmarks.measure import fastest, require
from tests.scenes.speckle import coherence_of, cramer_rao, speckle_stack

HALF, STRIDE, METRES = 5, 4, 10.0
# Dates, and the side of the scene in pixels.
SIZES = {30: 400, 100: 160}


def ours(stack) -> np.ndarray:
    settings = {"linking.window": (2 * HALF + 1) * METRES, "linking.stride": STRIDE * METRES}
    return cubesar.link_phases(stack, settings).compute().linked_phase.values


def dolphin(slc: np.ndarray, use_evd: bool) -> np.ndarray:
    # Its modules import GDAL, which has no wheels and which linking does not use.
    for name in ("osgeo", "osgeo.gdal", "osgeo.osr", "osgeo.gdal_array"):
        sys.modules.setdefault(name, MagicMock())
    from dolphin import HalfWindow, Strides, phase_link, shp

    amplitude, strides = np.abs(slc), Strides(STRIDE, STRIDE)
    neighbours = shp.estimate_neighbors(
        halfwin_rowcol=(HALF, HALF),
        alpha=0.001,
        strides=strides,
        mean=amplitude.mean(axis=0),
        var=amplitude.var(axis=0),
        nslc=len(slc),
        method="glrt",
    )
    found = phase_link.run_phase_linking(
        slc, HalfWindow(HALF, HALF), strides, use_evd=use_evd, neighbor_arrays=neighbours
    )
    return np.angle(found.cpx_phase)


def error(phase: np.ndarray) -> float:
    """Radians RMS against the first date, in whole windows. The true phase is zero."""
    phase = phase[:, 2:-2, 2:-2]
    return float(np.sqrt(np.nanmean(np.angle(np.exp(1j * (phase[1:] - phase[0]))) ** 2)))


def main() -> None:
    # JAX's threads wait for each other for ever on two cores, and spend CPU time on more.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for dates, side in SIZES.items():
        coherence = coherence_of(12.0 * np.arange(dates), 0.2, 0.7, 48)
        stack = speckle_stack(coherence, (side, side), spacing=METRES)
        bound = np.sqrt(np.diag(cramer_rao(coherence, (2 * HALF + 1) ** 2)).mean())
        seconds, found = fastest(partial(ours, stack))
        print(
            f"{dates} dates, whose bound is {bound:.3f} rad\n"
            f"  cubesar: {side**2 / seconds:,.0f} pixels per CPU-second, {error(found):.3f} rad, "
            f"{np.isfinite(found).mean():.1%} linked"
        )
        for name in ("EMI", "EVD"):
            # The first call compiles.
            spent, theirs = fastest(partial(dolphin, stack.slc.values, name == "EVD"), 3)
            print(
                f"  dolphin, {name}: {side**2 / spent:,.0f}, {error(theirs):.3f} rad; "
                f"{spent / seconds:.1f} times"
            )
            require(error(found) <= error(theirs))
