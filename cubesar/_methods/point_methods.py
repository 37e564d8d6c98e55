"""The flow chart that all point methods share. Their settings choose each piece."""

import xarray as xr

from cubesar._cubes.settings import Settings
from cubesar._cubes.settings_advice import with_settings_notes
from cubesar._cubes.stack import as_stack
from cubesar._errors import CubesarError
from cubesar._methods.flow import BEFORE_SCREENS, BEFORE_SEARCH, Checkpoint, keep_lazy
from cubesar._stages.atmosphere.node_field import krige_field
from cubesar._stages.atmosphere.screens import separate_screens
from cubesar._stages.distributed.linking import linked_on, with_linked
from cubesar._stages.points.control_network import unwrap_network
from cubesar._stages.points.densification import tie_points
from cubesar._stages.points.measurement import measure_points
from cubesar._stages.points.published_selection import unguided_points
from cubesar._stages.points.reference import choose_reference
from cubesar._stages.points.selection import guided, select_candidates, start_cube, unguided_seeds

_BEFORE_NETWORK = (
    *BEFORE_SCREENS,
    "arcs",
    "candidates.rounds",
    "network.unwrapping",
    "screens.neighbours",
    "screens.stratified",
    "separation.events",
)
_BEFORE_GUIDE = (*_BEFORE_NETWORK, "network.district_size")


def point_flow(
    stack: xr.Dataset,
    method: str,
    settings: Settings,
    checkpoint: Checkpoint = keep_lazy,
) -> xr.Dataset:
    """The stages, with a checkpoint wherever the whole scene must be done first."""
    by_field = settings.candidates.selector == "field"
    stack, links = as_stack(stack), method == "psds"
    if links and not by_field:
        raise CubesarError("The method psds needs candidates.selector to be field.")
    # Tiles that were read while the stack is still being checked would pile up in memory.
    start = checkpoint("Checks", start_cube(stack, settings), _BEFORE_GUIDE)
    if links:
        start = with_linked(start, linked_on(start, stack, settings))
        start = checkpoint("Linking 1", start, _BEFORE_GUIDE)
    points = (unguided_seeds if by_field else unguided_points)(stack, start, settings)
    points = checkpoint("Seeds", points, _BEFORE_GUIDE)
    points = checkpoint("Steep motion", guided(points, settings), _BEFORE_NETWORK)
    network = checkpoint("Seed network", unwrap_network(points, settings), BEFORE_SCREENS)
    rounds = settings.candidates.rounds
    for done in range(1, rounds + 1):
        if by_field:
            field = krige_field(network, settings, detail=False)
            if links and done == rounds:
                field = with_linked(field, linked_on(field, stack, settings))
                field = checkpoint("Linking 2", field, BEFORE_SCREENS)
            points = select_candidates(stack, field, settings)
        else:
            points = tie_points(stack, network, settings)
        points = checkpoint(f"Candidates {done}", points, BEFORE_SCREENS)
        network = choose_reference(unwrap_network(points, settings), settings, done == rounds)
        network = checkpoint(f"Network {done}", network, BEFORE_SCREENS)
    screens = separate_screens(krige_field(network, settings), settings)
    screens = checkpoint("Screens", screens, BEFORE_SEARCH)
    result = measure_points(stack, screens, settings).assign_attrs(method=method)
    return with_settings_notes(result, method, settings)
