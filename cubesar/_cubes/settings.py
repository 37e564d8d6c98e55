"""Typed settings. Each has a default that suits any stack, or that follows from the data."""

import datetime
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from cubesar._cubes.typed_dates import listed, parse_pair, parse_time
from cubesar._errors import CubesarError, suggest


class _Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _as_event(item: Any) -> datetime.date:
    """A time in UTC; or a date, which means the same as its first instant."""
    try:
        # As text, so that a number such as 20190103 is not read as seconds since 1970.
        time = parse_time(item)
        time = time.replace(tzinfo=time.tzinfo or datetime.UTC).astimezone(datetime.UTC)
    except (ValueError, OverflowError):
        raise ValueError(
            f"'{item}' is not a date written as 2019-01-03, or a time as 2019-01-03T17:33+01:00"
        ) from None
    return time.date() if time.time() == datetime.time() else time


def _as_events(value: Any) -> list[datetime.date]:
    return [_as_event(item) for item in listed(value)]


def _as_pair_names(value: Any) -> list[str]:
    names = []
    for item in listed(value):
        # TOML reads 20180106_20180130 as one number, which needs no separator.
        if not (name := parse_pair(item)):
            raise ValueError(f"'{item}' is no pair of dates, such as 20180106_20180130")
        names.append(name)
    return names


_PairNames = Annotated[tuple[str, ...], BeforeValidator(_as_pair_names)]
_Events = Annotated[tuple[datetime.datetime | datetime.date, ...], BeforeValidator(_as_events)]


class Reference(_Section):
    """The pixel that motion is measured against. Unset, a quiet and central one is chosen."""

    azimuth: int | None = Field(default=None, ge=0)
    """Its row, counted from 0; also called `row`. Needs `range`."""
    range: int | None = Field(default=None, ge=0)
    """Its column, counted from 0; also called `column`. Needs `azimuth`."""
    latitude: float | None = Field(default=None, ge=-90, le=90)
    """Its latitude in degrees, in place of the indices. Needs `longitude`."""
    longitude: float | None = Field(default=None, ge=-360, le=360)
    """Its longitude in degrees. Needs `latitude`."""
    per_cluster: bool = False
    """Measure ground that cannot be tied against a reference of its own. For point methods."""

    @model_validator(mode="after")
    def _one_whole_pair(self) -> Self:
        given = {name for name, value in self if value is not None} - {"per_cluster"}
        if given not in (set(), {"azimuth", "range"}, {"latitude", "longitude"}):
            raise ValueError("give azimuth and range, or else latitude and longitude")
        return self


class Pairs(_Section):
    """The interferograms."""

    network: Literal["short", "single", "all"] | None = None
    """Unwrap and invert `short`, `single`-reference or `all` pairs. Unset, each date alone."""
    max_span: float | None = Field(default=None, gt=0)
    """Days. Unset, three typical intervals. Each date is always paired with the next two."""


class Search(_Section):
    """The test of a pixel or an arc. Grid steps follow from the dates and baselines."""

    max_dem_error: float = Field(default=50.0, gt=0, le=2000)
    """Metres of DEM error searched either way."""
    max_velocity: float = Field(default=0.03, gt=0, le=2)
    """Metres per year searched either way, relative to the surrounding ground."""
    false_alarm: float | None = Field(default=None, gt=0, le=0.1)
    """The chance that noise passes; it sets the threshold. Unset, 1e-5, or more under 12 dates."""

    min_coherence: float | None = Field(default=None, gt=0, lt=1)
    """A fixed threshold for the final search, in place of that from the false-alarm rate."""
    follow_motion: bool = True
    """If false, the final search fits a line to the pixel less its screens, and nothing else."""
    max_height: float = Field(default=300.0, ge=0, le=2000)
    """Metres searched either way, where a bright, steady pixel fails within `max_dem_error`."""
    max_thermal_dilation: float = Field(default=0.0025, ge=0, le=0.02)
    """Metres per kelvin searched either way, for such pixels. With 0, no point gets the term."""
    temporary: bool = True
    """Search a pixel that is bright for only some of the dates over those dates."""
    keep_copies: bool = False
    """Keep every pixel that a scatterer lights, and not only its brightest."""

    def false_alarm_for(self, dates: int) -> float:
        """The rate in force. With few dates, next to no real point would pass at 1e-5."""
        return self.false_alarm or max(1e-5, 10 ** (-3 * dates / 7))


