"""SNAP's coregistered images or single-reference interferograms, as BEAM-DIMAP or ZNAP."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.blanks import processor_heights
from cubesar._io.formats.layers import (
    Computed,
    Constant,
    Layer,
    Shape,
    join_parts,
    lazy_image,
    lazy_windows,
    read_layers,
    zero_is_nan,
)
from cubesar._io.formats.names import as_time, day
from cubesar._io.formats.optional import optional_layer
from cubesar._io.formats.snap_products import SUFFIXES, Node, Product, read_product
from cubesar._io.options import OpenOptions
from cubesar._io.readers.stacks.flattening import BASELINES, RADAR, ViewingGeometry
from cubesar._radar.ellipsoid import SPEED_OF_LIGHT
from cubesar._radar.orbit import Orbit
from cubesar._radar.range_doppler import side_of

NAME = "SNAP BEAM-DIMAP or ZNAP"
_DATE = r"\d\d[A-Za-z]{3}\d{4}"
_GEOMETRY = {
    "height": r"elevation(_.*)?",
    "latitude": r"orthorectifiedLat|lat_band|latitude_.*",
    "longitude": r"orthorectifiedLon|lon_band|longitude_.*",
}


@dataclass(frozen=True)
class _Image:
    """The real and imaginary bands of a date, and the product that holds them."""

    product: Product
    name: str
    is_pair: bool

    @property
    def parts(self) -> list[Callable[[], Layer] | None]:
        return [self.product.bands.get(part + self.name[1:]) for part in "iq"]

    def layer(self) -> Layer:
        values = Computed(join_parts, tuple(part() for part in self.parts if part))
        # The interferogram is reference × conj(secondary).
        return Computed(np.conj, (values,)) if self.is_pair else values


def detect(path: Path) -> bool:
    """Whether a path is a product, or a folder of products."""
    return bool(_paths(path))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The stack. What SNAP has left of the geometric phase is removed here."""
    products = [read_product(file) for file in _paths(path)]
    main = products[0].metadata.child("Abstracted_Metadata")
    reference = _date(main)
    _check(products, reference)
    found = _images(products, reference, path)
    notes: list[str] = []
    if gone := [day(date) for date, image in found.items() if not all(image.parts)]:
        notes.append(f"The bands of {', '.join(gone)} are missing, so these dates are left out.")
    found = {date: image for date, image in found.items() if all(image.parts)}
    if not found:
        raise CubesarError(f"The files of the complex bands of {path} are missing.")
    sample = next(iter(found.values()))
    shape = sample.layer().shape
    chosen = options.keep({reference: None} | found if sample.is_pair else dict(found))
    images = [image.layer() if image else Constant(1, shape) for image in chosen.values()]
    geometry = _geometry(products, shape, notes)
    if odd := [x.shape for x in images if x.shape != shape]:
        raise CubesarError(f"The bands of {path} differ in size: {shape} and {odd[0]}.")

    viewing = _viewing_geometry(main, shape)
    wavelength = SPEED_OF_LIGHT / (1e6 * main.positive("radar_frequency"))

    def orbits() -> list[Orbit]:
        return _orbits(products, list(chosen)) if len(chosen) > 1 else [viewing.orbit]

    stack = xr.Dataset(
        coords={"time": list(chosen)},
        attrs={"title": path.resolve().name, "wavelength": wavelength}
        | {"look_side": "left" if viewing.side < 0 else "right"}
        | viewing.spacings(),
    )
    removed = _removed(sample, options.flattened, notes)
    read: Callable[[slice, slice], np.ndarray] = partial(read_layers, tuple(images), "c8")
    if removed != "all":
        if "height" not in geometry:
            raise CubesarError(
                f"{path} keeps its topographic phase, and has no heights to remove it by. In SNAP, "
                "run AddElevation, or Interferogram with topography subtracted. If it is flat, "
                "give --flattened." + "".join(f" {note}" for note in notes)
            )
        read = viewing.flattened(
            images, orbits(), geometry["height"], wavelength, removed == "ellipsoid"
        )
        stack.attrs["flattened_by"] = "orbits and heights"
    if sample.is_pair and reference in chosen and len(chosen) > 1:
        read = partial(_with_reference, read, list(chosen).index(reference))
    stack["slc"] = ("time", *RADAR), lazy_windows(read, (len(images), *shape), "c8", options.tile)
    with optional_layer(notes, BASELINES):
        stack["bperp"] = viewing.baselines(orbits())
    height = geometry.get("height") or Constant(main.number("avg_scene_height", 0), shape)
    stack = stack.assign(viewing.variables(height, options.tile))
    for name, layer in geometry.items():
        stack[name] = RADAR, lazy_image(layer, "f4" if name == "height" else "f8", options.tile)
    return stack.assign_attrs(notes=notes)


def _paths(path: Path) -> list[Path]:
    if path.name.endswith(SUFFIXES):
        return [path]
    return sorted(file for file in path.glob("[!.]*") if file.name.endswith(SUFFIXES))


def _date(metadata: Node) -> np.datetime64:
    return as_time(metadata.word("first_line_time"), metadata.path).astype("M8[D]").astype("M8[ns]")


def _history(product: Product) -> dict[str, dict[str, str]]:
    """The parameters of each operator that has made the product."""
    return {
        node.text.get("operator", ""): {
            key: value
            for x in node.children
            if x.name == "parameters"
            for key, value in x.text.items()
        }
        for node in product.metadata.below("Processing_Graph")
    }


