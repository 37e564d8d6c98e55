"""Deciding for all pairs, from a sample of pixels: their datum, and which of them to use."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._blocks.lazy_records import LazyRecords
from cubesar._blocks.tasks import as_task
from cubesar._cubes.pairs import dates_of
from cubesar._cubes.settings import Settings
from cubesar._kernels.pairs.pixel_series import Network, Rules
from cubesar._kernels.pairs.sampling import box_side, merge, sample_block
from cubesar._kernels.pairs.survey import find_datum, survey
from cubesar._stages.pairs.pair_arrays import looks_of, tiled_images

ANYWHERE = xr.Variable("axis", np.full(2, np.nan))


def network_of(pairs: xr.Dataset) -> da.Array:
    """The `Network`, as a lazy object."""
    dates, indices = dates_of(pairs)
    days = (dates - dates[0]) / np.timedelta64(1, "D")
    usual = da.asarray(pairs["usual_residual"].data if "usual_residual" in pairs else np.zeros(1))
    return as_task(partial(_network, indices, days), (), object, looks_of(pairs), usual)


def rules_of(settings: Settings) -> Rules:
    """The settings that the inversion follows."""
    return Rules(**{name: getattr(settings.sbas, name) for name in Rules.__annotations__})


def with_datum(pairs: xr.Dataset, settings: Settings, wanted: xr.Variable) -> xr.Dataset:
    """Each pair's ``pair_constant``, and the ``main_component`` that holds a ``wanted`` pixel."""
    inputs = _sample(pairs, settings), network_of(pairs), da.asarray(wanted.data)
    found = as_task(find_datum, (2, pairs.sizes["pair"]), float, *inputs)
    return xr.Dataset({"pair_constant": ("pair", found[0]), "main_component": ("pair", found[1])})


def survey_pairs(pairs: xr.Dataset, settings: Settings, wanted: xr.Variable) -> xr.Dataset:
    """As `with_datum`, with each ``pair_status``, the ``scene_fading`` and the looks."""
    count, inputs = pairs.sizes["pair"], (_sample(pairs, settings), network_of(pairs))
    task = partial(_survey, rules_of(settings), settings.sbas.min_pair_coherence)
    found = as_task(task, (4 * count + 4,), float, *inputs, da.asarray(wanted.data))
    constants, labels, status, usual = (found[n * count : (n + 1) * count] for n in range(4))
    return xr.Dataset(
        {
            "pair_constant": ("pair", constants),
            "main_component": ("pair", labels),
            "pair_status": ("pair", status.astype(np.uint8)),
            "usual_residual": ("pair", usual),
            "scene_fading": ("moment", found[-4:-1]),
            "effective_looks": ((), found[-1]),
        }
    )


def _network(pairs: np.ndarray, days: np.ndarray, looks: np.ndarray, usual: np.ndarray) -> Network:
    usual = usual.astype(np.float32)[:, None]
    return Network(pairs=pairs, days=days, looks=float(looks), usual_residual=usual)


def _sample(pairs: xr.Dataset, settings: Settings) -> da.Array:
    images = tiled_images(pairs, settings)
    rows, columns = (da.arange(sum(sizes), chunks=(sizes,)) for sizes in images["phase"].chunks[1:])
    side = box_side(images["phase"].shape)
    blocks = LazyRecords(sample_block, rows=rows[:, None], columns=columns, side=side, **images)
    return blocks.reduce(merge)


def _survey(rules: Rules, min_pair_coherence: float, *inputs: np.ndarray) -> np.ndarray:
    return np.concatenate(survey(*inputs, rules=rules, min_pair_coherence=min_pair_coherence))  # type: ignore[arg-type]
