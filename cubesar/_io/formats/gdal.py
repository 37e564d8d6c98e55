"""Rasters that GDAL reads."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cubesar._errors import CubesarError, optional_module
from cubesar._io.formats.layers import File, Shape
from cubesar._io.formats.sidecars import envi_layer
from cubesar._io.formats.vrt_sources import files_behind


@contextmanager
def opened(path: Path | str) -> Iterator[Any]:
    """A rasterio dataset, which need not be on a map."""
    # GDAL opens the sources of some VRTs at once, so they are checked before it sees them.
    if Path(path).is_file():
        files_behind(Path(path))
    with _opened(path) as source:
        yield source


@contextmanager
def _opened(path: Path | str) -> Iterator[Any]:
    rasterio = optional_module("rasterio", f"Reading {Path(path).name}")
    try:
        with rasterio.Env(), _reader()(str(path)) as source:
            yield source
    except rasterio.errors.RasterioIOError as error:
        raise CubesarError(f"{path} is truncated, damaged or no raster: {error}") from None


@cache
def _reader() -> type:
    from rasterio.io import DatasetReader

    class Reader(DatasetReader):
        def read_transform(self) -> list[float]:
            # rasterio warns when it looks for the transform of an image in radar coordinates. No
            # filter can hide that safely: filters are shared, and reads run in Dask's threads.
            return super().read_transform() if self.read_crs() else [0, 1, 0, 0, 0, 1]

    return Reader


@dataclass(frozen=True)
class Band:
    """A band, counted from 0, with NaN for its no-data value."""

    files: tuple[File, ...]
    shape: Shape
    band: int

    @classmethod
    def of(cls, path: Path, source: Any, band: int = 0) -> "Band":
        """A band of an open dataset. GDAL would read what a short binary file lacks as zeros."""
        files = [File.at(path)]
        if source.driver == "VRT":
            files += files_behind(path)
        elif source.driver == "ENVI":
            envi_layer(path, Path(next(x for x in source.files if x.lower().endswith(".hdr"))))
        elif source.driver == "GTiff":
            _check_tiff(files[0], source)
        return cls(tuple(files), source.shape, band)

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """A window."""
        with _opened(self.files[0].path) as source:
            window = (rows.start, rows.stop), (columns.start, columns.stop)
            values = source.read(self.band + 1, window=window)
            if source.nodata is None:
                return values
            return np.where(values == source.nodata, np.float32("nan"), values)


def _check_tiff(file: File, source: Any) -> None:
    down, across = (
        (n - 1) // step for n, step in zip(source.shape, source.block_shapes[0], strict=True)
    )
    tags = (f"BLOCK_{part}_{across}_{down}" for part in ("OFFSET", "SIZE"))
    if sum(int(source.get_tag_item(tag, "TIFF", 1) or 0) for tag in tags) > file.size:
        raise CubesarError(f"{file.path} is truncated or damaged.")
