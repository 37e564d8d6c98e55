"""The pairs of `each_pair` as GUNW products, laid out as DockerizedTopsApp and ISCE3 do."""

import h5py
import numpy as np

from tests.scenes.products.pairs import (
    EARTH,
    HEADING,
    INCIDENCE,
    RANGE,
    SHAPE,
    WAVELENGTH,
    each_pair,
)

NISAR_IMAGES = "science/LSAR/GUNW/grids/frequencyA/unwrappedInterferogram"
NISAR_CUBES = "science/LSAR/GUNW/metadata/radarGrid"


def cube(value, levels, fill):
    """A coarse cube, which is unfilled in a corner that the orbit does not reach."""
    values = np.full((levels, 4, 5), value, "f4")
    values[:, :2, :2] = fill
    return values


def filled(group, name, values, fill, dtype="f4"):
    group[name] = np.broadcast_to(values, np.shape(values) or SHAPE).astype(dtype)
    group[name].attrs["_FillValue"] = np.array([fill], dtype)


def write_aria(folder, count=None, north=34.0, version="3_0_1", track="A-R-064"):
    """The reference is the later date, and the baseline has topsApp's sign."""
    orbit = abs(EARTH + RANGE * np.exp(1j * np.radians(INCIDENCE)))
    look = np.degrees(np.arcsin(EARTH * np.sin(np.radians(INCIDENCE)) / orbit))
    for first, second, phase, bperp in list(each_pair())[:count]:
        name = f"{track}-tops-{second}_{first}-015001-00118W_000{north:.0f}N-PP-6267-v{version}"
        with h5py.File(folder / f"S1-GUNW-{name}.nc", "w") as file:
            file["science/radarMetaData/wavelength"] = WAVELENGTH
            data = file.create_group("science/grids/data")
            data["latitude"] = north - np.arange(SHAPE[0]) / 1200
            data["longitude"] = -118 + np.arange(SHAPE[1]) / 1200
            filled(data, "unwrappedPhase", -phase, 0)
            filled(data, "coherence", 0.8, 0)
            filled(data, "connectedComponents", np.where(phase == 0, -1, 1), -1)
            geometry = file.create_group("science/grids/imagingGeometry")
            geometry["heightsMeta"] = [-1500.0, 0, 3000, 9000]
            geometry["latitudeMeta"] = north + 0.1 - 0.1 * np.arange(4)
            geometry["longitudeMeta"] = -118.1 + 0.1 * np.arange(5)
            for key, value in {
                "incidenceAngle": INCIDENCE,
                "lookAngle": look,
                # Looking right, the sensor lies to the left of the heading.
                "azimuthAngle": -180 - HEADING,
                # Turned once for the order of the dates, and once for being down-positive.
                "perpendicularBaseline": bperp,
            }.items():
                filled(geometry, key, cube(value, 4, -9999), 0)


def write_nisar(folder, count=None, side="Left", release="P05023"):
    """The baseline has the sign of (line of sight × baseline) · velocity."""
    bearing = np.radians(HEADING + (90 if side == "Left" else -90))
    for first, second, phase, bperp in list(each_pair())[:count]:
        times = "_".join(f"{day}T1351{s}" for day in (first, second) for s in (10, 45))
        name = f"NISAR_L2_PR_GUNW_003_064_A_019_004_4000_SH_{times}_{release}_N_F_J_001"
        (folder / f"{name}_QA_STATS.h5").write_bytes(b"")
        with h5py.File(folder / f"{name}.h5", "w") as file:
            about = file.create_group("science/LSAR/identification")
            about["lookDirection"], about["trackNumber"] = np.bytes_(side), np.uint8(64)
            for role, day, part in (("reference", first, 1), ("secondary", second, 2)):
                time = f"{day[:4]}-{day[4:6]}-{day[6:]}T13:51:10.{part}00000000"
                about[f"{role}ZeroDopplerStartTime"] = np.bytes_(time)
            file["science/LSAR/GUNW/grids/frequencyA/centerFrequency"] = 299_792_458 / WAVELENGTH
            filled(images := file.create_group(NISAR_IMAGES), "mask", 12, 255, "u4")
            images["mask"].attrs["description"] = np.bytes_("water mask and a mask of subswaths")
            data, cubes = images.create_group("HH"), file.create_group(NISAR_CUBES)
            data["yCoordinates"] = 3.7e6 - 40 - 80 * np.arange(SHAPE[0])
            data["xCoordinates"] = 4e5 + 40 + 80 * np.arange(SHAPE[1])
            cubes["yCoordinates"] = 3.701e6 - 1500 * np.arange(4)
            cubes["xCoordinates"] = 3.99e5 + 1500 * np.arange(5)
            data["projection"] = cubes["projection"] = np.uint32(32612)
            filled(data, "unwrappedPhase", np.where(phase == 0, np.nan, phase), np.nan)
            filled(data, "coherenceMagnitude", 0.8, np.nan)
            filled(data, "connectedComponents", np.where(phase == 0, 65535, 1), 65535, "u2")
            cubes["heightAboveEllipsoid"] = np.arange(-500.0, 9001, 500)
            for key, value in {
                "incidenceAngle": INCIDENCE,
                "referenceSlantRange": RANGE,
                "losUnitVectorX": np.sin(np.radians(INCIDENCE)) * np.sin(bearing),
                "losUnitVectorY": np.sin(np.radians(INCIDENCE)) * np.cos(bearing),
            }.items():
                filled(cubes, key, cube(value, 20, np.nan), np.nan)
            signed = bperp if side == "Left" else -bperp
            filled(cubes, "perpendicularBaseline", cube(signed, 2, np.nan), np.nan)
