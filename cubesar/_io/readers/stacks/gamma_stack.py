"""GAMMA's coregistered images. They are not flattened, so that is done here."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from cubesar._blocks.profiles import across_swath, profile_columns
from cubesar._errors import CubesarError
from cubesar._io.formats import gamma_files as gamma
from cubesar._io.formats.blanks import processor_heights
from cubesar._io.formats.header import Header
from cubesar._io.formats.layers import (
    BinaryBand,
    Computed,
    Layer,
    Shape,
    Upsampled,
    lazy_image,
    lazy_stack,
    lazy_windows,
    zero_is_nan,
)
from cubesar._io.formats.names import day, files_by_date, pair_dates, single_date
from cubesar._io.formats.optional import optional_layer
from cubesar._io.options import OpenOptions
from cubesar._io.readers.pairs.baselines import baselines_by_date, usual_reference
from cubesar._io.readers.stacks.flattening import (
    BASELINES,
    RADAR,
    ViewingGeometry,
    from_interferogram,
)
from cubesar._radar.range_doppler import side_of

NAME = "GAMMA stack"
_SAMPLES = {"FCOMPLEX": ">c8", "SCOMPLEX": ">i2,>i2"}
_HEIGHTS = (".hgt", ".hgt_sim", "rdc.dem", "dem.rdc")
_FOLDERS = ("", "*/", "*/*/")


def detect(path: Path) -> bool:
    """Whether there are resampled images with parameter files, up to two folders down."""
    found = (file for sub in _FOLDERS for file in path.glob(f"{sub}[!.]*.rslc.par"))
    headers = {file.parent: file for file in found if file.with_suffix("").is_file()}
    writers = {folder: gamma.writers(header) for folder, header in headers.items()}
    # Headers that may be SNAP's are claimed only where SNAP's reader claims them too.
    return bool(writers) and all(
        own == {"gamma"} or ("gamma" in own and folder.parent == path)
        for folder, own in writers.items()
    )


def read(path: Path, options: OpenOptions) -> xr.Dataset:
    """The stack, flattened by interferograms, simulated phase, or orbits and heights."""
    files = sorted(f for sub in _FOLDERS for f in path.glob(f"{sub}[!.]*") if f.is_file())
    resampled = _resampled(path, files)
    if not resampled:
        raise CubesarError(f"{path} has no image that is named for its date, as 20190103.rslc is.")
    reference = _reference(files, list(resampled))
    if reference is not None and reference not in resampled:
        # The reference needs no resampling, and may lie there as it came.
        own = (f for f in files if f.suffix == ".slc" and single_date(f.name, f) == reference)
        resampled |= files_by_date(own)
    reference = reference if reference in resampled else None
    chosen = options.keep(resampled)
    first = next(iter(chosen)) if reference is None else reference
    headers = {date: _header(resampled[date]) for date in (*chosen, first)}
    reference_par = headers[first]
    shape = gamma.image_shape(reference_par)
    images = {date: _image(resampled[date], header, shape) for date, header in headers.items()}
    stack = gamma.radar_cube(reference_par).assign_coords(time=list(chosen))
    notes: list[str] = []
    stack.attrs |= {"title": path.resolve().name, "notes": notes}
    if "heading" in reference_par.text:
        with optional_layer(notes, "heading"):
            stack["heading"] = (reference_par.number("heading") + 180) % 360 - 180
    on_grid = partial(_on_grid, files, reference_par)
    height, viewing, orbits = None, None, []
    with optional_layer(notes, "height"):
        height = on_grid(_HEIGHTS, processor_heights)
    with optional_layer(notes, "the orbits"):
        if "number_of_state_vectors" in reference_par.text:
            viewing = _viewing_geometry(reference_par, first)
            orbits = [gamma.orbit_of(headers[date], date) for date in chosen] if viewing else []
    positions = _positions(on_grid, height, viewing if reference else None, notes)
    for name, layer in positions.items():
        stack[name] = RADAR, lazy_image(layer, "f4" if name == "height" else "f8", options.tile)

    flattened = [images[date] for date in chosen] if options.flattened else None
    if flattened is None and reference is not None:
        flattened = _by_pairs(files, images, list(chosen), reference)
        stack.attrs["flattened_by"] = "interferograms"
    # Some chains copy the reference's header to every date.
    has_orbits = len({orbit.states.tobytes() for orbit in orbits}) == len(chosen)
    if flattened:
        slc = lazy_stack(flattened, "c8", options.tile)
    elif viewing and has_orbits and height and reference is not None:
        read = viewing.flattened(
            [images[x] for x in chosen], orbits, height, gamma.wavelength(reference_par)
        )
        slc = lazy_windows(read, (len(chosen), *shape), "c8", options.tile)
        stack.attrs["flattened_by"] = "orbits and heights"
    else:
        raise CubesarError(
            f"The images in {path} are not flattened. That needs, for every date, a single-look "
            "REFERENCE_DATE.diff or .sim_unw; or else each date's own state vectors, and the "
            "heights in radar coordinates as REFERENCE.hgt. If they are flat, give --flattened."
            + "".join(f" {note}" for note in notes)
        )
    stack["slc"] = ("time", *RADAR), slc
    with optional_layer(notes, "the baseline files" if has_orbits else BASELINES):
        if bases := gamma.baseline_files(files):
            ranges = np.interp(profile_columns(shape[1]), np.arange(shape[1]), stack["slant_range"])
            bperp, stale = baselines_by_date(
                bases,
                lambda file: gamma.perpendicular_baseline(Header.read(file), reference_par, ranges),
                list(chosen),
                reference,
            )
            notes += stale
            profiles = bperp.reshape(len(chosen), -1) + 0 * ranges
            return stack.assign(bperp=(("time", "range"), across_swath(profiles, shape[1])))
        if not has_orbits:
            notes.append(f"{path} has no baselines or orbits, so DEM error is not estimated.")
    if viewing and has_orbits:
        with optional_layer(notes, BASELINES):
            stack["bperp"] = viewing.baselines(orbits)
    return stack


def _resampled(path: Path, files: list[Path]) -> dict[np.datetime64, Path]:
    """The images of one project. A folder with images and heights or pairs is one of its own."""
    images = [file for file in files if file.suffix == ".rslc" and single_date(file.name, file)]
    others = [file for file in files if file.name.endswith((*_HEIGHTS, ".diff", ".sim_unw"))]
    with_images, with_others = (
        {file.relative_to(path).parts[0] for file in own} for own in (images, others)
    )
    if (
        len(projects := sorted(x for x in with_images & with_others if not single_date(x, path)))
        > 1
    ):
        raise CubesarError(f"{path} holds several stacks, in {' and '.join(projects)}. Give one.")
    return files_by_date(images)


def _header(image: Path) -> Header:
    return Header.read(image.with_name(f"{image.name}.par"))


def _image(file: Path, header: Header, shape: Shape) -> Layer:
    if (kind := header.word("image_format")) not in _SAMPLES:
        raise CubesarError(f"{header.path} has the image_format {kind}, which is not complex.")
    if (own := gamma.image_shape(header)) != shape:
        raise CubesarError(
            f"{file} has {own} pixels, and the reference {shape}. Is it coregistered?"
        )
    return BinaryBand.of(file, shape, _SAMPLES[kind])


def _reference(files: list[Path], dates: list[np.datetime64]) -> np.datetime64 | None:
    """The date whose grid all share, from the names of the heights or of the pairs."""
    for file in files:
        if file.name.endswith((*_HEIGHTS, ".lat")) and (date := single_date(file.name, file)):
            return date
    for kinds in ((".diff", ".sim_unw"), (".off", ".base", ".baseline", "_base.par")):
        named = (pair_dates(file.name, file) for file in files if file.name.endswith(kinds))
        if pairs := [pair for pair in named if pair]:
            return usual_reference(pairs, dates)
    return None


def _viewing_geometry(reference_par: Header, date: np.datetime64) -> ViewingGeometry | None:
    if reference_par.text.get("azimuth_deskew", "ON") != "ON":
        return None
    first = reference_par.number("start_time"), reference_par.positive("near_range_slc")
    step = (
        reference_par.positive("azimuth_line_time"),
        reference_par.positive("range_pixel_spacing"),
    )
    side = side_of(gamma.look_side(reference_par))
    return ViewingGeometry.of_radar(
        gamma.orbit_of(reference_par, date), side, gamma.image_shape(reference_par), first, step
    )


def _on_grid(
    files: list[Path],
    reference_par: Header,
    endings: tuple[str, ...],
    known: Callable[[np.ndarray], np.ndarray],
) -> Layer | None:
    """The first raster that has the images' pixels, or those of a multilooked image beside them."""
    shape = gamma.image_shape(reference_par)
    found = [file for file in files if file.name.endswith(endings)]
    multilooked = [file for file in files if file.name.endswith("mli.par")]

    def band(file: Path, shape: Shape) -> Layer:
        # Blanks become NaN first, or interpolation would blend them into their neighbours.
        return Computed(known, (BinaryBand.of(file, shape, ">f4"),))

    for file in found:
        if file.stat().st_size == 4 * shape[0] * shape[1]:
            return band(file, shape)
        for header in map(Header.read, multilooked):
            coarse = gamma.image_shape(header)
            if file.stat().st_size == 4 * coarse[0] * coarse[1]:
                down, across = (
                    header.count(key) / reference_par.number(key, 1)
                    for key in ("azimuth_looks", "range_looks")
                )
                first = (down - 1) / 2, (across - 1) / 2
                return Upsampled(band(file, coarse), first, (down, across), shape)
    return band(found[0], shape) if found else None


