"""Places where a field, shaped (dates, rows, columns), holds more than weather would put there."""

import numpy as np
from scipy import ndimage

from cubesar._kernels.atmosphere.scales import smooth
from cubesar._kernels.core.grids import flat
from cubesar._kernels.core.phase import sum_dates

# An anomaly is found against the mean within the first of these widths, in cells, where turbulence
# is weak. It is outlined against the mean within the second. Empirical.
_CORE, _SURROUND = 2.0, 8.0
# A large anomaly makes its own date look stormy. So storms are measured within this width, where it
# shows least, and no date counts as more than so many times as rough as the usual one. Empirical.
_FINEST, _STORMIEST = 0.5, 3.0
# How far an anomaly must stand out, in deviations and in metres. Weather seldom repeats itself, so
# one that lasts two dates needs least. One date alone must beat a thunderstorm, except the first
# and the last, which may be all that shows of a step. Empirical.
_LASTING_DEVIATIONS, _END_DEVIATIONS, _SINGLE_DEVIATIONS = 5.0, 6.0, 10.0
_LASTING_SIZE, _END_SIZE, _SINGLE_SIZE = 0.002, 0.004, 0.02
# It must also be so many times the storms that the scene itself has, which grow with its size: the
# strongest of a date, at this quantile of the dates. Empirical.
_BEYOND_STORMS, _STORMY_QUANTILE = 2.0, 0.9
# The same for a jump between two dates, whose deviation holds the weather of both. If either date
# is skipped, these shares of the jump and of that limit must be left. Empirical.
_JUMP_DEVIATIONS, _LEFT_OF_JUMP, _LEFT_OF_LIMIT = 4.2, 0.67, 0.85
# An episode's flanks reach so many dates further, while they stand out this much. Empirical.
_FLANK_DATES, _FLANK_DEVIATIONS = 3, 2.0
# An outline runs this many cells outside of where the anomaly falls to so many deviations, or to
# this share of its peak. Each round takes the surround from outside the last outline. Empirical.
_MARGIN, _OUTLINE_DEVIATIONS, _OUTLINE_SHARE, _ROUNDS = 2, 2.0, 0.1, 3
# A mean over less than about this share of a neighbourhood fades to zero. Empirical.
_LEAST_COVER = 0.02
# A place is restless if, over all dates, it varies this many times as much as the weather.
# Empirical.
_RESTLESS = 2.5
# Metres on one date, and RMS over all, that are worth a flag. Empirical.
_WORTH_A_FLAG, _RMS_WORTH_A_FLAG = 0.006, 0.003
# What a screen must hold within a cell to be doubtful, in deviations and in metres. Empirical.
_DETAIL_DEVIATIONS, _DETAIL_SIZE = 10.0, 0.01
# The lower quartile of a Gaussian's absolute value, in deviations.
_QUARTILE = 0.3186

_SAME_DATE = np.pad(ndimage.generate_binary_structure(2, 1)[None], ((1, 1), (0, 0), (0, 0)))


