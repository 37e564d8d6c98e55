"""NISAR's GUNW: an HDF5 file for each pair of one frame."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.hdf import Hdf, open_hdf
from cubesar._io.formats.layers import Computed, Layer
from cubesar._io.formats.map_alignment import Extent
from cubesar._io.formats.names import as_date, as_time
from cubesar._io.formats.optional import optional_layer
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs import gunw
from cubesar._io.readers.stacks.geocoded_slcs import best_polarization, require_flattened
from cubesar._radar.ellipsoid import SPEED_OF_LIGHT
from cubesar._radar.range_doppler import heading_of, side_of

NAME = "NISAR GUNW"
# A product's name ends in a counter, and that of the statistics beside it in _QA_STATS.
_FILES = "NISAR_L2_*_GUNW_*[0-9].h5"
_IMAGES = {
    "phase": "unwrappedPhase",
    "coherence": "coherenceMagnitude",
    "components": "connectedComponents",
}
_DAYS = re.compile(r"(\d{8})T\d{6}")
_RELEASE = re.compile(r"T\d{6}_[A-Z](\d{5}_.*)")
# ASF calls the products of earlier releases beta. Their masks are misaligned.
_FIRST_PROVISIONAL = "05023"


def detect(path: Path) -> bool:
    """Whether a path is such a product, or a folder of them."""
    return bool(gunw.find_files(path, _FILES))


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The pairs of frequency A. They have no heights."""
    products = []
    for name in gunw.find_files(path, _FILES):
        # By name first, so that a broken file can be excluded.
        days = [as_date(digits, name) for digits in _DAYS.findall(name.name)]
        if not days or options.keeps(days):
            with open_hdf(name) as file:
                products.append(_product(file, options))
    cube = gunw.stack_products(products, _geometry, options)
    if len({product.version < _FIRST_PROVISIONAL for product in products if product.version}) > 1:
        cube.attrs["notes"].append(
            f"Products from before the release {_FIRST_PROVISIONAL} are mixed with later ones, "
            "which were processed differently."
        )
    cube.attrs["notes"].append(
        "Positive phase is taken as range increase, as ISCE3 forms it. No real product has "
        "confirmed that, so check the sign on motion that you know."
    )
    return cube.assign_attrs(title=path.resolve().name)


def _band(file: Hdf) -> str:
    return "science/SSAR" if "science/SSAR" in file else "science/LSAR"


def _product(file: Hdf, options: OpenOptions) -> gunw.Product:
    about, root = f"{_band(file)}/identification", f"{_band(file)}/GUNW"
    group = f"{root}/grids/frequencyA/unwrappedInterferogram"
    parameters = f"{root}/metadata/processingInformation/parameters/unwrappedInterferogram"
    parts = ("ellipsoidal", "topographic")
    require_flattened(
        file, [f"{parameters}/frequencyA/{x}FlatteningApplied" for x in parts], options
    )
    polarization = best_polarization(file, group)
    layers, notes = gunw.images(file, f"{group}/{polarization}", _IMAGES), list[str]()
    if f"{group}/mask" in file:
        with optional_layer(notes, "the mask of water and invalid samples"):
            layers["phase"] = _masked(layers["phase"], file, f"{group}/mask")
    # Days, as one image may begin at slightly different times in its two pairs.
    first, second = (
        as_time(file.text(f"{about}/{role}ZeroDopplerStartTime")[:10], file.path)
        for role in ("reference", "secondary")
    )
    return gunw.Product(
        path=file.path,
        pair=(first, second),
        version=match[1] if (match := _RELEASE.search(file.path.stem)) else "",
        track=f"{file.text(f'{about}/trackNumber', '')} {polarization}",
        look_side=file.text(f"{about}/lookDirection").lower(),
        wavelength=SPEED_OF_LIGHT / float(file[f"{root}/grids/frequencyA/centerFrequency"][()]),
        extent=_extent(file, f"{group}/{polarization}"),
        layers=layers,
        notes=notes,
    )


def _extent(file: Hdf, group: str) -> Extent:
    y, x = (file[f"{group}/{axis}Coordinates"][:] for axis in "yx")
    return Extent.of_centres(y, x, int(file[f"{group}/projection"][()]))


def _masked(phase: Layer, file: Hdf, name: str) -> Layer:
    """Early products have a mask of the same name, whose numbers mean other things."""
    described = file.attributes(name).text.get("description", "").lower()
    if "subswath" not in described or file[name].shape != phase.shape:
        raise CubesarError(f"In {file.path} it is no mask of the subswaths of this image.")
    return Computed(_on_valid_land, (phase, file.layer(name)))


def _on_valid_land(phase: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The low byte's decimal digits are 1 for water, and each image's subswath or else 0."""
    code = mask.astype(np.int64) & 0xFF
    return np.where((code < 100) & (code // 10 > 0) & (code % 10 > 0), phase, np.float32("nan"))


def _geometry(file: Hdf, name: str, extent: Extent) -> Layer:
    group = f"{_band(file)}/GUNW/metadata/radarGrid"

    def plane(key: str) -> Layer:
        heights = file[f"{group}/heightAboveEllipsoid"][:]
        return gunw.Plane.read(file, f"{group}/{key}", heights, _extent(file, group)).on(extent)

    if name == "heading":
        side = side_of(file.text(f"{_band(file)}/identification/lookDirection"))
        vector = plane("losUnitVectorX"), plane("losUnitVectorY")
        return Computed(partial(heading_of, side=side), vector)
    if name == "slant_range":
        # The shorter name is that of early products.
        is_named = f"{group}/referenceSlantRange" in file
        return plane("referenceSlantRange" if is_named else "slantRange")
    return plane("incidenceAngle" if name == "incidence" else "perpendicularBaseline")
