"""One file of NISAR's format in radar coordinates: raw echoes (L0B), or a focused image (RSLC)."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.hdf import Hdf, open_hdf
from cubesar._io.formats.layers import Computed, join_parts, lazy_image, lazy_stack
from cubesar._io.options import OpenOptions
from cubesar._io.readers.stacks.flattening import RADAR
from cubesar._io.readers.stacks.geocoded_slcs import best_polarization
from cubesar._radar.ellipsoid import SPEED_OF_LIGHT, norm
from cubesar._radar.orbit import Orbit

NAME = "NISAR L0B or RSLC"
_KINDS = [f"science/{band}SAR/{kind}" for band in "LS" for kind in ("RRSD", "RSLC", "SLC")]
# Metres, which the files do not give. For other missions the beam is taken to fill the PRF.
_ANTENNAS = {"ALOS": 8.9, "NISAR": 12.0}
_PULSES = 2048


def detect(path: Path) -> bool:
    """Whether a path is such a file."""
    with suppress(CubesarError):
        if path.is_file() and path.suffix.lower() in (".h5", ".hdf5"):
            with open_hdf(path) as file:
                return any(kind in file for kind in _KINDS)
    return False


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """A raw cube, or a stack of one date with its own orbit. Both are of frequency A."""
    with open_hdf(path) as file:
        root = next(kind for kind in _KINDS if kind in file)
        is_raw, about = root.endswith("RRSD"), f"{root.rpartition('/')[0]}/identification"
        orbit = file.orbit(f"{root}/{'lowRateTelemetry' if is_raw else 'metadata'}/orbit")
        cube = (
            _raw(file, root, orbit, file.text(f"{about}/missionId", ""))
            if is_raw
            else _image(file, root, options)
        )
        cube.attrs |= {"title": path.name, "look_side": file.text(f"{about}/lookDirection").lower()}
    dims = ("orbit_time", "axis")
    cube = cube.assign(
        orbit_position=(dims, orbit.states[0]), orbit_velocity=(dims, orbit.states[1])
    )
    return cube.assign_coords(orbit_time=_dates(orbit.epoch, orbit.seconds))


def _dates(epoch: np.datetime64, seconds: np.ndarray) -> np.ndarray:
    return epoch + np.rint(seconds * 1e9).astype("m8[ns]")


def _raw(file: Hdf, root: str, orbit: Orbit, mission: str) -> xr.Dataset:
    swath = f"{root}/swaths/frequencyA"
    side = next((x for x in "HV" if f"{swath}/tx{x}/rx{x}" in file), "H")
    sent, received = f"{swath}/tx{side}", f"{swath}/tx{side}/rx{side}"
    ranges, seconds = file[f"{sent}/slantRange"][:], file[f"{sent}/UTCtime"][:]
    layer = file.layer(f"{received}/{side}{side}")
    if file[layer.name].dtype.names and file[layer.name].dtype[0].kind == "u":
        layer = Computed(partial(_decoded, file[f"{received}/BFPQLUT"][:]), (layer,))  # type: ignore[assignment]
    speed = float(norm(orbit.states[1]).mean())
    # The sensor moves on while a pulse travels. Halfway, its range is the mean of both ways.
    seconds = seconds + ranges.mean() / SPEED_OF_LIGHT
    return xr.Dataset(
        {"echo": (("pulse", "sample"), lazy_image(layer, "c8", (_PULSES, ranges.size)))},
        {"pulse_time": ("pulse", _dates(file.epoch(f"{sent}/UTCtime"), seconds))},
        {
            "wavelength": SPEED_OF_LIGHT / float(file[f"{sent}/centerFrequency"][()]),
            "sampling_rate": SPEED_OF_LIGHT / (2 * float(file[f"{sent}/slantRangeSpacing"][()])),
            "chirp_rate": float(file[f"{sent}/chirpSlope"][()]),
            "pulse_duration": float(file[f"{sent}/chirpDuration"][()]),
            "near_range": float(ranges[0]),
            "antenna_length": _ANTENNAS.get(mission, 2 * speed * float(np.diff(seconds).mean())),
        },
    )


def _decoded(table: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return join_parts(table[codes.real.astype(np.uint16)], table[codes.imag.astype(np.uint16)])


def _image(file: Hdf, root: str, options: OpenOptions) -> xr.Dataset:
    swath, times = f"{root}/swaths/frequencyA", f"{root}/swaths/zeroDopplerTime"
    rows = _dates(file.epoch(times), file[times][:])
    image = lazy_stack(
        [file.layer(f"{swath}/{best_polarization(file, swath)}")], "c8", options.tile
    )
    return xr.Dataset(
        {
            "slc": (("time", *RADAR), image),
            "slant_range": ("range", file[f"{swath}/slantRange"][:]),
        },
        {"time": rows[:1], "azimuth_time": ("azimuth", rows)},
        {
            "wavelength": SPEED_OF_LIGHT / float(file[f"{swath}/processedCenterFrequency"][()]),
            "azimuth_spacing": float(file[f"{swath}/sceneCenterAlongTrackSpacing"][()]),
            "range_spacing": float(file[f"{swath}/sceneCenterGroundRangeSpacing"][()]),
            "notes": ["An RSLC is neither coregistered nor flattened, so it cannot join a stack."],
        },
    )
