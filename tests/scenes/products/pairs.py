"""A known subsidence and a known height, as pairs in each format's own convention."""

import shutil

import numpy as np
import rasterio

SHAPE, WAVELENGTH, RANGE, INCIDENCE, HEADING = (30, 40), 0.055465763, 870e3, 39.0, -12.0
DATES = np.datetime64("2019-01-03") + 36 * np.arange(22)
BPERP = np.random.default_rng(0).normal(0, 80, 22)
ORBIT, EARTH = 7_068_400.0, 6_371_000.0
SINKS, TOWER = (20, 30), (10, 12)


def each_pair(with_height=True):
    """Names of the two dates, range increase in radians, and the up-positive baseline."""
    rng = np.random.default_rng(1)
    velocity, height = np.zeros((2, *SHAPE))
    velocity[SINKS], height[TOWER] = -0.02, 30 * with_height
    for first, second in ((i, i + k) for i in range(22) for k in (1, 2) if i + k < 22):
        bperp = BPERP[second] - BPERP[first]
        path = velocity * 36 * (second - first) / 365.25 + bperp * height / (
            RANGE * np.sin(np.radians(INCIDENCE))
        )
        phase = -4 * np.pi / WAVELENGTH * path + rng.uniform(1, 9) + rng.normal(0, 0.01, SHAPE)
        phase[0, 0] = 0
        yield *(str(DATES[index]).replace("-", "") for index in (first, second)), phase, bperp


def write_tiff(path, values, shift=0, dtype="f4", nodata=None, off=0.0):
    """``shift`` adds rows and columns before the first; ``off`` moves the grid, in pixels."""
    bands = np.broadcast_to(values, (*np.shape(values)[:-2], *SHAPE)).reshape(-1, *SHAPE)
    bands = np.pad(bands.astype(dtype), ((0, 0), (shift, 0), (shift, 0)))
    metres = 80 * (shift - off)
    transform = rasterio.Affine(80, 0, 4e5 - metres, 0, -80, 3.7e6 + metres)
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(
        path, "w", "GTiff", *bands.shape[::-1], "EPSG:32612", transform, bands.dtype, nodata
    ) as file:
        file.write(bands)


def write_hyp3(folder, is_isce=False, count=None):
    """As hyp3-gamma packs a scene, or as hyp3-isce2 packs a burst, with topsApp's baseline."""
    for number, (first, second, phase, bperp) in enumerate(list(each_pair())[:count]):
        name = f"S1AA_{first}T135156_{second}T135157_VVP012_INT80_G_ueF_F8BF"
        name = f"S1_056072_IW2_{first}_{second}_VV_INT80_E09B" if is_isce else name
        layers = {
            "unw_phase": phase,
            "corr": 0.8,
            "lv_theta": np.radians(90 - INCIDENCE),
            "lv_phi": np.radians(-168),
        }
        for layer, values in layers.items():
            write_tiff(folder / name / f"{name}_{layer}.tif", values, number % 3, nodata=0)
        (folder / name / f"{name}.README.md.txt").write_text("ASF Sentinel-1 InSAR Data Package")
        (folder / name / f"{name}.txt").write_text(
            f"Baseline: {-bperp if is_isce else bperp}\nUTC time: 49916.1\nHeading: -10.5\n"
            f"Slant range center: {RANGE}\nUnwrapping type: {'snaphu_mcf' if is_isce else 'mcf'}\n"
        )


def write_hyp3_bursts(folder):
    write_hyp3(folder, is_isce=True)


def zip_product(product):
    """As HyP3 delivers it, with the product's folder inside."""
    shutil.make_archive(product, "zip", product.parent, product.name)
    return product.with_name(f"{product.name}.zip")


def write_licsar(folder, count=None):
    for first, second, phase, _ in list(each_pair(False))[:count]:
        name = f"{first}_{second}"
        write_tiff(folder / "GEOC" / name / f"{name}.geo.unw.tif", phase)
        write_tiff(folder / "GEOC" / name / f"{name}.geo.cc.tif", 204, dtype="u1")
    # Ascending: the sensor lies to the west, and a little south.
    for layer, value in {"E": -0.61557, "N": -0.13084, "U": 0.77715}.items():
        write_tiff(folder / "GEOC" / f"frame.geo.{layer}.tif", value)


def write_roipac(folder):
    grid = "WIDTH 40\nFILE_LENGTH 30\nX_FIRST 150\nY_FIRST -34\nX_STEP 1e-3\nY_STEP -1e-3\n"
    grid += f"WAVELENGTH {WAVELENGTH}\n"
    for first, second, phase, _ in each_pair(False):
        for suffix, values in (("unw", phase), ("cor", np.full(SHAPE, 0.8))):
            np.hstack([np.full(SHAPE, 50), values]).astype("<f4").tofile(
                folder / f"geo_{first[2:]}-{second[2:]}.{suffix}"
            )
            (folder / f"geo_{first[2:]}-{second[2:]}.{suffix}.rsc").write_text(grid)


def write_gamma(folder):
    (folder / "eqa.dem_par").write_text(
        "DEM_projection: EQA\nwidth: 40\nnlines: 30\ncorner_lat: -34\ncorner_lon: 150\n"
        "post_lat: -1e-3\npost_lon: 1e-3\n"
    )
    image = {
        "radar_frequency": 299_792_458 / WAVELENGTH,
        "incidence_angle": INCIDENCE,
        "heading": HEADING,
        "near_range_slc": RANGE - 1000,
        "range_pixel_spacing": 2,
        "range_samples": 1001,
        "sar_to_earth_center": ORBIT,
        "earth_radius_below_sensor": EARTH,
    }
    (folder / "20190103.slc.par").write_text(
        "".join(f"{key}: {value}\n" for key, value in image.items())
    )
    look = np.arccos((ORBIT**2 + RANGE**2 - EARTH**2) / (2 * ORBIT * RANGE))
    for first, second, phase, bperp in each_pair():
        phase.astype(">f4").tofile(folder / f"{first}_{second}.unw")
        np.full(SHAPE, 0.8, ">f4").tofile(folder / f"{first}_{second}.cc")
        vector = f"0 {bperp * np.cos(look)} {-bperp * np.sin(look)}"
        (folder / f"{first}_{second}.base").write_text(
            f"initial_baseline(TCN): {vector}\nprecision_baseline(TCN): 0 0 0\n"
        )
