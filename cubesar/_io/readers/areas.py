"""Polygons and lines, such as buildings and bridges, from any vector file that GDAL reads."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj

from cubesar._errors import CubesarError


@dataclass(frozen=True)
class Areas:
    """Shapely geometries in longitude and latitude, and a row of fields for each."""

    shapes: np.ndarray
    fields: pd.DataFrame


def read_areas(file: str | os.PathLike[str]) -> Areas:
    """Those of all layers. With several, a field ``layer`` names each one's."""
    import pyogrio

    if not (path := Path(file).expanduser()).exists():
        raise CubesarError(f"The file of areas {path} does not exist.")
    try:
        with warnings.catch_warnings():
            # GDAL remarks on heights, lists and open rings, none of which matters here.
            warnings.simplefilter("ignore")
            layers = {x: _layer(path, x) for x, kind in pyogrio.list_layers(path) if kind}
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise CubesarError(f"{path} cannot be read as polygons or lines: {error}") from None
    if not (layers := {name: x for name, x in layers.items() if x.shapes.size}):
        raise CubesarError(f"{path} holds no polygons or lines.")
    fields = [
        x.fields.assign(layer=name) if len(layers) > 1 else x.fields for name, x in layers.items()
    ]
    shapes = np.concatenate([x.shapes for x in layers.values()])
    # A field that some layers lack would turn whole numbers into floats.
    shared = set.intersection(*(set(x) for x in fields))
    fields = [
        x.astype(dict.fromkeys(set(x.select_dtypes(["integer", bool])) - shared, object))
        for x in fields
    ]
    return Areas(shapes, pd.concat(fields, ignore_index=True))


def transformed(shapes: np.ndarray, source: Any, target: Any) -> np.ndarray:
    """Geometries in another CRS, with east first."""
    import shapely

    change = pyproj.Transformer.from_crs(source, target, always_xy=True).transform
    return shapely.transform(shapes, lambda xy: np.column_stack(change(*xy.T)))


def _layer(path: Path, name: str) -> Areas:
    import pyogrio.raw
    import shapely

    about, _, geometry, values = pyogrio.raw.read(
        path, layer=name, force_2d=True, datetime_as_string=True
    )
    shapes = shapely.from_wkb(geometry, on_invalid="fix")
    crs = pyproj.CRS.from_user_input(about["crs"] or 4326)
    if crs.is_geographic and (np.abs(shapely.bounds(shapes)) > [360, 90, 360, 90]).any():
        raise CubesarError(
            f"The coordinates of {path} are not longitude and latitude, and it names no other CRS. "
            "Save it with its CRS; a shapefile needs its .prj."
        )
    if not (crs.is_geographic or crs.is_projected):
        raise CubesarError(f"{path} has a local CRS, which cannot be placed on the Earth.")
    fields = pd.DataFrame(dict(zip(about["fields"], values, strict=True)), range(shapes.size))
    # Whole numbers and truth values with gaps have come as floats, which lose long identifiers.
    kinds = zip(about["fields"], about["dtypes"], strict=True)
    if whole := [
        x for x, kind in kinds if kind.startswith(("int", "bool")) and fields[x].dtype.kind == "f"
    ]:
        exact = pyogrio.raw.read_arrow(path, layer=name, columns=whole, read_geometry=False)[1]
        fields[whole] = pd.DataFrame(
            {x: pd.Series(exact[x].to_pylist(), dtype=object) for x in whole}
        )
    return Areas(transformed(shapes, crs, 4326), fields)
