"""Finding where flagged points lie together."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import ndimage

from cubesar._cubes.doubts import is_measured, tally_flags
from cubesar._cubes.ground import image_dims, pixel_spacing
from cubesar._kernels.core.quality import Flag
from cubesar._view.reading import image_shape

# Points are counted in squares of at least so many metres, which hold so many on average, and of
# which there are few enough to gather.
_SIDE, _POINTS_PER_SQUARE, _MOST_SQUARES = 200.0, 20, 500_000
# A square is crowded with three times the scene's share of flagged points, within these bounds.
_CONTRAST, _SHARES = 3, (0.1, 0.5)
# One scatterer lights up to about six pixels, so a cluster takes more flagged points than that.
_LEAST_IN_SQUARE, _LEAST_IN_CLUSTER = 3, 10


@dataclass(frozen=True)
class Cluster:
    """So many flagged points about a ``centre`` pixel, within a ``size`` in metres."""

    count: int
    centre: tuple[int, int]
    size: np.ndarray
    commonest: Flag


def flag_clusters(result: xr.Dataset, most: int) -> list[Cluster]:
    """The largest groups of adjoining squares that are crowded with flagged points."""
    shape, spacing = np.array(image_shape(result)), np.array(pixel_spacing(result))
    masks = tally_flags(result).variable
    squares = np.clip(int(is_measured(result).sum()) / _POINTS_PER_SQUARE, 1, _MOST_SQUARES)
    side = max(_SIDE, np.sqrt((shape * spacing).prod() / squares))
    square = np.rint(side / spacing).clip(1, shape).astype(int)
    dims = image_dims(result)
    padding = {dim: (0, int(n)) for dim, n in zip(dims, -shape % square, strict=True)}
    window = dict(zip(dims, square.tolist(), strict=True))
    sums = masks.pad(padding, constant_values=False).coarsen(window, np.sum)
    points, flagged, *by_flag = sums.transpose("mask", *dims).values
    share = np.clip(_CONTRAST * flagged.sum() / max(points.sum(), 1), *_SHARES)
    crowded = (flagged >= share * points) & (flagged >= _LEAST_IN_SQUARE)
    labels = ndimage.label(crowded, np.ones((3, 3)))[0]
    counts, clusters = np.bincount(labels.ravel(), flagged.ravel())[1:], []
    for label in np.argsort(-counts, kind="stable")[:most]:
        if counts[label] < _LEAST_IN_CLUSTER:
            break
        inside = labels == label + 1
        start = np.argwhere(inside) * square
        stop = np.minimum(start + square, shape)
        row, column = np.average((start + stop - 1) / 2, axis=0, weights=flagged[inside])
        clusters.append(
            Cluster(
                count=int(counts[label]),
                centre=(round(row), round(column)),
                size=(stop.max(axis=0) - start.min(axis=0)) * spacing,
                commonest=list(Flag)[np.argmax([x[inside].sum() for x in by_flag])],
            )
        )
    return clusters