def _check(products: list[Product], reference: np.datetime64) -> None:
    for product in products:
        main, history = product.metadata.child("Abstracted_Metadata"), _history(product)
        if _date(main) != reference:
            raise CubesarError(
                f"{main.path} lies on the grid of {day(_date(main))}, and others on that of "
                f"{day(reference)}. Coregister all dates to one."
            )
        if main.number("is_terrain_corrected", 0) or main.number("srgr_flag", 0):
            raise CubesarError(
                f"{main.path} is not in slant range. Use the product before geocoding."
            )
        is_tops = main.text.get("ACQUISITION_MODE") in ("IW", "EW")
        if is_tops and history and "TOPSAR-Deburst" not in history:
            raise CubesarError(f"{main.path} is still in bursts. Run TOPSAR-Deburst on it.")


def _images(
    products: list[Product], reference: np.datetime64, path: Path
) -> dict[np.datetime64, _Image]:
    """Interferograms if there are any, and else images; co-polarised if there is a choice."""
    images = [
        _Image(product, name, bool(match[1]))
        for product in products
        for name in product.bands
        if (match := re.fullmatch(rf"i_(?:.*?_)?({_DATE}_)?{_DATE}", name))
    ]
    if not images:
        raise CubesarError(
            f"{path} has no coregistered complex bands, such as i_VV_slv1_03Jan2019."
        )
    images = [image for image in images if image.is_pair] or images
    copolar = ([image for image in images if f"_{pol}_" in image.name] for pol in ("VV", "HH"))
    found: dict[np.datetime64, _Image] = {}
    for image in next(filter(None, copolar), images):
        source = image.product.metadata.path
        *first, date = (as_time(text, source) for text in re.findall(_DATE, image.name))
        if first and first[0] != reference:
            raise CubesarError(
                f"The band {image.name} of {source} is not a pair with the reference."
            )
        if found.setdefault(date, image) is not image and date != reference:
            raise CubesarError(
                f"The date {day(date)} is there twice: in {source}, as {image.name}."
            )
    return found


def _geometry(products: list[Product], shape: Shape, notes: list[str]) -> dict[str, Layer]:
    layers: dict[str, Layer] = {}
    for name, pattern in _GEOMETRY.items():
        bands = (x for product in products for x in product.bands.items())
        if band := next((band for own, band in bands if band and re.fullmatch(pattern, own)), None):
            with optional_layer(notes, name):
                if (layer := band()).shape != shape:
                    raise CubesarError(f"It has {layer.shape} pixels, and the images {shape}.")
                known = processor_heights if name == "height" else zero_is_nan
                layers[name] = Computed(known, (layer,))
    return layers


def _orbit(metadata: Node) -> Orbit:
    vectors = metadata.child("Orbit_State_Vectors").children
    position, velocity = (
        [[vector.number(f"{axis}_{part}") for axis in "xyz"] for vector in vectors]
        for part in ("pos", "vel")
    )
    times = [as_time(vector.word("time"), metadata.path) for vector in vectors]
    return Orbit.at_times(times, position, velocity, metadata.path)


def _orbits(products: list[Product], dates: list[np.datetime64]) -> list[Orbit]:
    nodes = [products[0].metadata.child("Abstracted_Metadata")]
    nodes += [x for p in products for x in p.metadata.below("Slave_Metadata", "Secondary_Metadata")]
    by_date = {_date(node): node for node in nodes[::-1] if "first_line_time" in node.text}
    if lacking := [date for date in dates if date not in by_date]:
        raise CubesarError(f"{nodes[0].path} has no orbit for {day(lacking[0])}.")
    return [_orbit(by_date[date]) for date in dates]


def _viewing_geometry(main: Node, shape: tuple[int, int]) -> ViewingGeometry:
    orbit = _orbit(main)
    start = float(orbit.since_epoch(as_time(main.word("first_line_time"), main.path)))
    first = start, main.positive("slant_range_to_first_pixel")
    step = main.positive("line_time_interval"), main.positive("range_spacing")
    return ViewingGeometry.of_radar(
        orbit, side_of(main.word("antenna_pointing")), shape, first, step
    )


def _removed(image: _Image, flattened: bool | None, notes: list[str]) -> str:
    """How much geometric phase is gone already: ``none``, the ``ellipsoid``'s, or ``all``."""
    history = _history(image.product)
    if flattened:
        return "all"
    if image.is_pair:
        settings = history.get("Interferogram", {})
        if settings.get("subtractFlatEarthPhase", "true") != "true":
            return "none"
        has_terrain = "TopoPhaseRemoval" not in history
        return (
            "ellipsoid"
            if has_terrain and settings.get("subtractTopographicPhase") != "true"
            else "all"
        )
    if flattened is None and {"BandMaths", "Interferogram"} <= set(history):
        notes.append(
            "These images went through BandMaths and Interferogram, so they are taken as "
            "flattened, which is unconfirmed. If they show fringes, give --not-flattened."
        )
        return "all"
    return "none"


def _with_reference(
    read: Callable[[slice, slice], np.ndarray], reference: int, rows: slice, columns: slice
) -> np.ndarray:
    """Interferograms lack the reference's own amplitude. The mean of the others stands in."""
    block = read(rows, columns)
    block[reference] = 0
    amplitude = np.nan_to_num(np.abs(block))
    block[reference] = amplitude.sum(axis=0) / np.count_nonzero(amplitude, axis=0).clip(1)
    return block