class Candidates(_Section):
    """The pixels that screens are built from."""

    selector: Literal["field", "pairs", "dispersion", "point_target"] | None = None
    """By `field`, `pairs`, `dispersion` or `point_target`. Unset, the method's own."""
    rounds: int = Field(default=2, ge=1, le=10)
    """How often pixels are tested against the network. More rounds reach across wider gaps."""
    pair_radius: float = Field(default=350.0, gt=0, le=2000)
    """For `pairs`: metres within which every two pixels are tested."""
    pair_coherence: float = Field(default=0.75, gt=0.1, lt=1)
    """For `pairs`: the coherence that selects both."""
    max_dispersion: float = Field(default=0.4, gt=0, lt=1)
    """For `dispersion`: the largest standard deviation of amplitude over its mean."""
    min_mean_to_sigma: float = Field(default=1.4, gt=0)
    """For `point_target`: the least mean of intensity over its standard deviation."""
    spectral: bool | None = None
    """For `point_target`: also select by sub-looks. Unset, wherever the spectrum can be split."""
    min_spectral_correlation: float = Field(default=0.33, gt=0.25, lt=1)
    """For `point_target`: how alike four sub-looks must be. Clutter gives 0.25."""
    quality_radius: float = Field(default=200.0, gt=0, le=2000)
    """For `point_target`: metres within which a candidate needs a partner that it fits."""
    quality_deviation: float | None = Field(default=None, gt=0, lt=2)
    """For `point_target`: radians by which that pair may stray. Unset, by the false-alarm rate."""


class Arcs(_Section):
    """Unwrapping arcs in time."""

    estimator: Literal["search", "periodogram", "bayes", "bootstrap"] = "search"
    """The fast `search`, a plain `periodogram`, `bayes`, or integer `bootstrap`."""
    weights: Literal["none", "spatial", "components"] | None = None
    """By `spatial` variances or variance `components`. Unset, those for `bayes` and `bootstrap`."""
    updates: int = Field(default=3, ge=0, le=20)
    """For `bayes`: how often the priors are renewed."""


class Network(_Section):
    """The control network."""

    cell_size: float = Field(default=250.0, gt=0)
    """Metres. The network has one point per cell. A cell is at least 4 nodes and 8 pixels wide."""
    district_size: float | None = Field(default=None, gt=0)
    """Metres. A larger network is solved in districts of this size. Unset, 128 cells."""
    unwrapping: Literal["flow", "least_squares"] = "flow"
    """`flow` repairs cycles by minimum-cost flow; `least_squares` only restores congruence."""


class Screens(_Section):
    """The atmospheric screens."""

    spacing: float = Field(default=50.0, gt=0)
    """Metres between the nodes that are kriged. A node is at least one pixel wide."""
    neighbours: int = Field(default=24, ge=3, le=200)
    """How many points each node is kriged from."""
    average: float | None = Field(default=None, gt=0)
    """Metres: the side of a moving average over the screens. Unset, none."""
    stratified: bool = True
    """Estimate a delay that grows with height, where the stack has `height`."""


class Separation(_Section):
    """Telling atmosphere from motion."""

    model: Literal["learned", "triangular"] = "learned"
    """`learned` finds the motion that the data support. `triangular` is a fixed filter in time."""
    filter_length: float = Field(default=300.0, gt=0)
    """Days: the full width of the triangular filter."""
    events: _Events = ()
    """Times of known sudden motion, in UTC unless they name a zone. A bare date means 00:00."""
    ramps: Literal["none", "detrended", "whole"] = "none"
    """Take each date's plane on still ground for orbit error: `whole`, or `detrended` in time."""


class Linking(_Section):
    """Distributed scatterers, in the method `psds`."""

    window: float = Field(default=100.0, gt=0, le=1000)
    """Metres: the side of the square whose homogeneous pixels are averaged. At least 7 pixels."""
    stride: float | None = Field(default=None, gt=0, le=250)
    """Metres from one estimate to the next. Unset, about a third of the window."""
    homogeneity: float = Field(default=0.01, gt=0, le=0.2)
    """The share of the pixels of uniform ground that is taken for other ground, and left out."""
    false_alarm: float = Field(default=0.001, gt=0, le=0.1)
    """The chance that ground without coherence is linked; it sets the least coherence."""

    @model_validator(mode="after")
    def _no_gaps(self) -> Self:
        if (self.stride or 0) > self.window:
            raise ValueError("the stride cannot be longer than the window")
        return self


class Sbas(_Section):
    """Small baseline subsets."""

    neighbours: int | None = Field(default=None, ge=1)
    """Pair each date with so many later ones. Unset, 4 and a long pair, or all within limits."""
    max_span: float | None = Field(default=None, gt=0)
    """Days that a pair may span."""
    max_baseline: float | None = Field(default=None, gt=0)
    """Metres of perpendicular baseline that a pair may have."""
    exclude_pairs: _PairNames = ()
    """Pairs to leave out, such as `20180106_20180130`."""
    min_pair_coherence: float = Field(default=0.0, ge=0, le=1)
    """The least mean coherence, over the scene, of a pair that is used."""
    resolution: float | None = Field(default=None, gt=0)
    """Metres: the side of the boxes that a stack is multilooked to. Unset, about 100."""
    filter_strength: float = Field(default=0.5, ge=0, le=1)
    """Of the adaptive (Goldstein) filter before unwrapping; 0 is none."""
    unwrap_twice: bool = True
    """Unwrap again after removing each pixel's rate and DEM error."""
    repair_loops: bool = True
    """Find and repair wrong cycles by loop closure, and drop pairs that spoil many loops."""
    correct_fading: bool = True
    """Remove the bias of fading signals, where the loops of the scene show one."""
    weighted: bool = True
    """Weight the inversion by coherence."""
    min_coherence: float = Field(default=0.25, ge=0, le=1)
    """The least mean coherence of a pixel that is kept."""
    min_temporal_coherence: float = Field(default=0.7, ge=0, le=1)
    """How well the series of a pixel that is kept must explain its pairs."""


