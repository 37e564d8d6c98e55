"""What NISAR's and ARIA's GUNW products share: a geocoded HDF5 file for each pair."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import distance_transform_edt

from cubesar._errors import CubesarError
from cubesar._io.formats.hdf import Hdf, open_hdf
from cubesar._io.formats.layers import Computed, Layer, Shape, lazy_image
from cubesar._io.formats.map_alignment import Extent, Raster
from cubesar._io.formats.names import DatePair, listed
from cubesar._io.formats.optional import optional_layer
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs.baseline_signs import isce_sign
from cubesar._io.readers.pairs.baselines import with_baselines
from cubesar._io.readers.pairs.map_pairs import PairGrid, stack_rasters
from cubesar._radar.range_doppler import side_of

# Two versions of a frame share nearly all their ground, and neighbouring frames well under half.
_SAME_FRAME = 0.8
# ARIA fills its cubes with this where the orbit does not reach, and declares zero.
_UNDECLARED_FILL = -9999


@dataclass(frozen=True)
class Product:
    """One pair, with the reference first. Of two of one frame, the later ``version`` is taken."""

    path: Path
    pair: DatePair
    version: str
    track: str
    look_side: str
    wavelength: float
    extent: Extent
    layers: dict[str, Layer]
    notes: list[str]


@dataclass(frozen=True)
class Plane:
    """One height of a cube of geometry."""

    values: np.ndarray
    extent: Extent
    path: Path

    @classmethod
    def read(cls, file: Hdf, name: str, heights: np.ndarray, extent: Extent) -> "Plane":
        """The level nearest the ellipsoid, whose gaps take the nearest value.

        The products hold no DEM. A kilometre of height changes an angle by 0.04°, and a range or a
        baseline by about 0.1 %.
        """
        dataset = file[name]
        if dataset.shape[1:] != extent.shape:
            raise CubesarError(f"'{name}' in {file.path} has not the shape of its coordinates.")
        # NISAR's baselines may have the lowest and the highest level only.
        level = np.abs(heights).argmin() if len(dataset) == len(heights) else 0
        values = _without_fill(_fill_value(dataset), dataset[level])
        if (is_gap := ~np.isfinite(values) | (values == _UNDECLARED_FILL)).all():
            raise CubesarError(f"'{name}' in {file.path} is empty.")
        nearest = distance_transform_edt(is_gap, return_distances=False, return_indices=True)
        return cls(values[tuple(nearest)].astype(float), extent, file.path)

    def on(self, extent: Extent) -> Layer:
        """Interpolated to the pixels of the pairs."""
        return self.extent.interpolate(_Held(self.values), extent, self.path)


@dataclass(frozen=True)
class _Held:
    values: np.ndarray

    @property
    def shape(self) -> Shape:
        return self.values.shape[0], self.values.shape[1]

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        return self.values[rows, columns]


# Reads a product's ``incidence``, ``heading``, ``slant_range`` or ``bperp`` on a grid.
Geometry = Callable[[Hdf, str, Extent], Layer]


def find_files(path: Path, pattern: str) -> list[Path]:
    """The path itself, or the files in it, in ARIA-tools' ``products`` or in their own folders."""
    if path.is_file():
        return [path] if path.match(pattern) else []
    folders = ("", "products/", f"{pattern.rpartition('.')[0]}/")
    return sorted(file for folder in folders for file in path.glob(folder + pattern))


def images(file: Hdf, group: str, names: dict[str, str]) -> dict[str, Layer]:
    """The ``phase``, and those of the ``coherence`` and ``components`` that are there."""
    paths = {kind: f"{group}/{name}" for kind, name in names.items()}
    return {
        kind: Computed(partial(_without_fill, _fill_value(file[name])), (file.layer(name),))
        for kind, name in paths.items()
        if kind == "phase" or name in file
    }


def _fill_value(dataset: object) -> float:
    return float(np.ravel(getattr(dataset, "attrs", {}).get("_FillValue", np.nan))[0])


