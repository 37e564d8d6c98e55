"""Tables as CSV, GeoParquet and GeoPackage."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cubesar._io.exports.area_table import area_table
from cubesar._io.exports.point_table import point_tables, require_positions
from cubesar._io.readers.areas import Areas

# A well-known-binary point: byte order, type, longitude, latitude.
_POINT = np.dtype([("order", "u1"), ("kind", "<u4"), ("x", "<f8"), ("y", "<f8")])
# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA = r"^(?=[=+\-@\t\r])"


@dataclass(frozen=True)
class _Layer:
    """Tables, each with the well-known binary of its rows in longitude and latitude."""

    name: str
    kinds: list[str]
    parts: Iterable[tuple[pd.DataFrame, Any]]


def write_csv(result: xr.Dataset, path: Path) -> None:
    """Positions to about a centimetre, and all else to three decimals."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, table in enumerate(point_tables(result)):
            decimals = dict.fromkeys(table.select_dtypes(float), 3) | {
                "latitude": 7,
                "longitude": 7,
            }
            # Calibrated amplitudes can be far below one.
            decimals.pop("amplitude", None)
            table.round(decimals).to_csv(file, header=number == 0, index=False, lineterminator="\n")


def write_parquet(result: xr.Dataset, path: Path) -> None:
    """One row group for each block."""
    _write_parquet(_points(result), path)


def write_geopackage(result: xr.Dataset, path: Path) -> None:
    """One layer, named points."""
    _write_geopackage(_points(result), path)


def write_areas(
    result: xr.Dataset, path: Path, suffix: str, areas: Areas, buffer: float | None
) -> None:
    """A row for each area, in the format of the suffix."""
    import shapely

    table = area_table(result, areas, buffer)
    if suffix != ".csv":
        write = _write_parquet if suffix == ".parquet" else _write_geopackage
        write(_Layer("areas", [], [(table, shapely.to_wkb(areas.shapes).tolist())]), path)
        return
    measured = table.columns[1 + areas.fields.shape[1] :]
    table = table.round(dict.fromkeys(measured, 3))
    table.columns = table.columns.str.replace(_FORMULA, "'", regex=True)
    table = table.replace(_FORMULA, "'", regex=True)
    table.to_csv(path, index=False, encoding="utf-8", lineterminator="\n")


def _points(result: xr.Dataset) -> _Layer:
    import pyarrow

    def each() -> Iterator[tuple[pd.DataFrame, Any]]:
        for table in point_tables(result):
            points = np.ones(len(table), _POINT)
            points["x"], points["y"] = table["longitude"], table["latitude"]
            binary, unknown = points.view("V21").tolist(), np.isnan(points["y"])
            yield table, pyarrow.array(binary, pyarrow.binary(), mask=unknown)

    require_positions(result)
    return _Layer("points", ["Point"], each())


def _write_parquet(layer: _Layer, path: Path) -> None:
    import pyarrow.parquet

    # Without a CRS, GeoParquet is in longitude and latitude on WGS 84.
    columns = {"geometry": {"encoding": "WKB", "geometry_types": layer.kinds}}
    geo = {"version": "1.0.0", "primary_column": "geometry", "columns": columns}
    reader = _batches(layer)
    schema = reader.schema.with_metadata({"geo": json.dumps(geo)})
    with pyarrow.parquet.ParquetWriter(path, schema) as writer:
        for batch in reader:
            writer.write_batch(batch)


def _write_geopackage(layer: _Layer, path: Path) -> None:
    import pyogrio

    pyogrio.write_arrow(
        _batches(layer),
        path,
        layer=layer.name,
        driver="GPKG",
        geometry_name="geometry",
        geometry_type=layer.kinds[0] if layer.kinds else "Unknown",
        crs="EPSG:4326",
    )


def _batches(layer: _Layer) -> Any:
    import pyarrow

    def batch(table: pd.DataFrame, geometry: Any) -> Any:
        columns = {
            name: pyarrow.array(
                x.to_numpy(), None if x.dtype.kind in "fiu" else pyarrow.string(), from_pandas=True
            )
            for name, x in table.items()
        }
        return pyarrow.record_batch(
            columns | {"geometry": pyarrow.array(geometry, pyarrow.binary())}
        )

    batches = (batch(*part) for part in layer.parts)
    first = next(batches)
    return pyarrow.RecordBatchReader.from_batches(first.schema, chain([first], batches))
