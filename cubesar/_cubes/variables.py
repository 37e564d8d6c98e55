"""The registry: each variable's dimensions, type, units and meaning."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._kernels.core.grids import Level
from cubesar._kernels.core.quality import Flag, Kind


@dataclass(frozen=True)
class Variable:
    """One variable. It lies on the grid ``level``, if any, after its ``leading`` dimensions.

    One that users give may be ``loose``: of any real type, and constant along any dimension.
    """

    leading: tuple[str, ...]
    level: Level | None
    dtype: str
    units: str
    long_name: str
    loose: bool = False
    flags: bool = False
    kinds: bool = False

    def dims(self, pixel_dims: tuple[str, str]) -> tuple[str, ...]:
        """All its dimensions, in a cube whose images have these."""
        if self.level in (None, "pixel"):
            return (*self.leading, *(pixel_dims if self.level else ()))
        return (*self.leading, f"{self.level}_row", f"{self.level}_column")

    @property
    def attrs(self) -> dict[str, Any]:
        """Its attributes. Dates get their units from their encoding."""
        units = {"units": self.units} if self.units else {}
        meanings = " ".join(str(flag.name).lower() for flag in Flag)
        flags = {"flag_masks": [flag.value for flag in Flag], "flag_meanings": meanings}
        if self.kinds:
            meanings = " ".join(kind.name.lower() for kind in Kind)
            flags = {"flag_values": [kind.value for kind in Kind], "flag_meanings": meanings}
        return {"long_name": self.long_name} | units | (flags if self.flags or self.kinds else {})


_V, _TIME, _AXIS, _TERM = Variable, ("time",), ("axis",), ("term",)
_LOOSE = partial(Variable, loose=True)

# Rows and columns; the sums that a tile hands on; and the next pixels along an axis.
FIXED_SIZES = {"axis": 2, "moment": 4, "lag": 2}

COMPONENTS = ("east", "north", "up")

INPUT = {
    "slc": _V(_TIME, "pixel", "c8", "1", "flattened single-look complex image"),
    "bperp": _LOOSE(("time", "pair"), "pixel", "f8", "m", "perpendicular baseline, up-positive"),
    "slant_range": _LOOSE((), "pixel", "f8", "m", "slant range"),
    "incidence": _LOOSE((), "pixel", "f8", "degree", "incidence angle"),
    "latitude": _LOOSE((), "pixel", "f8", "degrees_north", "latitude"),
    "longitude": _LOOSE((), "pixel", "f8", "degrees_east", "longitude"),
    "height": _LOOSE((), "pixel", "f4", "m", "terrain height"),
    "heading": _LOOSE((), "pixel", "f8", "degree", "flight direction, clockwise from north"),
    "mask": _LOOSE((), "pixel", "?", "1", "pixel may be used"),
    "temperature": _LOOSE(_TIME, None, "f4", "degree_Celsius", "air temperature"),
    "echo": _V(("pulse", "sample"), None, "c8", "1", "raw echo at baseband"),
    "doppler_centroid": _LOOSE(_TIME, None, "f8", "Hz", "Doppler centroid of the echoes"),
    "track_position": _LOOSE(
        (), "pixel", "f8", "m", "distance along the reference orbit's ground track"
    ),
    "azimuth_offset": _V(_TIME, None, "f8", "m", "correction to the orbit along the track"),
    "range_offset": _V(_TIME, None, "f8", "m", "correction to the orbit in slant range"),
    "interferogram": _V(("pair",), "pixel", "c8", "1", "first date times conjugate of second"),
    "unwrapped_phase": _V(("pair",), "pixel", "f4", "rad", "unwrapped phase, positive away"),
    "coherence": _V(("pair",), "pixel", "f4", "1", "coherence"),
    "connected_component": _V(
        ("pair",), "pixel", "u2", "1", "region that was unwrapped as one, or 0 if unreliable"
    ),
    "forward": _V(("pair",), "pixel", "c8", "1", "interferogram of the forward look"),
    "backward": _V(("pair",), "pixel", "c8", "1", "interferogram of the backward look"),
    "along_track": _V(("pair",), "pixel", "f4", "m", "motion in the flight direction"),
    "along_track_std": _V(("pair",), "pixel", "f4", "m", "uncertainty of the along-track motion"),
}

RESULT = {
    "aps": _V(_TIME, "pixel", "f4", "rad", "atmospheric phase screen"),
    "aps_std": _V(_TIME, "pixel", "f4", "rad", "kriging uncertainty of the screen"),
    "displacement": _V(_TIME, "pixel", "f4", "m", "displacement towards the sensor"),
    "displacement_std": _V(_TIME, "pixel", "f4", "m", "uncertainty of the displacement"),
    "velocity": _V((), "pixel", "f4", "m/yr", "velocity towards the sensor"),
    "velocity_std": _V((), "pixel", "f4", "m/yr", "uncertainty of the velocity"),
    "dem_error": _V((), "pixel", "f4", "m", "height above the DEM"),
    "dem_error_std": _V((), "pixel", "f4", "m", "uncertainty of the DEM error"),
    "thermal_dilation": _V((), "pixel", "f4", "m/K", "motion towards the sensor with temperature"),
    "thermal_dilation_std": _V((), "pixel", "f4", "m/K", "uncertainty of the thermal dilation"),
    "first_time_seen": _V((), "pixel", "M8[ns]", "", "first date on which the scatterer exists"),
    "last_time_seen": _V((), "pixel", "M8[ns]", "", "last date on which the scatterer exists"),
    "row_offset": _V((), "pixel", "f4", "1", "rows from the pixel's centre to its scatterer"),
    "row_offset_std": _V((), "pixel", "f4", "1", "uncertainty of the row offset"),
    "column_offset": _V((), "pixel", "f4", "1", "columns from the pixel's centre to its scatterer"),
    "column_offset_std": _V((), "pixel", "f4", "1", "uncertainty of the column offset"),
    "amplitude": _V((), "pixel", "f4", "1", "mean calibrated amplitude"),
    "amplitude_dispersion": _V((), "pixel", "f4", "1", "deviation of amplitude over its mean"),
    "annual_amplitude": _V((), "pixel", "f4", "m", "amplitude of the annual motion"),
    "annual_phase": _V((), "pixel", "f4", "rad", "time of the annual peak, from 1 January"),
    "step_date": _V((), "pixel", "M8[ns]", "", "first date after the largest sudden motion"),
    "step_size": _V((), "pixel", "f4", "m", "size of the largest sudden motion"),
    "event_size": _V(("event",), "pixel", "f4", "m", "sudden motion at each known event"),
    "temporal_coherence": _V((), "pixel", "f4", "1", "temporal coherence"),
    "is_psc": _V((), "pixel", "?", "1", "screens were built from this pixel"),
    "is_ps": _V((), "pixel", "?", "1", "pixel has a measurement"),
    "scatterer_kind": _V((), "pixel", "u1", "1", "1 point; 2 distributed; 0 none", kinds=True),
    "quality_flags": _V((), "pixel", "u2", "1", "doubts about the point, or 0", flags=True),
    "untied_cluster": _V((), "pixel", "i4", "1", "stable cluster not tied to the reference, or 0"),
    "is_reference": _V((), "pixel", "?", "1", "pixel is the reference of its cluster"),
    "in_reference": _V((), "pixel", "?", "1", "point is part of the reference area"),
    "scatter_before": _V(_TIME, None, "f4", "rad", "scatter of left-out points before correction"),
    "scatter_after": _V(_TIME, None, "f4", "rad", "scatter of left-out points after correction"),
    "coverage": _V(_TIME, None, "f4", "1", "share of the usable pixels that have data"),
    "is_bad_date": _V(_TIME, None, "?", "1", "correction left this date much noisier than most"),
    "turbulence": _V(_TIME, None, "f4", "rad", "RMS difference of the screen over 1 km"),
    "date_variance": _V(_TIME, None, "f8", "rad2", "variance of the atmosphere in all bands"),
    "turbulence_exponent": _V((), None, "f4", "1", "power of distance in the variogram"),
    "stratification": _V(_TIME, None, "f4", "rad/m", "delay per metre of terrain height"),
    "baseline_correction": _V(_TIME, None, "f4", "m", "error of bperp that the ramp implies"),
    "reference_time": _V((), None, "M8[ns]", "", "date of the single-reference interferograms"),
    "reference_azimuth": _V((), None, "i8", "1", "row of the reference pixel"),
    "reference_range": _V((), None, "i8", "1", "column of the reference pixel"),
}

WORKING = {
    "height_phase": _V(_TIME, None, "f4", "rad/m", "phase of DEM error, for the mean geometry"),
    "phase_per_baseline": _V((), "pixel", "f8", "rad/m2", "phase of DEM error, per metre of bperp"),
    "wanted_pixel": _V(_AXIS, None, "f8", "1", "reference pixel that the user asked for"),
    "selected_noise": _V(
        (), "pixel", "f4", "rad2", "expected phase variance, or NaN if unselected"
    ),
    "image_sums": _V(("moment", "time"), "tile", "f8", "1", "sums for the calibration"),
    "spectrum_sums": _V(("moment", "time"), "tile", "c16", "1", "sums for the spectral centres"),
    "gain": _V(_TIME, None, "f4", "1", "amplitude of the date over the mean of all"),
    "mean_intensity": _V((), None, "f4", "1", "mean calibrated intensity"),
    "intensity": _V((), "pixel", "f4", "1", "mean intensity"),
    "lag_covariance": _V(("axis", "lag"), "pixel", "c8", "1", "covariance with a later pixel"),
    "tile_rims": _V((), "tile", "O", "", "samples along the edges of the block"),
    "cell_correlation": _V(("axis", "lag"), "cell", "f4", "1", "correlation between close pixels"),
    "cell_coherence": _V(("axis", "lag"), "cell", "f4", "1", "squared coherence of close pixels"),
    "cell_skew": _V(_AXIS, "cell", "f4", "1", "phase error of the response of the brightest pixel"),
    "response_tolerance": _V(_AXIS, None, "f8", "1", "how far scatterers stray from the response"),
    "response_has_phase": _V(_AXIS, None, "?", "1", "close pixels have the response's phase"),
    "response_window": _V(_AXIS, None, "f8", "1", "Hamming coefficient of the sensor's response"),
    "response_band": _V(_AXIS, None, "f8", "1", "share of the sampling rate that the band fills"),
    "leak_share": _V((), "pixel", "f4", "1", "share of intensity that a brighter pixel explains"),
    "peak_offset": _V(_AXIS, "pixel", "f4", "1", "pixels from the centre to the peak"),
    "peak_offset_std": _V(_AXIS, "pixel", "f4", "1", "uncertainty of the peak's offset"),
    "tile_arcs": _V((), "tile", "O", "", "short arcs of the block that move with the seasons"),
    "is_southern": _V((), None, "?", "1", "the scene lies south of the equator"),
    "cell_dilation": _V(_TIME, "cell", "f4", "rad", "thermal motion of the cell's structures"),
    "tile_dilation": _V((), "tile", "f4", "m/K", "dilation of the reference, if in this block"),
    "reference_dilation": _V((), None, "f4", "m/K", "thermal dilation of the reference"),
    "life": _V(_AXIS, "pixel", "i4", "1", "first date of the point, and the one after its last"),
    "spectral_centre": _V(("axis", "time"), None, "f4", "rad", "centre of the spectrum, per pixel"),
    "cell_variance": _V(_TIME, "cell", "f4", "rad2", "variance by which the point was weighted"),
    "cell_prior": _V(_TERM, "cell", "f4", "1", "spread of each parameter on the arcs nearby"),
    "arc_variance": _V(_TIME, None, "f4", "rad2", "variance of a typical arc"),
    "ramp": _V(("time", "axis"), None, "f4", "rad/m", "plane fitted to still ground"),
    "seed_pixel": _V(_AXIS, "cell", "f8", "1", "pixel of the cell's seed"),
    "seed_noise": _V((), "cell", "f8", "rad2", "phase variance of the cell's seed"),
    "dense_phase": _V(_TIME, "node", "f4", "rad", "phase of the node's best pixel, or NaN"),
    "dense_pixel": _V(_AXIS, "node", "f8", "1", "best pixel of the node"),
    "dense_height": _V((), "node", "f4", "m", "terrain height at the node's best pixel"),
    "dense_merit": _V((), "node", "f4", "1", "stability of the node's best pixel"),
    "district_guide": _V((), "district", "O", "", "guide of the district and its halo"),
    "guide_phase": _V(_TIME, "node", "f4", "rad", "steep motion, unwrapped on dense points"),
    "guide_doubt": _V((), "node", "?", "1", "the ground is broken here, or cut off by a break"),
    "node_doubt": _V((), "node", "?", "1", "a cycle may be wrong here"),
    "cell_guide": _V(_TIME, "cell", "f4", "rad", "mean of the guide over the cell"),
    "cell_absence": _V(_TIME, "cell", "f4", "1", "share of hidden scatterers that is absent"),
    "cell_tie": _V((), "cell", "i4", "1", "part of the network that is weakly tied, or 0"),
    "anchor_doubt": _V((), "cell", "?", "1", "a cycle may be wrong at the anchor"),
    "reference_doubt": _V((), None, "?", "1", "a cycle may be wrong at the reference"),
    "reference_tie": _V((), None, "i4", "1", "part of the network that holds the reference"),
    "cell_phasor": _V(_TIME, "cell", "c8", "1", "mean phasor of the cell's stable pixels"),
    "cell_pixel": _V(_AXIS, "cell", "f8", "1", "centre of the cell's stable pixels"),
    "cell_noise": _V((), "cell", "f8", "rad2", "phase variance of the cell's mean"),
    "cell_height": _V((), "cell", "f8", "m", "mean terrain height of the cell's stable pixels"),
    "node_offset": _V(_TIME, "node", "f4", "rad", "mean phase of the node, less its cell's"),
    "node_pixel": _V(_AXIS, "node", "f8", "1", "centre of the node's stable pixels"),
    "node_noise": _V((), "node", "f8", "rad2", "phase variance of the node's mean"),
    "node_height": _V((), "node", "f8", "m", "mean terrain height of the node's stable pixels"),
    "close_semivariance": _V(_TIME, "cell", "f4", "rad2", "semivariance of adjacent nodes"),
    "close_lag": _V((), "cell", "f8", "m", "distance between adjacent nodes' points"),
    "close_noise": _V((), "cell", "f8", "rad2", "phase variance of adjacent nodes"),
    "close_count": _V((), "cell", "f8", "1", "effective number of pairs of adjacent nodes"),
    "anchor_offset": _V(_TIME, "cell", "f4", "rad", "phase of the anchor, less its cell's"),
    "anchor_pixel": _V(_AXIS, "cell", "f8", "1", "pixel that the cell offers as reference"),
    "anchor_noise": _V((), "cell", "f8", "rad2", "phase variance of the anchor"),
    "anchor_height": _V((), "cell", "f8", "m", "terrain height of the anchor"),
    "anchor_merit": _V((), "cell", "f8", "1", "fitness of the anchor as reference"),
    "district_network": _V((), "district", "O", "", "network of the district and its halo"),
    "district_summary": _V((), "district", "O", "", "links of the district to its neighbours"),
    "district_sums": _V((), "district", "O", "", "sums over the district's points"),
    "district_lags": _V((), "district", "O", "", "binned semivariances of the district"),
    "district_fine_variance": _V(_TIME, "district", "f8", "rad2", "variance of the finest band"),
    "district_variance": _V(_TIME, "district", "f8", "rad2", "variance of all bands"),
    "district_series": _V(_TIME, "district", "f4", "rad", "series of the reference, if here"),
    "district_offsets": _V((), "district", "O", "", "offsets that join the district to the others"),
    "node_is_assumed": _V(_TIME, "node", "?", "1", "no pair joins this date to the node's first"),
    "cell_total": _V(_TIME, "cell", "f4", "rad", "unwrapped phase of the cell, with all delays"),
    "mean_series": _V(_TIME, None, "f4", "rad", "mean unwrapped phase of the cells"),
    "group_series": _V(_TIME, "group", "f4", "rad", "mean series of the group's points"),
    "group_pixel": _V(_AXIS, "group", "f8", "1", "centre of the group's points"),
    "group_noise": _V((), "group", "f8", "rad2", "phase variance of the group's mean"),
    "group_phase": _V(_TIME, "group", "f4", "rad", "mean control field of the group"),
    "group_screen": _V(_TIME, "group", "f4", "rad", "atmosphere in the groups' means"),
    "group_steps": _V(_TIME, "group", "?", "1", "sudden motion was found before this date"),
    "group_variance": _V(_TIME, None, "f8", "rad2", "variance of the groups' atmosphere"),
    "anchor_velocity": _V((), "cell", "f8", "m/yr", "velocity of the anchor"),
    "anchor_wander": _V((), "cell", "f8", "rad", "slow motion of the anchor, beside its velocity"),
    "anchor_variance": _V((), "cell", "f8", "rad2", "kriging variance at the anchor"),
    "cell_series": _V(_TIME, "cell", "f4", "rad", "unwrapped phase of the cell's point"),
    "cell_cluster": _V((), "cell", "i4", "1", "untied cluster of the cell's point, or 0"),
    "cell_region": _V((), "cell", "i4", "1", "untied cluster that is nearest to the cell, or 0"),
    "cell_measured": _V((), "cell", "i4", "1", "untied cluster whose reference serves, or 0"),
    "cell_reference": _V((), "cell", "i4", "1", "untied cluster whose reference is here, or 0"),
    "tile_references": _V((), "tile", "O", "", "references of untied clusters in this block"),
    "cluster_references": _V((), None, "O", "", "reference of each untied cluster"),
    "cluster_jumps": _V((), None, "O", "", "phase of each untied cluster against the tied one"),
    "tile_untied": _V((), "tile", "O", "", "field of the untied clusters in this block"),
    "cell_loo_residual": _V(_TIME, "cell", "f4", "rad", "leave-one-out residual of the cell"),
    "cell_leverage": _V(_TIME, "cell", "f4", "1", "weight of the cell in its own estimate"),
    "common_phase": _V(_TIME, None, "f4", "rad", "phase that all points share"),
    "mean_height": _V((), None, "f8", "m", "height at which the stratified delay is zero"),
    "undecided_stratification": _V(_TIME, None, "f4", "rad/m", "may be delay, or may be motion"),
    "control_phase": _V(_TIME, "cell", "f4", "rad", "kriged phase, less the model's terms"),
    "control_variance": _V(_TIME, "cell", "f4", "rad2", "kriging variance of the control field"),
    "control_parameters": _V(_TERM, "cell", "f4", "", "kriged parameter of each term"),
    "control_screen": _V(_TIME, "cell", "f4", "rad", "atmosphere in the control field"),
    "control_steps": _V(_TIME, "cell", "?", "1", "sudden motion was found before this date"),
    "control_doubt": _V((), "cell", "?", "1", "the control screen may hold motion"),
    "variogram_strength": _V(_TIME, None, "f8", "rad2", "semivariance at 1 km"),
    "variogram_nugget": _V(_TIME, None, "f8", "1", "noise of the date over that of the points"),
    "variogram_exponent": _V((), None, "f8", "1", "power of distance in the variogram"),
    "fine_variance": _V(_TIME, None, "f8", "rad2", "variance of the atmosphere's finest band"),
    "field_phase": _V(_TIME, "node", "f4", "rad", "kriged phase, less the model's terms"),
    "field_variance": _V(_TIME, "node", "f4", "rad2", "kriging variance of the field"),
    "field_velocity": _V((), "node", "f4", "m/yr", "kriged velocity"),
    "node_influence": _V(_TIME, "node", "f4", "rad", "what the node's own point adds to the field"),
    "loo_variance": _V((), "node", "f4", "rad2", "kriging variance without the node's point"),
    "screen": _V(_TIME, "node", "f4", "rad", "turbulent atmosphere"),
    "screen_doubt": _V((), "node", "?", "1", "the screen may hold motion"),
    "reference_pixel": _V(_AXIS, None, "f8", "1", "reference pixel"),
    "reference_series": _V(_TIME, None, "f4", "rad", "unwrapped phase of the reference"),
    "reference_noise": _V((), None, "f8", "rad2", "phase variance of the reference"),
    "reference_height": _V((), None, "f8", "m", "terrain height of the reference"),
    "reference_screen": _V(_TIME, None, "f4", "rad", "screen at the reference"),
    "tile_screen": _V(_TIME, "tile", "f4", "rad", "screen at the reference, if in this block"),
    "own_velocity": _V((), "pixel", "f4", "m/yr", "velocity beside that of the ground around"),
    "own_velocity_std": _V((), "pixel", "f4", "m/yr", "what noise alone adds to it"),
    "own_misfit": _V((), "pixel", "f4", "1", "slow misfit of the field, over what is harmless"),
    "own_flags": _V((), "pixel", "u2", "1", "quality flags that need no neighbours"),
    "step_index": _V((), "pixel", "i4", "1", "index of the first date after a step, or -1"),
    "data_counts": _V(("axis", "time"), "tile", "i8", "1", "usable pixels with data, and in all"),
    "check_sums": _V(("moment", "time"), "tile", "f8", "1", "sums for the self-check"),
}

SMALL_BASELINE = {
    "series": _V(_TIME, "pixel", "f4", "rad", "unwrapped phase of each date"),
    "series_noise": _V((), "pixel", "f4", "rad2", "rough variance of the series"),
    "series_variance": _V(_TIME, "pixel", "f4", "rad2", "variance that the date's pairs leave"),
    "series_subset": _V(_TIME, "pixel", "i2", "1", "first date that pairs join this one to, or -1"),
    "series_flags": _V((), "pixel", "u2", "1", "doubts about the series, or 0", flags=True),
    "rate_variance": _V((), "pixel", "f4", "rad2/yr2", "variance that the pairs leave in the rate"),
    "fading_rate": _V((), "pixel", "f4", "rad/yr", "rate of the fading signal that was removed"),
    "fading_doubt": _V((), "pixel", "f4", "rad/yr", "what the model of fading may get wrong"),
    "fading_bias": _V((), "pixel", "f4", "m/yr", "velocity of the fading signal that was removed"),
    "reference_evidence": _V(("moment",), None, "f8", "", "what the pairs say of the reference"),
    "reference_lacks": _V(_TIME, None, "?", "1", "no pair of the reference reaches this date"),
    "tile_lacks": _V(_TIME, "tile", "?", "1", "the same, if it is in this block"),
    "tile_evidence": _V(("moment",), "tile", "f8", "", "the same, if it is in this block"),
    "effective_looks": _V((), None, "f8", "1", "independent samples behind each coherence"),
    "pair_status": _V(
        ("pair",), None, "u1", "1", "0 used; 1 no data; 2 incoherent; 3 spoils loops"
    ),
    "subset": _V(_TIME, None, "i4", "1", "connected set of dates"),
    "is_bridged": _V(_TIME, "pixel", "?", "1", "no pair joins this date to the first"),
    "repaired_pairs": _V((), "pixel", "i4", "1", "pairs whose cycles were repaired"),
    "is_untied": _V((), "pixel", "?", "1", "unwrapped apart from the measured ground"),
}

LINKING = {
    "linked_phase": _V(_TIME, "stride", "f4", "rad", "linked phase"),
    "linked_phase_std": _V(_TIME, "stride", "f4", "rad", "uncertainty of the linked phase"),
    "linked_pixel": _V(_AXIS, "stride", "f8", "1", "pixel whose phase was estimated"),
    "linked_coherence": _V((), "stride", "f4", "1", "mean coherence along the linked phases"),
    "linked_looks": _V((), "stride", "f4", "1", "independent samples among the neighbours"),
    "linked_neighbours": _V((), "stride", "i4", "1", "statistically homogeneous pixels"),
    "linked_velocity_std": _V((), "stride", "f4", "m/yr", "what noise leaves in the velocity"),
    "linked_fading_bias": _V((), "stride", "f4", "m/yr", "fading bias that was removed"),
    "linked_fading_std": _V((), "stride", "f4", "m/yr", "uncertainty of the fading bias"),
    "is_bright": _V((), "pixel", "?", "1", "pixel is bright or steady, and keeps its own phase"),
}

VECTOR = {
    "east": _V(_TIME, "pixel", "f4", "m", "displacement east"),
    "north": _V(_TIME, "pixel", "f4", "m", "displacement north"),
    "up": _V(_TIME, "pixel", "f4", "m", "displacement up"),
    "east_std": _V(_TIME, "pixel", "f4", "m", "uncertainty of east"),
    "north_std": _V(_TIME, "pixel", "f4", "m", "uncertainty of north"),
    "up_std": _V(_TIME, "pixel", "f4", "m", "uncertainty of up"),
    "east_velocity": _V((), "pixel", "f4", "m/yr", "velocity east"),
    "up_velocity": _V((), "pixel", "f4", "m/yr", "velocity up"),
    "east_velocity_std": _V((), "pixel", "f4", "m/yr", "uncertainty of the velocity east"),
    "up_velocity_std": _V((), "pixel", "f4", "m/yr", "uncertainty of the velocity up"),
    "track_count": _V((), "pixel", "i4", "1", "tracks that the pixel has"),
    "is_after_event": _V(_TIME, None, "?", "1", "first date after an event, given or found"),
    "reference_y": _V((), None, "f8", "", "y of the reference pixel, in the units of the CRS"),
    "reference_x": _V((), None, "f8", "", "x of the reference pixel, in the units of the CRS"),
    "noise_level": _V(("data",), None, "f4", "m", "noise of one date of each set of data"),
    "covariance": _V(
        ("component", "time", "component_2", "time_2"),
        None,
        "f4",
        "m2",
        "covariance at a pixel that has all data",
    ),
}

ANALYSIS = {
    "linear_motion": _V(_TIME, "pixel", "f4", "m", "motion at the mean velocity"),
    "nonlinear_motion": _V(_TIME, "pixel", "f4", "m", "motion beside the mean velocity"),
    "noise": _V(_TIME, "pixel", "f4", "m", "noise of the displacement"),
    "atmosphere": _V(_TIME, "pixel", "f4", "m", "delay that was removed, as displacement"),
    "velocity_spread": _V(("size",), "pixel", "f4", "m/yr", "spread of velocity over subsets"),
    "unwrapping_success": _V(("size",), "pixel", "f4", "1", "share of subsets unwrapped alike"),
}

VARIABLES = INPUT | RESULT | LINKING | SMALL_BASELINE | VECTOR | ANALYSIS | WORKING


def describe(cube: xr.Dataset) -> xr.Dataset:
    """Give registered variables the units and long names that they lack."""
    cube = cube.copy()
    for name, variable in cube.variables.items():
        if name in VARIABLES:
            variable.attrs = VARIABLES[str(name)].attrs | variable.attrs
    return cube


def validate(cube: xr.Dataset, *names: str) -> None:
    """Refuse a cube that lacks these variables, or has other dimensions or kinds of number."""
    pixel_dims = ("y", "x") if {"y", "x"} <= set(cube.dims) else ("azimuth", "range")
    for name in names:
        if name not in cube.variables:
            raise lacking(name)
        spec, variable = VARIABLES[name], cube.variables[name]
        dims, dtype = spec.dims(pixel_dims), np.dtype(spec.dtype)
        if not (set(variable.dims) <= set(dims) if spec.loose else variable.dims == dims):
            raise CubesarError(f"'{name}' must have the dimensions {dims}, not {variable.dims}.")
        if variable.dtype.kind not in ("biuf" if spec.loose else dtype.kind):
            raise CubesarError(f"'{name}' must be of a type like {dtype}, not {variable.dtype}.")


def lacking(name: str) -> CubesarError:
    """The error for a stage's input that has no such variable or dimension."""
    return CubesarError(
        f"This stage needs '{name}'. Give it the whole output of the stage before, from the same "
        "version of cubesar."
    )


def require(cube: xr.Dataset, name: str, stage: str) -> None:
    """Refuse a cube that has not been through ``stage``, which adds ``name``."""
    if not isinstance(cube, xr.Dataset) or name not in cube:
        raise CubesarError(f"This stage takes the output of cubesar.{stage}, which has '{name}'.")
