"""GAMMA's coregistered images and baseline files."""

import numpy as np

from tests.scenes.hillside import (
    INTERVAL,
    NAMES,
    NEAR,
    NOON,
    REFERENCE,
    SECONDS,
    SPACING,
    WAVELENGTH,
)
from tests.scenes.orbits import length

MASTER = NAMES[REFERENCE]


def parameters(hill, date, kind="FCOMPLEX", looks=1):
    position, velocity = hill.vectors(date)
    lines = {
        "Gamma Interferometric SAR Processor (ISP) - Image Parameter File\n\ntitle": "hill",
        "start_time": f"{NOON} s",
        "azimuth_line_time": INTERVAL * looks,
        "range_samples": 50 // looks,
        "azimuth_lines": 40 // looks,
        "range_looks": looks,
        "azimuth_looks": looks,
        "image_format": kind,
        "heading": 347.5,
        "range_pixel_spacing": SPACING * looks,
        "azimuth_pixel_spacing": 27 * looks,
        "near_range_slc": NEAR,
        "azimuth_angle": 90 * hill.side,
        "radar_frequency": 299_792_458 / WAVELENGTH,
        "sar_to_earth_center": length(position[3]),
        "earth_radius_below_sensor": length(hill.ground[20, 25]),
        "number_of_state_vectors": len(SECONDS),
        "time_of_first_state_vector": NOON + SECONDS[0],
        "state_vector_interval": 10,
    }
    for n in range(len(SECONDS)):
        lines[f"state_vector_position_{n + 1}"] = "{:.4f} {:.4f} {:.4f} m m m".format(*position[n])
        lines[f"state_vector_velocity_{n + 1}"] = "{:.5f} {:.5f} {:.5f}".format(*velocity[n])
    return "".join(f"{key}:   {value}\n" for key, value in lines.items())


def write_images(folder, hill, images, kind="FCOMPLEX"):
    (folder / "rslc").mkdir()
    for date, (name, image) in enumerate(zip(NAMES, images, strict=True)):
        parts = np.stack([image.real, image.imag], axis=-1)
        parts = parts.astype(">f4") if kind == "FCOMPLEX" else parts.round().astype(">i2")
        parts.tofile(folder / f"rslc/{name}.rslc")
        (folder / f"rslc/{name}.rslc.par").write_text(parameters(hill, date, kind))


def write_baselines(folder, hill):
    """Along the track, to the right, and down."""
    orbit = hill.orbits[REFERENCE]
    down = -orbit.position(0.0) / length(orbit.position(0.0))
    right = np.cross(down, orbit.velocity(0.0)) / length(orbit.velocity(0.0))
    for name, shift in zip(NAMES, hill.shifts, strict=True):
        (folder / f"{MASTER}_{name}.base").write_text(
            f"initial_baseline(TCN): 0 {shift @ right} {shift @ down} m m m\n"
            "precision_baseline(TCN): 0 0 0 m m m\n"
        )
