"""Reading a result's ``quality_flags``. Results of earlier releases have none."""

import numpy as np
import xarray as xr

from cubesar._cubes.ground import image_dims
from cubesar._kernels.core.quality import Flag

_WORDS = {
    Flag.POSSIBLE_CYCLE_ERROR: "a possibly wrong cycle",
    Flag.RIVAL_PEAK: "a rival velocity or height",
    Flag.LONE_OUTLIER: "motion that no neighbour shares",
    Flag.WEAK_TIE: "a weak tie to the reference",
    Flag.MOTION_IN_SCREENS: "motion that may be in the screens",
    Flag.FADING_SIGNAL: "a bias from fading signals",
}


def in_words(bits: int) -> str:
    """What a point with these flags has."""
    return "; ".join(_WORDS[flag] for flag in Flag if bits & flag)


def is_measured(result: xr.Dataset) -> xr.DataArray:
    """The points of a result, or the solved pixels of a vector result."""
    image = result["is_ps"] if "is_ps" in result else result["up"].isel(time=0, drop=True).notnull()
    return image.transpose(*image_dims(result))


def flags_of(result: xr.Dataset) -> xr.DataArray:
    """The flags of the measured pixels, and zero elsewhere."""
    if "quality_flags" not in result:
        return xr.zeros_like(is_measured(result), np.uint16)
    # Masking a result, as `where` does, turns its integers into floats with NaN.
    flags = result["quality_flags"].fillna(0).astype(np.uint16)
    return flags.transpose(*image_dims(result)) * (is_measured(result) == 1)


def is_trusted(result: xr.Dataset) -> xr.DataArray:
    """The measured pixels with no flag."""
    return (is_measured(result) == 1) & (flags_of(result) == 0)


def tally_flags(result: xr.Dataset) -> xr.DataArray:
    """Masks along a last dimension: of the points, of the flagged ones, and of each flag."""

    def masks(measured: np.ndarray, flags: np.ndarray) -> np.ndarray:
        measured = measured == 1
        bits = np.nan_to_num(flags).astype(np.uint16) * measured
        each = [measured, bits > 0, *((bits & flag.value) > 0 for flag in Flag)]
        return np.moveaxis(np.array(each), 0, -1)

    tally: xr.DataArray = xr.apply_ufunc(
        masks,
        is_measured(result).reset_coords(drop=True),
        result["quality_flags"].variable if "quality_flags" in result else 0,
        output_core_dims=[["mask"]],
        dask="parallelized",
        output_dtypes=[bool],
        dask_gufunc_kwargs={"output_sizes": {"mask": len(Flag) + 2}},
    )
    return tally


def count_flags(result: xr.Dataset) -> tuple[int, int, str]:
    """How many points there are, how many are flagged, and a sentence that counts each flag."""
    points, flagged, *each = tally_flags(result).sum(image_dims(result)).values
    if not flagged:
        return int(points), 0, "no point is flagged"
    kinds = ", ".join(
        f"{n:,} with {in_words(flag)}" for flag, n in zip(Flag, each, strict=True) if n
    )
    verb = "is" if flagged == 1 else "are"
    share = f"{flagged:,} of the {int(points):,} points ({flagged / points:.1%})"
    return int(points), int(flagged), f"{share} {verb} flagged as doubtful: {kinds}"
