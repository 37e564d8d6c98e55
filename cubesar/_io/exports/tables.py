"""Points as CSV, GeoParquet and GeoPackage."""

import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cubesar._io.exports.point_table import point_tables, require_positions

# A well-known-binary point: byte order, type, longitude, latitude.
_POINT = np.dtype([("order", "u1"), ("kind", "<u4"), ("x", "<f8"), ("y", "<f8")])
# Without a CRS, GeoParquet is in longitude and latitude on WGS 84.
_GEO = {
    "version": "1.0.0",
    "primary_column": "geometry",
    "columns": {"geometry": {"encoding": "WKB", "geometry_types": ["Point"]}},
}


def write_csv(result: xr.Dataset, path: Path) -> None:
    """Positions to about a centimetre, and all else to three decimals."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, table in enumerate(point_tables(result)):
            decimals = dict.fromkeys(table.select_dtypes(float), 3) | {
                "latitude": 7,
                "longitude": 7,
            }
            table.round(decimals).to_csv(file, header=number == 0, index=False, lineterminator="\n")


def write_parquet(result: xr.Dataset, path: Path) -> None:
    """One row group for each block."""
    import pyarrow.parquet

    reader = _batches(result)
    with pyarrow.parquet.ParquetWriter(
        path, reader.schema.with_metadata({"geo": json.dumps(_GEO)})
    ) as writer:
        for batch in reader:
            writer.write_batch(batch)


def write_geopackage(result: xr.Dataset, path: Path) -> None:
    """One layer, named points."""
    import pyogrio

    pyogrio.write_arrow(
        _batches(result),
        path,
        layer="points",
        driver="GPKG",
        geometry_name="geometry",
        geometry_type="Point",
        crs="EPSG:4326",
    )


def _batches(result: xr.Dataset) -> Any:
    import pyarrow

    def each() -> Iterator[Any]:
        for table in point_tables(result):
            points = np.ones(len(table), _POINT)
            points["x"], points["y"] = table["longitude"], table["latitude"]
            geometry = pyarrow.array(
                points.view("V21").tolist(), pyarrow.binary(), mask=np.isnan(points["y"])
            )
            columns = {
                name: pyarrow.array(
                    x.to_numpy(),
                    None if x.dtype.kind in "fi" else pyarrow.string(),
                    from_pandas=True,
                )
                for name, x in table.items()
            }
            yield pyarrow.record_batch(columns | {"geometry": geometry})

    require_positions(result)
    batches = each()
    first = next(batches)
    return pyarrow.RecordBatchReader.from_batches(first.schema, chain([first], batches))
