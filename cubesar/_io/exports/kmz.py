"""Points for Google Earth, coloured by velocity, each with its series."""

import io
import re
import zipfile
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.image import imsave

from cubesar._io.exports.point_table import point_tables, require_positions

_COLOURS = 21
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write(result: xr.Dataset, path: Path) -> None:
    """The scale is centred on zero and holds 98 % of the points. Red moves away from the sensor."""
    require_positions(result)
    stride = max(max(result["velocity"].shape) // 2000, 1)
    sample = np.abs(result["velocity"][::stride, ::stride].values)
    limit = max(1000 * float(np.percentile(np.append(sample[np.isfinite(sample)], 0), 98)), 1)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with io.TextIOWrapper(archive.open("doc.kml", "w", force_zip64=True), "utf-8") as file:
            file.write(_head(str(result.attrs.get("title", "cubesar")), limit))
            for table in point_tables(result):
                file.writelines(_placemarks(table.dropna(subset="latitude"), limit))
            file.write("</Document></kml>\n")
        icon, dot = io.BytesIO(), np.ones((16, 16, 4))
        dot[..., 3] = np.hypot(*(np.indices((16, 16)) - 7.5)) < 7.5
        imsave(icon, dot, format="png")
        archive.writestr("dot.png", icon.getvalue())


def _head(title: str, limit: float) -> str:
    colours = colormaps["RdBu"](np.linspace(0, 1, _COLOURS), bytes=True)
    styles = (
        f'<Style id="s{number}"><IconStyle><color>{bytes(colour[::-1]).hex()}</color>'
        "<scale>0.4</scale><Icon><href>dot.png</href></Icon></IconStyle></Style>\n"
        for number, colour in enumerate(colours)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n'
        f"<name>{escape(_NOT_IN_XML.sub(' ', title))}</name>\n"
        f"<description>Red is {limit:.1f} mm/yr away from the sensor, and blue as much towards it. "
        f"Series are in mm.</description>\n{''.join(styles)}"
    )


def _placemarks(table: pd.DataFrame, limit: float) -> pd.Series:
    colour = ((table["mean_velocity"] / limit).clip(-1, 1) + 1) / 2 * (_COLOURS - 1)
    longitude, latitude = (table[name].round(7).astype(str) for name in ("longitude", "latitude"))
    fields = [
        f'<Data name="{name}"><value>'
        + (values.round(2) if values.dtype.kind == "f" else values).astype(str).fillna("")
        + "</value></Data>"
        for name, values in table.drop(columns=["latitude", "longitude"]).items()
    ]
    start = (
        "<Placemark><styleUrl>#s"
        + colour.round().astype(int).astype(str)
        + "</styleUrl><ExtendedData>"
    )
    end = (
        "</ExtendedData><Point><coordinates>"
        + longitude
        + ","
        + latitude
        + "</coordinates></Point></Placemark>\n"
    )
    return start.str.cat(pd.concat([*fields, end], axis=1))
