"""The codes of a result. Stored results hold their values, so none may ever change."""

from enum import IntEnum, IntFlag


class Flag(IntFlag):
    """Why a point is doubtful."""

    POSSIBLE_CYCLE_ERROR = 1
    RIVAL_PEAK = 2
    LONE_OUTLIER = 4
    WEAK_TIE = 8
    MOTION_IN_SCREENS = 16
    FADING_SIGNAL = 32


class Kind(IntEnum):
    """What a pixel's measurement is of."""

    NONE = 0
    POINT = 1
    DISTRIBUTED = 2
