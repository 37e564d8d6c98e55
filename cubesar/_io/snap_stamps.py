"""SNAP's StaMPS export: ``rslc/``, ``diff0/`` and ``geo/``, in GAMMA's style."""

import re
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from cubesar._errors import CubesarError
from cubesar._io.header import SPEED_OF_LIGHT, Header
from cubesar._io.names import as_date
from cubesar._io.raster import open_rasters

NAME = "SNAP StaMPS export"
# The export rounds spacings to whole metres. Sentinel-1 IW samples range at 64.345 MHz.
_SENTINEL_IW_SPACING = 2.329562
_IMAGE = ("azimuth", "range")


def detect(path: Path) -> bool:
    """Whether a folder has the export's two main subfolders."""
    return (path / "rslc").is_dir() and (path / "diff0").is_dir()


def read(path: Path, window: tuple[int, int] | None = None) -> xr.Dataset:
    """The stack. Only the interferograms are flattened, so its phase comes from them."""
    # Every header repeats the reference's date, so dates come from the names.
    reference, others = _dates(path)
    header = Header(path / "rslc" / f"{reference}.rslc.par")
    shape = (int(header.positive("azimuth_lines")), int(header.positive("range_samples")))
    pairs = [path / "diff0" / f"{reference}_{date}" for date in others]
    files = [path / "rslc" / f"{reference}.rslc", *(pair.with_suffix(".diff") for pair in pairs)]
    dates = sorted([reference, *others])
    position = dates.index(reference)
    files.insert(position, files.pop(0))
    slc = da.map_blocks(_flattened, open_rasters(files, shape, ">c8", window), position, dtype="c8")

    spacing = header.positive("range_pixel_spacing")
    if spacing == 2 and header.text.get("sensor", "").upper().startswith("SENTINEL-1"):
        spacing = _SENTINEL_IW_SPACING
    slant_range = header.positive("near_range_slc") + spacing * np.arange(shape[1])
    look, incidence = header.angles(slant_range)
    # Unlike GAMMA's, the third component points up.
    vectors = [
        Header(pair.with_suffix(".base")).numbers("initial_baseline(TCN)", 3) for pair in pairs
    ]
    bperp = np.array(vectors)[:, 1:] @ [np.cos(look), np.sin(look)]
    stack = xr.Dataset(
        {
            "slc": (("time", *_IMAGE), slc),
            "bperp": (("time", "range"), np.insert(bperp, position, 0, axis=0)),
            "slant_range": ("range", slant_range),
            "incidence": ("range", np.degrees(incidence)),
        },
        {"time": np.array([as_date(date, path / "diff0") for date in dates])},
        {
            "title": header.text.get("title", path.name),
            "wavelength": SPEED_OF_LIGHT / header.positive("radar_frequency"),
            "azimuth_spacing": header.positive("azimuth_pixel_spacing"),
            "range_spacing": float(spacing / np.sin(incidence.mean())),
        },
    )
    # The heading in the headers is wrong, and is left out.
    layers = {
        "height": ("elevation_dem.rdc", -500, 9000),
        "latitude": (f"{reference}.lat", -90, 90),
        "longitude": (f"{reference}.lon", -180, 360),
    }
    for name, (file, lowest, highest) in layers.items():
        if (path / "geo" / file).is_file():
            values = open_rasters([path / "geo" / file], shape, ">f4", window)[0]
            known = (values >= lowest) & (values <= highest) & ((values != 0) | (name == "height"))
            stack[name] = (_IMAGE, da.where(known, values, np.float32("nan")))
    return stack


def _dates(path: Path) -> tuple[str, list[str]]:
    matches = (re.fullmatch(r"(\d{8})_(\d{8})\.diff", f.name) for f in (path / "diff0").iterdir())
    pairs = [match.groups() for match in matches if match and match[1] != match[2]]
    references = sorted({first for first, _ in pairs})
    if not references:
        raise CubesarError(f"{path / 'diff0'} holds no YYYYMMDD_YYYYMMDD.diff.")
    if len(references) > 1:
        raise CubesarError(f"{path / 'diff0'} mixes the reference dates {', '.join(references)}.")
    others = sorted(second for _, second in pairs)
    for image in sorted((path / "rslc").glob("[0-9]" * 8 + ".rslc")):
        if image.stem not in (*references, *others):
            raise CubesarError(f"{path / 'diff0' / references[0]}_{image.stem}.diff is missing.")
    return references[0], others


def _flattened(block: np.ndarray, reference: int) -> np.ndarray:
    """Each date with its own amplitude, and its phase relative to the reference date's."""
    amplitude = np.abs(block[reference])
    slc = block.conj() / np.where(amplitude > 0, amplitude, np.float32("inf"))
    slc[reference] = amplitude
    return slc
