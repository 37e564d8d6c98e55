"""The errors of a result against the truth."""

import numpy as np
import xarray as xr

from cubesar._cubes.ground import image_dims

_USABLE_SCR, _STRONG_SCR = 1.5, 5.0
_WRONG_VELOCITY = 0.003
# A pixel that receives less from the scatterers beside it is no more coherent than noise can be.
_UNLIT_SCR = 0.1


def score(result: xr.Dataset, truth: xr.Dataset) -> dict[str, float]:
    """Measure a result against the truth of its simulated scene.

    Each error has its mean over points and over dates removed, so the reference does not matter.

    Parameters
    ----------
    result
        The result of a method.
    truth
        The second output of `simulate`.

    Returns
    -------
    dict
        ``aps``: RMS error of one interferogram's screen at all pixels, in radians. ``velocity``
        (m/yr) and ``dem_error`` (m): RMS errors at points with a signal-to-clutter ratio of 1.5 or
        more. ``series``: RMS error of displacement, in metres, where that ratio is 5 or more.
        ``missed``: the share of pixels from 1.5 up that are not kept. ``false``: the share of kept
        points that are pure clutter, or wrong by more than 3 mm/yr. A pixel that a scatterer beside
        it lights is not pure clutter.
    """
    image, kept, scr = list(image_dims(result)), result["is_ps"], truth["scr"]
    usable = kept & (scr >= _USABLE_SCR)

    def error(name: str, where: xr.DataArray | bool) -> xr.DataArray:
        difference = (result[name] - truth[name]).astype(float)
        if "time" in difference.dims:
            difference = difference - difference.mean("time")
        return difference - difference.where(where).mean(image)

    def rms(name: str, where: xr.DataArray | bool) -> xr.DataArray:
        return (error(name, where).where(where) ** 2).mean() ** 0.5

    clutter = (scr == 0) & (truth.get("pixel_scr", scr) < _UNLIT_SCR)
    wrong = clutter | (abs(error("velocity", usable)) > _WRONG_VELOCITY)
    measures = xr.Dataset(
        {
            "aps": rms("aps", True) * np.sqrt(2),
            "velocity": rms("velocity", usable),
            "dem_error": rms("dem_error", usable),
            "series": rms("displacement", kept & (scr >= _STRONG_SCR)),
            "missed": 1 - usable.sum() / (scr >= _USABLE_SCR).sum(),
            "false": (kept & wrong).sum() / kept.sum(),
        }
    )
    return {str(name): float(value) for name, value in measures.compute().items()}
