"""The sign that each processor gives its perpendicular baselines.

A baseline is up-positive if it is positive for a second orbit above the first one's line of sight.
The wrong sign mirrors every DEM error, and nothing in the data shows it.
"""

from typing import NamedTuple


class Sign(NamedTuple):
    """The ``factor`` that makes baselines up-positive, and whether it is known or only taken."""

    factor: int
    is_sure: bool

    def notes(self, whose: str) -> list[str]:
        """What a user must be told."""
        if self.is_sure:
            return []
        return [
            f"The baselines of {whose} are taken as {'up' if self.factor > 0 else 'down'}-positive,"
            " which is unconfirmed. If DEM errors come out mirrored, give --flip-baselines."
        ]


UNKNOWN = Sign(1, False)


def isce_sign(side: int) -> Sign:
    """Of topsApp, topsStack, alosStack and ISCE3, for a ``side`` of 1 (right) or -1 (left).

    They take the sign of (line of sight × baseline) · velocity, which is down for a radar that
    looks right, and up for one that looks left.
    """
    return Sign(-side, True)


def stripmap_sign(side: int) -> Sign:
    """Of stripmapStack's text files, whose formula has been followed for a right look only."""
    return Sign(1, side > 0)


def hyp3_sign(unwrapping: str | None) -> Sign:
    """By the unwrapper, which tells HyP3's ISCE products from its GAMMA products.

    GAMMA's own tables are up-positive, but HyP3 copies a line of base_init's log, and for the one
    pair that ASF has compared, that had ISCE's sign.
    """
    return isce_sign(1) if unwrapping == "snaphu_mcf" else UNKNOWN


def mintpy_sign(processor: str, attributes: dict[str, str], side: int) -> Sign:
    """MintPy and MiaplPy keep the sign of the processor that they were loaded from."""
    if processor == "hyp3":
        return hyp3_sign(attributes.get("unwrap_method"))
    if processor == "nisar":
        return isce_sign(side)
    if processor == "gamma":
        # From base_perp, whose tables have been compared with orbits that look right.
        return Sign(1, side > 0)
    if processor != "isce":
        return UNKNOWN
    if attributes.get("beam_mode") == "SM":
        return stripmap_sign(side)
    # With no mode, Sentinel-1 is from ARIA, and any other satellite may be from stripmapStack.
    is_sentinel = attributes.get("PLATFORM", "").lower().startswith("sen")
    return Sign(isce_sign(side).factor, "beam_mode" in attributes or is_sentinel)
