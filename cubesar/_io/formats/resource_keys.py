"""The keys of ROI_PAC's resource files, which MintPy has inherited as attributes."""

import numpy as np

from cubesar._errors import CubesarError
from cubesar._io.formats.header import Header

# The mean radius in metres, which MintPy too takes if a file gives none.
EARTH_RADIUS = 6_371_000.0


def centre_incidence(header: Header) -> float:
    """Degrees in the middle column of a radar image, on a sphere."""
    near, across, height = map(header.positive, ("STARTING_RANGE", "RANGE_PIXEL_SIZE", "HEIGHT"))
    earth = header.number("EARTH_RADIUS", EARTH_RADIUS)
    distance = near + across * header.count("WIDTH") / 2
    cosine = ((earth + height) ** 2 - earth**2 - distance**2) / (2 * earth * distance)
    if not 0 < cosine < 1:
        raise CubesarError(f"'STARTING_RANGE' in {header.path} does not meet the Earth.")
    return float(np.degrees(np.arccos(cosine)))


def ground_spacings(header: Header, incidence: float, is_at_orbit: bool = True) -> dict[str, float]:
    """The attributes of a radar image, whose azimuth pixel may be measured along the orbit."""
    down = header.positive("AZIMUTH_PIXEL_SIZE")
    if is_at_orbit:
        earth = header.number("EARTH_RADIUS", EARTH_RADIUS)
        down *= earth / (earth + header.number("HEIGHT"))
    across = header.positive("RANGE_PIXEL_SIZE") / float(np.sin(np.radians(incidence)))
    return {"azimuth_spacing": down, "range_spacing": across}
