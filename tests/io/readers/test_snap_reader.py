import json
import shutil
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd
import pytest
import zarr

import cubesar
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
OTHERS = [date for date in range(22) if date != REFERENCE]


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


def test_a_stack_of_images_is_flattened(tmp_path, left_hill):
    tree, bands = metadata(left_hill, OTHERS), images(left_hill.raw, OTHERS)
    with pytest.raises(cubesar.CubesarError, match="no heights.*AddElevation"):
        cubesar.open(write_dimap(tmp_path / "bare.dim", tree, bands))
    left_hill.check(
        write_dimap(tmp_path / "stack.dim", tree, bands | {"elevation": left_hill.height})
    )


@pytest.mark.parametrize(
    ("flat_earth", "topography"), [("true", "true"), ("true", "false"), ("false", "false")]
)
def test_interferograms_lose_what_snap_has_left(tmp_path, hill, flat_earth, topography):
    removed = hill.geometric if topography == "true" else hill.ellipsoid * (flat_earth == "true")
    slc = hill.raw * np.exp(1j * removed)
    settings = {"subtractFlatEarthPhase": flat_earth, "subtractTopographicPhase": topography}
    for date in OTHERS:
        name = f"{LABELS[REFERENCE]}_{LABELS[date]}"
        bands = parts(f"ifg_IW2_VV_{name}", slc[REFERENCE] * slc[date].conj())
        tree = metadata(hill, [date], Interferogram=settings)
        write_dimap(tmp_path / f"{name}.dim", tree, bands | {"elevation": hill.height})
    hill.check(tmp_path)


@pytest.mark.parametrize("zipped", [False, True])
def test_znap(tmp_path, hill, zipped):
    path = tmp_path / "stack.znap"
    write_znap(path, metadata(hill, OTHERS), images(hill.raw, OTHERS) | {"elevation": hill.height})
    hill.check(shutil.make_archive(path, "zip", path) if zipped else tmp_path)


def test_a_guess_that_images_are_flat_is_stated_and_can_be_overridden(tmp_path, hill):
    tree = metadata(hill, OTHERS, BandMaths={}, Interferogram={})
    path = write_dimap(
        tmp_path / "a.dim", tree, images(hill.raw, OTHERS) | {"elevation": hill.height}
    )
    assert "--not-flattened" in cubesar.open(path).notes[0]
    hill.check(path, flattened=False)


def test_bursts_are_refused(tmp_path, hill):
    tree = metadata(hill, [0]) | {"Processing_Graph": {"node.0": {"operator": "Back-Geocoding"}}}
    with pytest.raises(cubesar.CubesarError, match="TOPSAR-Deburst"):
        cubesar.open(write_dimap(tmp_path / "a.dim", tree, images(hill.raw, [0])))


def coherence(values):
    return abs(np.nanmean(np.exp(1j * np.angle(values))))


def test_the_real_dimap_product(real_data):
    stack = cubesar.open(real_data / "snap-stamps-s1/dimap").compute()
    export = cubesar.open(real_data / "snap-stamps-s1/export").sel(time=stack.time)
    assert "2016-05-09" in stack.notes[0]
    assert stack.sizes == {"time": 2, "azimuth": 557, "range": 709}
    assert int(stack.latitude.isnull().sum()) == 6
    np.testing.assert_allclose(stack.bperp, export.bperp, rtol=0.05, atol=0.01)
    assert stack.azimuth_spacing == pytest.approx(13.8776, rel=0.005)
    # SNAP took out the ellipsoid's phase alone, so what the reader adds must follow height.
    added = np.angle(stack.slc[0] * export.slc[0].conj())
    per_metre = stack.bperp[0] / (stack.slant_range * np.sin(np.radians(stack.incidence)))
    expected = -4 * np.pi / stack.wavelength * (stack.height * per_metre).values
    assert coherence(np.exp(1j * (added - expected))) > 0.999
    assert np.nanmedian(added - expected) == pytest.approx(0, abs=0.02)


def test_flattening_real_images_by_their_orbits_gives_snaps_interferogram(real_data, tmp_path):
    """The real product's metadata, with the images that SNAP had before it flattened them."""
    real = next((real_data / "snap-stamps-s1/dimap").glob("*.dim"))
    text = real.read_text("latin-1").replace("ifg_IW2_VV_14Jun2016_02Jun2016", "slv1_02Jun2016")
    text = text.replace("ifg_IW2_VV_14Jun2016_13Aug2016", "mst_14Jun2016").replace("_ifg_IW2", "")
    (tmp_path / "a.dim").write_text(text.replace(">i_VV", ">x").replace(">q_VV", ">y"), "latin-1")
    shutil.copytree(
        real.with_suffix(".data"), data := tmp_path / "a.data", copy_function=shutil.copyfile
    )
    data.chmod(0o755)
    for band, date in (("slv1_02Jun2016", "20160602"), ("mst_14Jun2016", "20160614")):
        image = np.fromfile(real_data / f"snap-stamps-s1/export/rslc/{date}.rslc", ">c8")
        for name, values in parts(band, image).items():
            values.astype(">f4").tofile(data / f"{name}.img")
            shutil.copyfile(data / "elevation.hdr", data / f"{name}.hdr")
    own, snaps = (cubesar.open(path).slc.values for path in (tmp_path / "a.dim", real))
    assert coherence(own[0] * own[1].conj() * snaps[0].conj()) > 0.99


def test_the_real_znap_pair(real_data):
    stack = cubesar.open(real_data / "snap-znap-pair").compute()
    # SNAP's own figure, which is for the middle of the swath.
    assert stack.bperp.mean("range").values == pytest.approx([33.9, 0], abs=1.5)
    assert coherence(stack.slc[0] * stack.slc[1].conj()) > 0.5
    h2ph = zarr.open_array(
        real_data / "snap-znap-pair/20230319-coreg.znap/h2ph_VV_19Mar2023", mode="r"
    )
    per_metre = stack.bperp[0] / (stack.slant_range * np.sin(np.radians(stack.incidence)))
    np.testing.assert_allclose(abs(per_metre.T), abs(h2ph[:]), rtol=0.03)
