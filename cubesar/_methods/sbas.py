"""Small baseline subsets (Yang's dissertation, 2.3.2)."""

from functools import partial

import numpy as np
import xarray as xr

from cubesar._cubes.advice import reader_notes
from cubesar._cubes.ground import GEOMETRY, image_dims, is_reference, pixel_spacing
from cubesar._cubes.pairs import as_pairs, is_pairs
from cubesar._cubes.presets import method_settings
from cubesar._cubes.settings import Settings, SettingsLike, as_settings
from cubesar._cubes.settings_advice import with_settings_notes
from cubesar._cubes.stack import as_stack
from cubesar._cubes.variables import describe
from cubesar._methods.flow import BEFORE_SCREENS, BEFORE_SEARCH, Checkpoint, announced, keep_lazy
from cubesar._stages.atmosphere.node_field import krige_field
from cubesar._stages.atmosphere.screens import separate_screens
from cubesar._stages.pairs.multilook import looks_for, multilook_by
from cubesar._stages.pairs.network_editing import edit_network
from cubesar._stages.pairs.pair_inversion import inverted
from cubesar._stages.pairs.pair_unwrapping import unwrapped_and_tied
from cubesar._stages.pairs.series_pooling import pool_series
from cubesar._stages.points.measurement import measure
from cubesar._stages.points.reference import choose_reference, refuse_per_cluster, wanted_pixel

_BEFORE_NETWORK = (*BEFORE_SCREENS, "separation.events", "network", "screens")
# Local motion is kept out of the network only for the learned separation.
_BEFORE_SCREENS = tuple(key for key in BEFORE_SCREENS if key != "separation.model")
BEFORE_INVERSION = (
    *_BEFORE_NETWORK,
    "reference",
    "sbas.correct_fading",
    "sbas.min_pair_coherence",
    "sbas.repair_loops",
    "sbas.weighted",
    "sbas.min_coherence",
    "sbas.min_temporal_coherence",
)
_BEFORE_UNWRAPPING = (*BEFORE_INVERSION, "sbas.filter_strength", "sbas.unwrap_twice")


def sbas(
    cube: xr.Dataset, settings: SettingsLike = None, *, preset: str | None = None
) -> xr.Dataset:
    """Measure ground motion from multilooked interferograms of small baseline.

    Parameters
    ----------
    cube
        A stack, or a cube of wrapped or unwrapped pairs.
    settings
        A `Settings`, or a mapping such as ``{"sbas.max_span": 96}``.
    preset
        ``"paper"`` is unweighted, repairs no loops, and uses a triangular filter.

    Returns
    -------
    xarray.Dataset
        A lazy result, as from `hiraps`, and with the ``subset``, ``is_bridged``,
        ``repaired_pairs`` and ``pair_status`` of `invert_pairs`, and the ``fading_bias`` in m/yr
        that was removed. On a stack's grid, the pixels of one box are equal;
        pass ``multilook(stack)`` for a result on the coarse grid.
    """
    return announced(sbas_flow(cube, method_settings("sbas", preset, settings)))


def sbas_flow(
    cube: xr.Dataset, settings: Settings, checkpoint: Checkpoint = keep_lazy
) -> xr.Dataset:
    """The stages, with a checkpoint wherever the work turns between images and pixels."""
    refuse_per_cluster(settings)
    if is_pairs(cube):
        result = _from_pairs(edit_network(as_pairs(cube), settings), settings, checkpoint)
    else:
        result = _from_stack(as_stack(cube), settings, checkpoint)
    return with_settings_notes(result, "sbas", settings, [cube])


def _from_pairs(
    pairs: xr.Dataset, settings: Settings, checkpoint: Checkpoint, looks: tuple[int, int] = (1, 1)
) -> xr.Dataset:
    pairs = unwrapped_and_tied(pairs, settings, partial(checkpoint, unused=BEFORE_INVERSION))
    wanted = wanted_pixel(pairs, settings)
    series = inverted(pairs, settings, wanted, partial(checkpoint, unused=_BEFORE_NETWORK))
    network = checkpoint(
        "Network",
        choose_reference(pool_series(series, settings), settings, box=looks),
        _BEFORE_SCREENS,
    )
    screens = checkpoint(
        "Screens", separate_screens(krige_field(network, settings), settings), BEFORE_SEARCH
    )
    result = measure(series, screens, settings, looks).assign_attrs(method="sbas")
    result.attrs.pop("false_alarm", None)
    result["untied_cluster"] = series["is_untied"].dims, series["is_untied"].data.astype("i4")
    rate = series["fading_rate"].variable * (float(result.attrs["wavelength"]) / (4 * np.pi))
    at_reference = rate.where(is_reference(result).variable).sum()
    result["fading_bias"] = rate.dims, (rate - at_reference).where(result["is_ps"].variable).data
    own = ("temporal_coherence", "subset", "is_bridged", "repaired_pairs", "pair_status")
    result = result.assign({name: series[name].variable for name in own})
    return describe(result.assign_coords(series["pair_status"].coords))


def _from_stack(stack: xr.Dataset, settings: Settings, checkpoint: Checkpoint) -> xr.Dataset:
    """Run on the multilooked pairs, and repeat each box over its pixels."""
    dims, wanted = image_dims(stack), settings.reference
    if (looks := looks_for(stack, settings, enough=True)) != looks_for(stack, settings):
        down, across = np.multiply(looks, pixel_spacing(stack))
        note = (
            f"The boxes are {down:.0f} × {across:.0f} m, as smaller ones have too few looks to "
            "tell coherent ground from noise."
        )
        stack = stack.assign_attrs(notes=[*reader_notes(stack), note])
    if "temperature" in stack.variables:
        note = "SBAS does not use the temperature, so thermal motion stays in its velocities."
        stack = stack.assign_attrs(notes=[*reader_notes(stack), note])
    coarse = settings
    if wanted.azimuth is not None and wanted.range is not None:
        row, column = wanted_pixel(stack, settings).values // looks
        box = {"azimuth": int(row), "range": int(column)}
        coarse = as_settings(settings, {"reference": box})
    pairs = multilook_by(stack, settings, looks).chunk(pair=1)
    pairs = as_pairs(checkpoint("Pairs", pairs, _BEFORE_UNWRAPPING))
    result = _from_pairs(pairs, coarse, checkpoint, looks)
    result = result.drop_vars([*GEOMETRY, *dims], errors="ignore")
    result = result.isel(
        {dim: np.arange(stack.sizes[dim]) // n for dim, n in zip(dims, looks, strict=True)}
    )
    dated = stack.sel(time=result["time"])
    result = result.assign_coords(dated["slc"].coords)
    result = result.assign(
        {name: dated[name].variable for name in GEOMETRY if name in dated.data_vars}
    )
    result.attrs |= stack.attrs | {"settings": settings.model_dump_json()}
    for name, dim, size, given in (
        ("reference_azimuth", dims[0], looks[0], wanted.azimuth),
        ("reference_range", dims[1], looks[1], wanted.range),
    ):
        index = result[name].variable
        centre = (index * size + size // 2).clip(max=stack.sizes[dim] - 1)
        result[name] = index.copy(data=(centre if given is None else 0 * index + given).data)
        if given is not None:
            result.attrs[name] = given
    return result
