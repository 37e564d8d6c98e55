"""GAMMA's parameter and baseline files, which SNAP's export imitates."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.formats.header import Header, header_lines
from cubesar._io.formats.names import DatePair, files_by_pair
from cubesar._radar.ellipsoid import SPEED_OF_LIGHT
from cubesar._radar.orbit import Orbit

_BASELINES = (".base", ".baseline", "_base.par")


def writers(header: Path) -> set[str]:
    """Which of ``gamma`` and ``snap`` may have written the header of a resampled image.

    GAMMA starts with its name. SNAP's export does not, and gives the near range as the far one.
    """
    if any(line.startswith("Gamma") for line in header_lines(header)[:1]):
        return {"gamma"}
    text = Header.read(header).text
    near, far = (text.get(f"{side}_range_slc", "").split()[:1] for side in ("near", "far"))
    if far and far == near:
        return {"snap"}
    folder = header.absolute().parent
    if folder.name != "rslc" or not (folder.parent / "diff0").is_dir():
        return {"gamma"}
    return {"gamma", "snap"} if far else {"snap"}


def image_shape(image: Header) -> tuple[int, int]:
    """Lines and samples."""
    return image.count("azimuth_lines"), image.count("range_samples")


def look_side(image: Header) -> str:
    """``left`` or ``right``."""
    return "left" if image.number("azimuth_angle", 90) < 0 else "right"


def wavelength(image: Header) -> float:
    """Metres."""
    return SPEED_OF_LIGHT / image.positive("radar_frequency")


def sphere_angles(image: Header, slant_range: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Look and incidence angles in radians."""
    orbit, earth = map(image.positive, ("sar_to_earth_center", "earth_radius_below_sensor"))
    cos_look = (orbit**2 + slant_range**2 - earth**2) / (2 * orbit * slant_range)
    cos_incidence = (orbit**2 - earth**2 - slant_range**2) / (2 * earth * slant_range)
    if not ((cos_incidence > 0) & (cos_incidence < 1)).all():
        raise CubesarError(f"'near_range_slc' in {image.path} does not meet the Earth.")
    return np.arccos(cos_look), np.arccos(cos_incidence)


def radar_cube(image: Header, spacing: float | None = None) -> xr.Dataset:
    """A cube with an image's range, incidence and attributes. ``spacing`` overrides the range's."""
    spacing = spacing or image.positive("range_pixel_spacing")
    slant_range = image.positive("near_range_slc") + spacing * np.arange(image_shape(image)[1])
    _, incidence = sphere_angles(image, slant_range)
    return xr.Dataset(
        {"slant_range": ("range", slant_range), "incidence": ("range", np.degrees(incidence))},
        attrs={
            "wavelength": wavelength(image),
            "azimuth_spacing": image.positive("azimuth_pixel_spacing"),
            "range_spacing": float(spacing / np.sin(incidence.mean())),
            "look_side": look_side(image),
        },
    )


def orbit_of(image: Header, date: np.datetime64) -> Orbit:
    """The state vectors, whose times are seconds of the day."""
    numbers = range(1, image.count("number_of_state_vectors") + 1)
    position, velocity = (
        [image.numbers(f"state_vector_{part}_{number}", 3) for number in numbers]
        for part in ("position", "velocity")
    )
    seconds = image.positive("state_vector_interval") * np.arange(len(position))
    seconds += image.number("time_of_first_state_vector")
    return Orbit(date, seconds, position, velocity, image.path)


def baseline_files(files: Iterable[Path]) -> dict[DatePair, Path]:
    """Of these files, the baselines of each pair."""
    return files_by_pair(file for file in files if file.name.endswith(_BASELINES))


def perpendicular_baseline(baseline: Header, image: Header, slant_range: np.ndarray) -> np.ndarray:
    """Up-positive metres, at the scene's centre time."""
    key = "precision_baseline(TCN)"
    vector = baseline.numbers(key, 3) if key in baseline.text else []
    _, across, down = vector if any(vector) else baseline.numbers("initial_baseline(TCN)", 3)
    look, _ = sphere_angles(image, slant_range)
    return (-across if look_side(image) == "left" else across) * np.cos(look) - down * np.sin(look)
