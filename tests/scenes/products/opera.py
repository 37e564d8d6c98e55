"""OPERA's CSLC and its static layers."""

import h5py
import numpy as np

from tests.scenes.hillside import DAYS, EPSG, NAMES, SECONDS, WAVELENGTH

OPERA = "OPERA_L2_CSLC-S1_T064-135518-IW2_{}T120000Z_{}T000000Z_S1A_VV_v1.1.h5"
PARAMETERS = "metadata/processing_information/parameters"


def write(path, datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)


def write_opera(folder, hill):
    grid = {"data/x_coordinates": hill.x, "data/y_coordinates": hill.y, "data/projection": EPSG}
    for date, name in enumerate(NAMES):
        vectors = {
            f"metadata/orbit/{part}_{axis}": values[:, n]
            for part, values in zip(("position", "velocity"), hill.vectors(date), strict=True)
            for n, axis in enumerate("xyz")
        }
        datasets = {
            "data/VV": hill.flat[date].astype("c8"),
            "identification/zero_doppler_start_time": f"{DAYS[date]} 12:00:00.000000",
            "metadata/orbit/time": 2 * 86400 + SECONDS,
            "metadata/orbit/reference_epoch": f"{DAYS[date] - 2} 12:00:00.000000",
            "metadata/processing_information/input_burst_metadata/wavelength": WAVELENGTH,
            f"{PARAMETERS}/topographic_flattening_applied": True,
        }
        write(folder / OPERA.format(name, 20240101), datasets | grid | vectors)
    shadow = np.zeros(hill.height.shape, "i1")
    shadow[0, :2] = 1, 127
    static = {
        "z": hill.height,
        "los_east": hill.east,
        "los_north": hill.north,
        "layover_shadow_mask": shadow,
    }
    name = "OPERA_L2_CSLC-S1-STATIC_T064-135518-IW2_20140403_S1A_v1.0.h5"
    write(folder / name, grid | {f"data/{key}": values for key, values in static.items()})
    return folder
