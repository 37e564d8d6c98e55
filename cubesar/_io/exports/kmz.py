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

from cubesar._cubes.doubts import flags_of, in_words
from cubesar._io.exports.point_table import point_tables, require_positions

_COLOURS = 21
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write(result: xr.Dataset, path: Path) -> None:
    """The scale is centred on zero and holds 98 % of the points with no flag.

    Red moves away from the sensor. Flagged points are crosses.
    """
    require_positions(result)
    stride = max(max(result["velocity"].shape) // 2000, 1)
    sample = np.abs(result["velocity"][::stride, ::stride].values)
    trusted = np.where(flags_of(result)[::stride, ::stride].values, np.nan, sample)
    sample = trusted if (trusted > 0).any() else sample
    limit = max(1000 * float(np.percentile(np.append(sample[np.isfinite(sample)], 0), 98)), 1)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with io.TextIOWrapper(archive.open("doc.kml", "w", force_zip64=True), "utf-8") as file:
            series = str(result["displacement"].attrs.get("long_name", "displacement"))
            file.write(_head(str(result.attrs.get("title", "cubesar")), series, limit))
            for table in point_tables(result):
                file.writelines(_placemarks(table.dropna(subset="latitude"), limit))
            file.write("</Document></kml>\n")
        y, x = np.abs(np.indices((16, 16)) - 7.5)
        for name, shape in (("dot.png", np.hypot(y, x) < 7.5), ("cross.png", np.abs(y - x) < 2)):
            icon, white = io.BytesIO(), np.ones((16, 16, 3))
            imsave(icon, np.dstack([white, shape]), format="png")
            archive.writestr(name, icon.getvalue())


def _head(title: str, series: str, limit: float) -> str:
    colours = colormaps["RdBu"](np.linspace(0, 1, _COLOURS), bytes=True)
    styles = (
        f'<Style id="{kind}{number}"><IconStyle><color>{bytes(colour[::-1]).hex()}</color>'
        f"<scale>0.4</scale><Icon><href>{icon}</href></Icon></IconStyle></Style>\n"
        for kind, icon in (("s", "dot.png"), ("f", "cross.png"))
        for number, colour in enumerate(colours)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n'
        f"<name>{_as_text(title)}</name>\n"
        f"<description>Red is {limit:.1f} mm/yr away from the sensor, and blue as much towards it. "
        f"Crosses are flagged as doubtful. Series are in mm of {_as_text(series)}."
        f"</description>\n{''.join(styles)}"
    )


def _as_text(text: str) -> str:
    return escape(_NOT_IN_XML.sub(" ", text))


def _placemarks(table: pd.DataFrame, limit: float) -> pd.Series:
    colour = ((table["mean_velocity"] / limit).clip(-1, 1) + 1) / 2 * (_COLOURS - 1)
    longitude, latitude = (table[name].round(7).astype(str) for name in ("longitude", "latitude"))
    fields = [
        f'<Data name="{name}"><value>'
        + (values.round(2) if values.dtype.kind == "f" else values)
        .astype(str)
        .where(values.notna(), "")
        + "</value></Data>"
        for name, values in table.drop(columns=["latitude", "longitude"]).items()
    ]
    flags = table.get("quality_flags", pd.Series(0, table.index))
    openings = {
        bits: f"<description>Flagged: {in_words(bits)}.</description><styleUrl>#f"
        for bits in flags.unique()
    } | {0: "<styleUrl>#s"}
    start = (
        "<Placemark>"
        + flags.map(openings).astype(str)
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
