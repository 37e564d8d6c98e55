"""The pairs of `each_pair` as MintPy's load_data.py leaves them."""

import h5py
import numpy as np

from tests.scenes.products.pairs import INCIDENCE, RANGE, SHAPE, WAVELENGTH, each_pair

FIRST, SECOND, PHASE, BPERP = map(np.array, zip(*each_pair(), strict=True))
DATES = np.column_stack([FIRST, SECOND])
UTM = {"Y_FIRST": 3.7e6, "X_FIRST": 4e5, "Y_STEP": -80, "X_STEP": 80, "X_UNIT": "meters"}
MAP = UTM | {"EPSG": 32612}
RADAR = {
    "STARTING_RANGE": RANGE - 1000,
    "RANGE_PIXEL_SIZE": 50,
    "AZIMUTH_PIXEL_SIZE": 80,
    "HEIGHT": 697_400,
    "EARTH_RADIUS": 6_371_000,
}


def write_h5(path, attributes, **datasets):
    with h5py.File(path, "w") as file:
        file.attrs.update({key: str(value) for key, value in attributes.items()})
        file.update(datasets)


def write_inputs(folder, attributes, geometry=(), **datasets):
    attributes = {"LENGTH": SHAPE[0], "WIDTH": SHAPE[1], "WAVELENGTH": WAVELENGTH} | attributes
    stack = {
        "date": DATES.astype("S8"),
        "bperp": BPERP.astype("f4"),
        "dropIfgram": np.ones(len(DATES), bool),
        "unwrapPhase": PHASE.astype("f4"),
        "coherence": np.full(PHASE.shape, 0.8, "f4"),
    }
    write_h5(folder / "ifgramStack.h5", attributes, **stack | datasets)
    layers = {"incidenceAngle": INCIDENCE, "slantRangeDistance": RANGE} | dict(geometry)
    write_h5(
        folder / ("geometryGeo.h5" if "Y_FIRST" in attributes else "geometryRadar.h5"),
        attributes,
        **{key: x if np.ndim(x) else np.full(SHAPE, x, "f4") for key, x in layers.items()},
    )
    return folder