def _positions(
    on_grid: Callable[..., Layer | None],
    height: Layer | None,
    viewing: ViewingGeometry | None,
    notes: list[str],
) -> dict[str, Layer]:
    """Heights, and coordinates from their files or else from the orbit."""
    layers = {"height": height}
    with optional_layer(notes, "the coordinates that the orbit gives"):
        solved = viewing.layers(height) if viewing and height else {}
        layers |= {name: solved.get(name) for name in ("latitude", "longitude")}
    for name in ("latitude", "longitude"):
        with optional_layer(notes, f"the file of {name}"):
            layers[name] = on_grid((f".{name[:3]}",), zero_is_nan) or layers.get(name)
    return {name: layer for name, layer in layers.items() if layer}


def _by_pairs(
    files: list[Path],
    images: dict[np.datetime64, Layer],
    dates: Sequence[np.datetime64],
    reference: np.datetime64,
) -> list[Layer] | None:
    """The images, flattened by single-look files of each date with the reference."""
    reference_image = images[reference]
    for suffix, dtype in ((".diff", ">c8"), (".sim_unw", ">f4")):
        found = {pair_dates(file.name, file): file for file in files if file.suffix == suffix}
        size = reference_image.shape[0] * reference_image.shape[1] * np.dtype(dtype).itemsize
        # Multilooked files are of no use. One of the right size shows that the others are cut.
        if not any(pair and file.stat().st_size == size for pair, file in found.items()):
            continue
        layers: list[Layer] = []
        for date in dates:
            forwards, backwards = found.get((reference, date)), found.get((date, reference))
            if date == reference:
                layers.append(
                    Computed(np.abs, (reference_image,)) if suffix == ".diff" else reference_image
                )
            elif not (file := forwards or backwards):
                raise CubesarError(
                    f"{day(date)} has no {suffix} file with {day(reference)}, as others do."
                )
            else:
                pair: Layer = BinaryBand.of(file, reference_image.shape, dtype)
                if not forwards:
                    pair = Computed(np.conj if suffix == ".diff" else np.negative, (pair,))
                layers.append(
                    Computed(from_interferogram, (pair, reference_image))
                    if suffix == ".diff"
                    else Computed(_add_phase, (images[date], pair))
                )
        return layers
    return None


def _add_phase(image: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """GAMMA writes zero where it could simulate no phase."""
    return image * np.exp(1j * phase) * (phase != 0)