def _without_fill(fill: float, values: np.ndarray) -> np.ndarray:
    return np.where(values == fill, np.float32("nan"), values)


def stack_products(
    found: Iterable[Product], geometry: Geometry, options: OpenOptions
) -> xr.Dataset:
    """The pairs on the ground that they share, with the angles and ranges of the first."""
    products, notes = _one_for_each_pair(found, options)
    by_path = {product.path: product for product in products}
    first = products[0]

    def files(kind: str) -> dict[DatePair, Path]:
        return {product.pair: product.path for product in products if kind in product.layers}

    def inspect(path: Path, kind: str) -> Raster:
        own = by_path[path]
        if own.layers[kind].shape != own.extent.shape:
            raise CubesarError(f"The {kind} in {path} has not the shape of its coordinates.")
        return Raster(path, own.layers[kind], own.extent, "float32", {})

    kinds = map(files, ("phase", "coherence", "components"))
    cube, grid = stack_rasters(next(kinds), next(kinds), next(kinds), options.tile, inspect=inspect)
    grid.notes.extend(notes + [note for product in products for note in product.notes][:1])
    grid.notes.append("The products' layers of ionosphere, troposphere and tides are not applied.")
    for name in ("incidence", "heading", "slant_range"):
        with optional_layer(grid.notes, f"the {name.replace('_', ' ')}"):
            cube[name] = grid.dims, lazy_image(_layer(geometry, first, name, grid), "f4", grid.tile)
    bperp, refusals = np.full(len(products), np.nan), list[str]()
    centre = [slice(size // 2, size // 2 + 1) for size in grid.shape]
    for index, product in enumerate(products):
        with optional_layer(refusals, "a baseline"):
            bperp[index] = _layer(geometry, product, "bperp", grid).read(*centre).item()
    grid.notes.extend(refusals[:1])
    cube = with_baselines(cube, isce_sign(side_of(first.look_side)).factor * bperp)
    return cube.assign_attrs(wavelength=first.wavelength, look_side=first.look_side)


def _layer(geometry: Geometry, product: Product, name: str, grid: PairGrid) -> Layer:
    with open_hdf(product.path) as file:
        return geometry(file, name, grid.extent or product.extent)


def _one_for_each_pair(
    found: Iterable[Product], options: OpenOptions
) -> tuple[list[Product], list[str]]:
    versions: dict[DatePair, list[Product]] = defaultdict(list)
    for product in sorted(found, key=lambda product: product.version, reverse=True):
        versions[product.pair].append(product)
    kept = list(options.keep(versions).values())
    first = kept[0][0]
    for latest, *older in kept:
        for product in (latest, *older):
            # 0.1 % of the wavelength is 0.1 % of the motion. NISAR's modes differ by more.
            if (product.track, product.look_side) != (first.track, first.look_side) or (
                abs(product.wavelength / first.wavelength - 1) > 1e-3
            ):
                raise CubesarError(
                    f"{product.path} and {first.path.name} differ in track, polarization, look "
                    "side or wavelength. Give each kind a folder of its own."
                )
            if _shared_share(latest.extent, product.extent) < _SAME_FRAME:
                raise CubesarError(
                    f"{product.path} and {latest.path.name} are two frames of one pair, and frames "
                    "are not joined. Give each frame a folder of its own."
                )
    older_names = listed(product.path.name for own in kept for product in own[1:])
    note = f"Left out, as a later version of the pair is there: {older_names}."
    return [own[0] for own in kept], [note] if older_names else []


def _shared_share(one: Extent, other: Extent) -> float:
    """The area that two grids share, as a part of the smaller."""
    edges = np.sort(
        [[x.corner, np.add(x.corner, np.multiply(x.step, x.shape))] for x in (one, other)], axis=1
    )
    shared = (edges[:, 1].min(axis=0) - edges[:, 0].max(axis=0)).clip(0).prod()
    return float(shared / np.diff(edges, axis=1).prod(axis=2).min()) if one.crs == other.crs else 0
