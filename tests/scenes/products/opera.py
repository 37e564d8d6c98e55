"""OPERA's CSLC and its static layers."""

import h5py
import numpy as np

from tests.scenes.hillside import DAYS, EPSG, NAMES, SECONDS, WAVELENGTH

OPERA = "OPERA_L2_CSLC-S1_T064-135518-IW2_{}T120000Z_{}T000000Z_S1A_VV_v1.1.h5"
BURST = "T064-135518-IW2"
PARAMETERS = "metadata/processing_information/parameters"


def write(path, datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)


def write_opera(
    folder, hill, burst=BURST, part=np.s_[:, :], *, images=None, dates=range(22), is_inside=True
):
    """A burst on a part of the hill. Where ``is_inside`` is false, its grid has no data."""
    is_inside = np.broadcast_to(is_inside, hill.height.shape)[part]
    grid = {
        "data/x_coordinates": hill.x[part[1]],
        "data/y_coordinates": hill.y[part[0]],
        "data/projection": EPSG,
    }

    def stored(values, dtype, fill=np.nan):
        return np.where(is_inside, values[part], fill).astype(dtype)

    for date in dates:
        vectors = {
            f"metadata/orbit/{kind}_{axis}": values[:, n]
            for kind, values in zip(("position", "velocity"), hill.vectors(date), strict=True)
            for n, axis in enumerate("xyz")
        }
        start = f"{DAYS[date]} 12:00:0{int(burst[5:11]) % 3 * 3}.000000"
        datasets = {
            "data/VV": stored((hill.flat if images is None else images)[date], "c8"),
            "identification/zero_doppler_start_time": start,
            "metadata/orbit/time": 2 * 86400 + SECONDS,
            "metadata/orbit/reference_epoch": f"{DAYS[date] - 2} 12:00:00.000000",
            "metadata/processing_information/input_burst_metadata/wavelength": WAVELENGTH,
            f"{PARAMETERS}/topographic_flattening_applied": True,
        }
        name = OPERA.format(NAMES[date], 20240101).replace(BURST, burst)
        write(folder / name, datasets | grid | vectors)
    shadow = np.zeros(hill.height.shape, "i1")
    shadow[0, :2] = 1, 127
    static = {
        "data/z": stored(hill.height, "f4"),
        "data/los_east": stored(hill.east, "f4", 0),
        "data/los_north": stored(hill.north, "f4", 0),
        "data/layover_shadow_mask": stored(shadow, "i1", 127),
    }
    write(folder / f"OPERA_L2_CSLC-S1-STATIC_{burst}_20140403_S1A_v1.0.h5", grid | static)
    return folder
