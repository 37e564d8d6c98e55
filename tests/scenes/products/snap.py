"""SNAP's BEAM-DIMAP and ZNAP."""

import json
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd
import zarr

from tests.scenes.hillside import (
    DAYS,
    INTERVAL,
    NEAR,
    NOON,
    REFERENCE,
    SECONDS,
    SHAPE,
    SPACING,
    WAVELENGTH,
)

LABELS = pd.DatetimeIndex(DAYS).strftime("%d%b%Y")


def abstracted(hill, date):
    def time(seconds):
        return pd.Timestamp(DAYS[date]) + pd.Timedelta(NOON + seconds, "s")

    names = [f"{axis}_{part}" for part in ("pos", "vel") for axis in "xyz"]
    vectors = {
        f"orbit_vector{n + 1}": {"time": time(SECONDS[n]), **dict(zip(names, state, strict=True))}
        for n, state in enumerate(np.hstack(hill.vectors(date)).tolist())
    }
    return {
        "ACQUISITION_MODE": "IW",
        "antenna_pointing": "right" if hill.side > 0 else "left",
        "first_line_time": time(0),
        "line_time_interval": INTERVAL,
        "range_spacing": SPACING,
        "slant_range_to_first_pixel": NEAR,
        "radar_frequency": 299.792458 / WAVELENGTH,
        "Orbit_State_Vectors": vectors,
    }


def metadata(hill, dates, **operators):
    steps = {"TOPSAR-Deburst": {}} | operators
    return {
        "Abstracted_Metadata": abstracted(hill, REFERENCE),
        "Secondary_Metadata": {f"S1_{LABELS[date]}": abstracted(hill, date) for date in dates},
        "Processing_Graph": {
            f"node.{n}": {"operator": name, "parameters": steps[name]}
            for n, name in enumerate(steps)
        },
    }


def write_dimap(path, tree, bands):
    def xml(name, value):
        if isinstance(value, dict):
            return (
                f"<MDElem name={quoteattr(name)}>{''.join(xml(*x) for x in value.items())}</MDElem>"
            )
        text = (
            value.strftime("%d-%b-%Y %H:%M:%S.%f").upper()
            if isinstance(value, pd.Timestamp)
            else value
        )
        return f"<MDATTR name={quoteattr(name)}>{text}</MDATTR>"

    (data := path.with_suffix(".data")).mkdir()
    for name, values in bands.items():
        values.astype(">f4").tofile(data / f"{name}.img")
        header = "ENVI\nsamples = 50\nlines = 40\nbands = 1\ndata type = 4\nbyte order = 1\n"
        (data / f"{name}.hdr").write_text(header)
    listed = "".join(
        f"<Spectral_Band_Info><BAND_NAME>{x}</BAND_NAME></Spectral_Band_Info>" for x in bands
    )
    path.write_text(
        f"<Dimap_Document><Image_Interpretation>{listed}</Image_Interpretation>"
        f"<Dataset_Sources>{xml('metadata', tree)}</Dataset_Sources></Dimap_Document>"
    )
    return path


def write_znap(path, tree, bands):
    def data(value):
        if isinstance(value, pd.Timestamp):
            since = value - pd.Timestamp("2000-01-01")
            return {"type": "utc", "elems": [since.days, since.seconds, since.microseconds]}
        return {"type": "ascii", "elems": value} if isinstance(value, str) else {"elems": [value]}

    def element(name, own):
        attributes = [
            {"name": k, "data": data(v)} for k, v in own.items() if not isinstance(v, dict)
        ]
        children = [element(k, v) for k, v in own.items() if isinstance(v, dict)]
        return {"name": name, "attributes": attributes, "elements": children}

    size = {"product_scene_raster_height": SHAPE[0], "product_scene_raster_width": SHAPE[1]}
    group = zarr.create_group(path, zarr_format=2, attributes=size)
    for name, values in bands.items():
        group.create_array(name, data=values.astype(">f4"), chunks=(16, 16))
    (path / "SNAP").mkdir()
    (path / "SNAP/product_metadata.json").write_text(json.dumps(element("", tree)["elements"]))


def parts(name, values):
    return {f"i_{name}": values.real, f"q_{name}": values.imag}


def images(values, dates):
    bands = parts(f"IW2_VV_mst_{LABELS[REFERENCE]}", values[REFERENCE])
    for date in dates:
        bands |= parts(f"IW2_VH_slv{date}_{LABELS[date]}", 0 * values[date])
        bands |= parts(f"IW2_VV_slv{date}_{LABELS[date]}", values[date])
    return bands
