"""Fields whose coherence fades, and networks of unwrapped pairs with known faults."""

import numpy as np
import xarray as xr
from scipy import fft

from cubesar import Settings
from cubesar._stages.pairs.multilook import looks_for
from tests.scenes.hard_ground import PER_BASELINE, SPACING, WAVELENGTH, WAVENUMBER, _response
from tests.scenes.meadow import speckle
from tests.scenes.points import DIMS, fractal
from tests.support.helpers import reference_of

# The lasting and the passing coherence of each kind of plot.
KINDS = np.array([(0.5, 0.3), (0.25, 0.45), (0.1, 0.5), (0, 0)])
_VILLAGES, _VILLAGE_RADIUS = [(0.2, 0.2), (0.7, 0.8)], 250
_SPACINGS = {"azimuth_spacing": SPACING[0], "range_spacing": SPACING[1]}


def farmland(seed, fading=0.0, extent=3000):
    """Plots of 230 × 310 m, two villages and a bowl. The passing part drifts ``fading`` m/yr."""
    rng = np.random.default_rng([seed, 15])
    days = 12 * np.sort(rng.permutation(66)[:60])
    years, shape = (days - days[0]) / 365.25, tuple(round(extent / step) for step in SPACING)
    y, x = np.indices(shape) * np.reshape(SPACING, (2, 1, 1))
    plot = (y // 230).astype(int), (x // 310).astype(int)
    kind, bright = rng.integers(0, 4, (40, 40))[plot], rng.lognormal(0, 0.3, (40, 40))[plot]
    lasting, passing = KINDS[kind].transpose(2, 0, 1)
    village = sum(np.hypot(y - a * extent, x - b * extent) < _VILLAGE_RADIUS for a, b in _VILLAGES)
    scr = rng.lognormal(1.5, 1.2, shape) * (rng.random(shape) < 0.06 * village)
    steady = speckle(rng, *shape) * np.sqrt(lasting) + np.sqrt(scr)
    velocity = -0.05 * np.exp(-((y / extent - 0.55) ** 2 + (x / extent - 0.4) ** 2) / 2 / 0.17**2)
    bperp, dem_error = rng.normal(0, 55, days.size), rng.uniform(-3, 3, (40, 40))[plot]
    changing, slc = speckle(rng, *shape), np.empty((days.size, *shape), "c8")
    for n, step in enumerate(np.diff(days, prepend=0)):
        memory = np.exp(-step / 40)
        changing = memory * changing + np.sqrt(1 - memory**2) * speckle(rng, *shape)
        echo = steady + np.sqrt(1 - lasting - passing) * speckle(rng, *shape)
        echo += np.sqrt(passing) * changing * np.exp(1j * WAVENUMBER * fading * years[n])
        weather = fractal(rng, (shape[0], -(-shape[1] // 4)), (SPACING[0], 4 * SPACING[1]))
        phase = WAVENUMBER * velocity * years[n] + PER_BASELINE * bperp[n] * dem_error
        phase += weather.repeat(4, 1)[:, : shape[1]] * (0.9 if 50 < days[n] % 365 < 140 else 0.45)
        slc[n] = fft.ifft2(fft.fft2(bright * echo * np.exp(1j * phase)) * _response(shape))
    time = {"time": np.datetime64("2019-04-10", "ns") + days.astype("m8[D]")}
    stack = xr.Dataset(
        {"slc": (DIMS, slc), "bperp": ("time", bperp), "slant_range": 880e3, "incidence": 39.0},
        time,
        {"wavelength": WAVELENGTH} | _SPACINGS,
    )
    return stack, xr.Dataset({"velocity": (DIMS[1:], velocity), "kind": (DIMS[1:], kind)})


def network(seed, *, dates=90, neighbours=3, side=48, coherence=0.8, snow=None, looks=20):
    """Unwrapped pairs over a bowl, and its velocity. From December to March, coherence is ``snow``.

    Each pair has the noise, and the sample coherence, of so many looks of its own speckle.
    """
    rng = np.random.default_rng([seed, 16])
    time = np.datetime64("2019-05-05", "ns") + 12 * np.arange(dates).astype("m8[D]")
    first, second = np.array(
        [(i, j) for j in range(dates) for i in range(max(j - neighbours, 0), j)]
    ).T
    y, x = np.indices((side, side)) / side - 0.5
    velocity = -0.05 * np.exp(-(y**2 + x**2) / 2 / 0.15**2)
    years = 12 * np.arange(dates)[:, None, None] / 365.25
    weather = np.array([0.5 * fractal(rng, y.shape, (80, 80)) for _ in time])
    phase = WAVENUMBER * velocity * years + weather
    winter = np.isin(time.astype("M8[M]").astype(int) % 12, (11, 0, 1, 2)) & (snow is not None)
    true = np.where(winter[first] | winter[second], snow or 0, coherence)[:, None, None, None]
    one, other = speckle(rng, 2, first.size, side, side, looks)
    other = true * one + np.sqrt(1 - true**2) * other
    product = (one * other.conj()).sum(axis=-1)
    sample = abs(product) / np.sqrt((abs(one) ** 2).sum(axis=-1) * (abs(other) ** 2).sum(axis=-1))
    change = (
        phase[first] - phase[second] + np.angle(product) + rng.uniform(-9, 9, (first.size, 1, 1))
    )
    dims = ("pair", *DIMS[1:])
    return xr.Dataset(
        {"unwrapped_phase": (dims, change.astype("f4")), "coherence": (dims, sample.astype("f4"))},
        {"first_time": ("pair", time[first]), "second_time": ("pair", time[second])},
        {"wavelength": WAVELENGTH, "azimuth_spacing": 80.0, "range_spacing": 80.0},
    ), xr.Dataset({"velocity": (DIMS[1:], velocity)})


def numbers(pairs):
    """The index of each pair's first and second date."""
    dates = np.union1d(pairs.first_time, pairs.second_time)
    return np.searchsorted(dates, pairs.first_time), np.searchsorted(dates, pairs.second_time)


def covered(error, std):
    """The share of errors within their 95 % intervals, but for the reference's own."""
    return (abs(error) < 1.96 * std)[std > 0].mean()


def box_errors(result, truth):
    """Each box's error of velocity against the mean over it, and its ``_std``."""
    looks = looks_for(truth.assign_attrs(_SPACINGS), Settings())
    window = dict(zip(DIMS[1:], looks, strict=True))
    true = truth.velocity.coarsen(window, boundary="pad").mean().values
    at = np.array(reference_of(result))
    if result.velocity.shape != true.shape:
        result, at = result.isel({x: slice(None, None, n) for x, n in window.items()}), at // looks
    return result.velocity.values - true + true[*at], result.velocity_std.values


def by_plot(result, truth):
    """The figures of trusted velocities, in m/yr, on plots that last and on those that do not.

    Boxes are 70 m, and count if they lie within one such plot and outside the villages.
    """
    kind, at = truth.kind.values, reference_of(result)
    error = result.velocity.values - truth.velocity.values + truth.velocity.values[at]
    trusted = (result.is_ps & (result.quality_flags == 0)).values
    y, x = np.indices(kind.shape) / np.reshape(kind.shape, (2, 1, 1))
    village = np.minimum(*(np.hypot(y - a, x - b) for a, b in _VILLAGES))
    rural = village > _VILLAGE_RADIUS / (len(kind) * SPACING[0])
    box = {dim: round(70 / step) for dim, step in zip(DIMS[1:], SPACING, strict=True)}

    def boxes(mask):
        return truth.kind.copy(data=mask).coarsen(box, boundary="trim").mean().values

    def figures(chosen):
        held, own = boxes(trusted)[boxes(chosen & rural) == 1] > 0, chosen & rural & trusted
        return {
            "boxes": held.mean(),
            "rms": np.sqrt(np.mean(error[own] ** 2)),
            "bias": error[own].mean(),
            "covered": covered(error[own], result.velocity_std.values[own]),
        }

    return {"lasting": figures(kind < 2), "weak": figures(kind == 2), "none": figures(kind == 3)}
