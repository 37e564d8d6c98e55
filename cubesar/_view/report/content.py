"""The numbers of a page, packed to fit its size. Lengths are in millimetres."""

import base64
from typing import Any

import numpy as np
import xarray as xr

from cubesar._cubes.doubts import flags_of, in_words
from cubesar._cubes.ground import pixel_spacing
from cubesar._cubes.origin import find_reference
from cubesar._cubes.stack import days_since_first
from cubesar._errors import CubesarError
from cubesar._kernels.core.phase import DAYS_PER_YEAR
from cubesar._kernels.core.quality import Flag
from cubesar._view import drawing
from cubesar._view.map_frame import MapFrame
from cubesar._view.maps import SIGHT
from cubesar._view.reading import Points, amount_of_motion, pick, thin_points
from cubesar._view.series import BAND, STD_OF, series_names

# Before base64, which adds a third. With the plotting library that stays under 30 MB.
_POINT_BYTES, _IMAGE_BYTES = 15.5e6, 4e6
_MOST_PIXELS = 400**2


def choose_points(result: xr.Dataset, opening: tuple[int, int] | None) -> Points:
    """As many as fit, with the fastest and the ``opening`` one among them."""
    each = 34 + len(series_names(result)) * (12 + 3 * result.sizes["time"])
    most = int(_POINT_BYTES / each)
    points = thin_points(result, amount_of_motion(result), most, most // 50)
    if not points.total:
        raise CubesarError("This result has no point to show.")
    if opening is None:
        return points
    return Points(np.unique(np.column_stack([points.pixels, opening]), axis=1), points.total)


def content(
    result: xr.Dataset, frame: MapFrame, points: Points, opening: tuple[int, int] | None
) -> dict[str, Any]:
    """All that the page's script needs."""
    names, is_vector = series_names(result), "east" in result
    wanted = [*names, *(STD_OF[name] for name in names)]
    wanted += (
        ["track_count", *(x for x in map(str, result.data_vars) if "_velocity" in x)]
        if is_vector
        else ["temporal_coherence", "velocity", "velocity_std", "dem_error"]
    )
    read = dict(zip(wanted, pick(result, points.pixels, *(result[x] for x in wanted)), strict=True))
    names = tuple(name for name in names if np.isfinite(read[name]).any())
    read["flags"] = pick(result, points.pixels, flags_of(result))[0]
    origin = frame.limits[:, :1]
    return {
        "days": drawing.days_of(result).tolist(),
        "times": result["time"].values.astype("M8[ms]").astype(int).tolist(),
        "date": int(np.nan_to_num(result["turbulence"].values).argmax())
        if not is_vector
        else result.sizes["time"] - 1,
        "origin": origin.ravel().tolist(),
        "limits": frame.limits.tolist(),
        "digits": int(np.ceil(np.log10(frame.metres.max())) - 1),
        "labels": frame.labels,
        # Metres between points, if they lie as close as pixels; and per unit of x.
        "spacing": _spacing(result, points),
        "metres": float(frame.metres[0]),
        "positions": [_array(x, "f4") for x in frame.positions(points.pixels) - origin],
        "pixel": [_array(x, "u4") for x in points.pixels],
        "reference": find_reference(result),
        "quality": _array(read["track_count" if is_vector else "temporal_coherence"], "f4"),
        "opening": opening,
        "flags": _array(read["flags"], "u2"),
        "doubts": [[flag.value, in_words(flag)] for flag in Flag],
        "has_flagged": bool(read["flags"].any()),
        "band": BAND,
        "series": [
            {
                "name": name.title(),
                "values": _rounded(1000 * read[name].T, "i2"),
                "std": _rounded(1000 * read[STD_OF[name]].T, "i1"),
            }
            for name in names
        ],
        "layers": _vector_layers(result, read, names) if is_vector else _point_layers(read),
        "images": _images(result, frame, names),
    }


def _spacing(result: xr.Dataset, points: Points) -> float:
    if result.attrs.get("method") not in ("sbas", "vector"):
        return 0.0
    down, across = pixel_spacing(result)
    thinned = 1.5 * np.sqrt(down * across * points.total / points.pixels.shape[1])
    return float(max(down, across, thinned * points.is_thinned))


def _layer(
    name: str, unit: str, sign: str, values: np.ndarray, flags: np.ndarray
) -> dict[str, Any]:
    limit = float(f"{drawing.colour_limit(values, flagged=flags > 0):.2g}")
    return {
        "name": name,
        "unit": unit,
        "sign": sign,
        "limit": limit,
        "values": _array(values, "f4"),
    }


def _point_layers(read: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    velocity = _layer("Velocity", "mm/yr", SIGHT, 1000 * read["velocity"], read["flags"])
    layers = [velocity | {"std": _array(1000 * read["velocity_std"], "f4")}]
    if np.isfinite(read["dem_error"]).any():
        layers.append(
            _layer("DEM error", "m", "positive above the DEM", read["dem_error"], read["flags"])
        )
    return layers


def _vector_layers(
    result: xr.Dataset, read: dict[str, np.ndarray], names: tuple[str, ...]
) -> list[dict[str, Any]]:
    years = days_since_first(result["time"]) / DAYS_PER_YEAR
    slope = 1000 * (years - years.mean()) / (years.var() * years.size)
    layers = []
    for name in names[::-1]:
        own = f"{name}_velocity"
        velocity = 1000 * read[own] if own in read else slope @ read[name]
        sign = f"positive {name}" + ", assumed vertical" * ("assumption" in result.attrs)
        layer = _layer(f"Velocity {name}", "mm/yr", sign, velocity, read["flags"])
        layers.append(
            layer | ({"std": _array(1000 * read[f"{own}_std"], "f4")} if own in read else {})
        )
    return layers


def _images(result: xr.Dataset, frame: MapFrame, names: tuple[str, ...]) -> list[dict[str, Any]]:
    """For the date slider: the screens, or else each component, in the order of the layers."""
    names = names[::-1] if "east" in result else ("aps",)
    most, images = min(int(_IMAGE_BYTES / len(names) / result.sizes["time"]), _MOST_PIXELS), []
    # A screen has a value at every pixel, whatever the flags of the point there.
    flagged = "east" in result and drawing.flagged_pixels(frame, most).ravel()
    for name in names:
        values = frame.raster(result[name], most)
        flat, label = values.reshape(len(values), -1), f"mm {name}"
        if name == "aps":
            # A screen's constant means nothing.
            flat, label = flat - np.nanmean(flat, axis=1, keepdims=True), "rad, less the mean"
        else:
            flat = 1000 * flat
        # One scale for all dates, which the strongest fills.
        limit = max((drawing.colour_limit(x, flagged=flagged) for x in flat if x.any()), default=1)
        about = {"label": label, "shape": values.shape[1:], "limit": limit}
        images.append(about | {"values": _rounded(flat, "i1")})
    return images


def _array(values: np.ndarray, kind: str) -> dict[str, str]:
    return {"kind": kind, "base64": base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()}


def _rounded(rows: np.ndarray, kind: str) -> dict[str, Any]:
    """Integers, and each row's scale. The least integer stands for NaN."""
    known, largest = np.isfinite(rows), np.iinfo(kind).max
    scale = np.abs(np.where(known, rows, 0)).max(axis=1, keepdims=True).clip(1e-20) / largest
    codes = np.where(known, np.rint(rows / scale), -largest - 1)
    return {"codes": _array(codes, kind), "scale": _array(scale, "f4"), "missing": -largest - 1}