class Anomalies:
    """The anomalies of a field in radians. ``wavenumber`` is its radians per metre."""

    def __init__(self, field: np.ndarray, wavenumber: float) -> None:
        self._field, self._wavenumber = field, wavenumber
        self._core, self._local = (field - _smooth(field, width) for width in (_CORE, _SURROUND))
        rough = _deviation(field - _smooth(field, _FINEST))
        storm = (rough / np.median(rough)).clip(1, _STORMIEST)
        self._spread, self._local_spread = (
            np.median(_deviation(x)) * storm for x in (self._core, self._local)
        )

    def lasting(self) -> np.ndarray:
        """Where it stands out, with one sign, on two dates in a row."""
        size, product = abs(self._core), self._core[1:] * self._core[:-1]
        both = np.minimum(size[1:], size[:-1])
        # Storms meet by chance as often with opposite signs as with one, and motion does not.
        chance = np.sort((both * (product < 0)).max(axis=(1, 2)))[-2:].min()
        beyond = self._beyond(_LASTING_DEVIATIONS, _LASTING_SIZE)
        pairs = beyond[1:] & beyond[:-1] & (product > 0) & (both > _BEYOND_STORMS * chance)
        pairs = np.pad(pairs, ((1, 1), (0, 0), (0, 0)))
        return pairs[1:] | pairs[:-1]

    def single(self) -> np.ndarray:
        """Where it stands out far enough for one date alone."""
        size = abs(self._core)
        storms = np.quantile(size.max(axis=(1, 2)), _STORMY_QUANTILE, method="lower")
        found = self._beyond(_SINGLE_DEVIATIONS, _SINGLE_SIZE) & (size > _BEYOND_STORMS * storms)
        found[[0, -1]] = self._beyond(_END_DEVIATIONS, _END_SIZE)[[0, -1]]
        return found

    def not_undone(self) -> np.ndarray:
        """In a field of changes from date to date: jumps that are no side of a spike."""
        sides = ((1, 1), (0, 0), (0, 0))
        # A storm roughens the changes to and from its date, and a jump only one.
        spreads = np.pad(self._spread, sides, constant_values=np.inf)
        spread = np.minimum(self._spread, np.maximum(spreads[2:], spreads[:-2]))
        limit = np.maximum(_JUMP_DEVIATIONS * spread, _END_SIZE * self._wavenumber)
        size, sign, beside = abs(self._core), np.sign(self._core), np.pad(self._core, sides)
        left = size + np.minimum(sign * beside[2:], sign * beside[:-2])
        return (size > limit) & (left > np.maximum(_LEFT_OF_JUMP * size, _LEFT_OF_LIMIT * limit))

    def by_date(self, seeds: np.ndarray) -> np.ndarray:
        """The whole of the anomalies that ``seeds`` lie in, each date on its own."""
        found, dates = np.zeros_like(self._field), seeds.any(axis=(1, 2))
        if dates.any():
            found[dates] = _whole(self._field[dates], seeds[dates], self._local_spread[dates])
        return found

    def by_episode(self, seeds: np.ndarray) -> np.ndarray:
        """The same, where each anomaly keeps its shape and only its size changes.

        The sizes come from its core, where weather is weak, and the shape from all its dates.
        """
        found = np.zeros_like(self._field)
        labels = ndimage.label(ndimage.maximum_filter(seeds, (1, 3, 3)))[0]
        for label, (spell, *sides) in enumerate(ndimage.find_objects(labels), 1):
            box = (_widened(spell, _FLANK_DATES), *(_widened(x, 2 * int(_SURROUND)) for x in sides))
            places = ((labels[box] == label) & seeds[box]).any(axis=0)
            core, spread = self._core[box][:, places], self._spread[box[0]].ravel()
            shape = np.linalg.svd(core, full_matrices=False)[2][0]
            sizes = core @ shape / abs(shape).sum()
            sizes *= abs(sizes) > _FLANK_DEVIATIONS * spread
            if not sizes.any():
                continue
            weights = (sizes / spread**2 / (sizes / spread**2 @ sizes))[:, None, None]
            image = (weights * (self._field[box] - found[box])).sum(axis=0)
            weather = np.linalg.norm(weights * self._local_spread[box[0]])
            found[box] += sizes[:, None, None] * _whole(image[None], places[None], weather)
        return found

    def doubtful(self, undecided: np.ndarray | float) -> np.ndarray:
        """The places, shaped (rows, columns), where a screen seems to hold motion.

        ``undecided`` is the size of change that may be either.
        """
        sudden = np.maximum(abs(self.by_date(self.lasting() | self.single())), undecided).max(
            axis=0
        )
        loud = _rms(self._local)
        loud = loud > max(_RESTLESS * np.percentile(loud, 25), _RMS_WORTH_A_FLAG * self._wavenumber)
        restless = loud & (_rms(self._core / self._spread) > _RESTLESS)
        restless = ndimage.binary_propagation(restless, mask=loud)
        # A cell's value is that of its centre, and about half of it is interpolated into the next.
        least = _WORTH_A_FLAG * self._wavenumber
        return restless | (sudden > least) | ndimage.binary_dilation(sudden > 2 * least)

    def _beyond(self, deviations: float, metres: float) -> np.ndarray:
        return abs(self._core) > np.maximum(deviations * self._spread, metres * self._wavenumber)


def doubtful_detail(detail: np.ndarray, variance: np.ndarray, wavenumber: float) -> np.ndarray:
    """Whether a screen, shaped (dates, n), holds more within a cell than its weather could.

    ``variance`` is that of each date's weather at the scale of a cell, which is stronger.
    """
    limit = np.maximum(_DETAIL_DEVIATIONS * np.sqrt(variance), _DETAIL_SIZE * wavenumber)
    usual = max(_RESTLESS * np.sqrt(variance.mean()), _RMS_WORTH_A_FLAG * wavenumber)
    restless = sum_dates(detail**2) > len(detail) * usual**2
    return restless | (abs(detail) > limit[:, None]).any(axis=0)


def _whole(images: np.ndarray, seeds: np.ndarray, weather: np.ndarray | np.floating) -> np.ndarray:
    """The anomalies around seeds, less what is interpolated from outside their outlines."""
    inside = seeds
    for _ in range(_ROUNDS):
        local = abs(images - _smooth_outside(images, inside, _SURROUND))
        peak = (local * seeds).max(axis=(1, 2), keepdims=True)
        limit = np.clip(_OUTLINE_DEVIATIONS * weather, _OUTLINE_SHARE * peak, peak / 2)
        strong = ndimage.binary_propagation(seeds & (local > limit), _SAME_DATE, local > limit)
        inside = ndimage.binary_dilation(strong, _SAME_DATE, _MARGIN)
    width = _SURROUND
    while width >= 1:
        images, width = images - _smooth_outside(images, inside, width), width / 2
    return images * inside


def _widened(part: slice, by: int) -> slice:
    return slice(max(part.start - by, 0), part.stop + by)


def _deviation(field: np.ndarray) -> np.ndarray:
    """That of each date's weather, shaped (dates, 1, 1), from its quietest places."""
    quartile = np.percentile(abs(field), 25, axis=(1, 2), keepdims=True)
    return quartile / _QUARTILE + np.float32(1e-6)


def _rms(field: np.ndarray) -> np.ndarray:
    return np.sqrt((field**2).mean(axis=0))


def _smooth(field: np.ndarray, width: float) -> np.ndarray:
    return smooth(flat(field), field.shape[1:], width).reshape(field.shape)


def _smooth_outside(field: np.ndarray, outline: np.ndarray, width: float) -> np.ndarray:
    """The mean of the places outside an outline. It fades to zero where none is near."""
    return _smooth(field * ~outline, width) / (_smooth(~outline, width) + np.float32(_LEAST_COVER))