class Mai(_Section):
    """Multiple-aperture interferometry."""

    squint: float = Field(default=0.5, ge=0.5, le=0.9)
    """How far apart the two looks are, as a share of the band. Each is the rest of it wide."""
    flatten: bool = True
    """Remove each pair's ramp, and what follows height."""


class Vector(_Section):
    """Three-dimensional time series. Events are those of `separation`."""

    solution: Literal["learned", "minimum_norm"] = "learned"
    """`learned` weights the data by their noise and smooths as they allow."""
    direction: Literal["free", "north", "constant"] = "free"
    """Between events, re-estimate `north` for a constant direction, or hold it `constant`."""
    reference_radius: float | None = Field(default=None, ge=0)
    """Metres around the reference over which tracks are tied. Unset, three pixels."""
    cell_size: float | None = Field(default=None, ge=1)
    """Metres across the cells that finished results meet in. Unset, 100, or more for big pixels."""
    assume_vertical: bool = False
    """Take all motion in one finished result as vertical. Horizontal motion then shows as up."""


class Focus(_Section):
    """Focusing raw echoes."""

    window: float = Field(default=1.0, ge=0, le=8)
    """The beta of a Kaiser window in range and azimuth. More lowers sidelobes and resolution."""
    common_band: bool = False
    """Keep only the spectrum that all dates share: better for SBAS, and worse for points."""
    refine: bool = True
    """Correct each date's timing by correlating small windows with the middle date's."""
    spectral_shifts: bool = True
    """Centre filters and kernels on the carriers of compensation. Turn off only to compare."""


class Blocks(_Section):
    """How the work is cut. It does not change the result."""

    megabytes: float | None = Field(default=None, gt=0)
    """The stack's part in one task, which needs eight times that. Unset, it suits the workers."""


class Settings(_Section):
    """All settings, by section. Sizes are in metres and days.

    Wherever settings are taken, a mapping serves too, with nested or dotted keys.

    Examples
    --------
    >>> import cubesar
    >>> cubesar.Settings(search={"max_dem_error": 80}).search.max_dem_error
    80.0
    """

    reference: Reference = Reference()
    pairs: Pairs = Pairs()
    search: Search = Search()
    candidates: Candidates = Candidates()
    arcs: Arcs = Arcs()
    network: Network = Network()
    screens: Screens = Screens()
    separation: Separation = Separation()
    linking: Linking = Linking()
    sbas: Sbas = Sbas()
    mai: Mai = Mai()
    vector: Vector = Vector()
    focus: Focus = Focus()
    blocks: Blocks = Blocks()


SettingsLike = Settings | Mapping[str, Any] | None
_ALIASES = {
    "reference.row": "reference.azimuth",
    "reference.column": "reference.range",
    "reference.col": "reference.range",
    "reference.lat": "reference.latitude",
    "reference.lon": "reference.longitude",
}


def as_settings(*layers: SettingsLike) -> Settings:
    """Check settings. Each layer overrides the keys that it names."""
    known = dict(fields())
    sections: dict[str, dict[str, Any]] = {}
    for layer in layers:
        given = layer.model_dump(exclude_unset=True) if isinstance(layer, Settings) else layer or {}
        if not isinstance(given, Mapping):
            raise CubesarError(f"Settings must be a mapping or cubesar.Settings, not {given!r}.")
        for typed, value in _dotted(given):
            key = _ALIASES.get(typed.lower(), typed.lower())
            if key not in known:
                same_name = [name for name in known if name.split(".")[1] == key.split(".")[-1]]
                hint = f"Did you mean '{same_name[0]}'?" if same_name else suggest(key, known)
                raise CubesarError(f"There is no setting '{key}'. {hint}")
            if isinstance(value, bool) and known[key].annotation not in (bool, bool | None):
                raise CubesarError(f"Setting '{key}' cannot be {value}. {known[key].description}")
            if isinstance(value, str) and "Literal" in str(known[key].annotation):
                value = value.strip().lower()
            section, name = key.split(".")
            sections.setdefault(section, {})[name] = value
    try:
        return Settings.model_validate(sections)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"][:2]))
        reason = problem["msg"].removeprefix("Value error, ")
        raise CubesarError(f"Setting '{key}' cannot be {problem['input']!r}: {reason}.") from None


def fields() -> Iterator[tuple[str, Any]]:
    """Every dotted key, with its pydantic field."""
    for section, values in Settings():
        for name, field in type(values).model_fields.items():
            yield f"{section}.{name}", field


def _dotted(mapping: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
