"""A default run of topsStack on zipped scenes: burst files, and VRT mosaics of them."""

import os
import warnings
import zipfile

import numpy as np
import rasterio

from tests.scenes.hillside import DAYS, NAMES, NEAR, REFERENCE, SHAPE, SPACING, WAVELENGTH
from tests.scenes.products.isce import TYPES, properties, write_tops_baseline, write_vrt

# The first rows of two bursts that overlap, and the columns of the mosaic that no burst reaches.
TOPS, LINES, BLANK = (0, 18), 22, 2
SCENE = "S1A_IW_SLC__1SDV_20191018T120000"
MEMBER = f"{SCENE}.SAFE/measurement/s1a-iw2-slc-vv.tiff"


def source(name, band, size, start, place):
    """Rows and columns from ``start`` in a file go to ``place``."""
    boxes = "".join(
        f'<{tag} xOff="{at[1]}" yOff="{at[0]}" xSize="{size[1]}" ySize="{size[0]}"/>'
        for tag, at in (("SrcRect", start), ("DstRect", place))
    )
    return (
        f'<SimpleSource><SourceFilename relativeToVRT="1">{name}</SourceFilename>'
        f"<SourceBand>{band}</SourceBand>{boxes}</SimpleSource>"
    )


def band_of(dtype, number, sources):
    """Every band declares zero as no data, whatever it holds."""
    return (
        f'<VRTRasterBand dataType="{TYPES[dtype][1]}" band="{number}">'
        f"<NoDataValue>0.0</NoDataValue>{sources}</VRTRasterBand>"
    )


def write_burst(path, dtype, bands):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.stack(bands, axis=1).astype(dtype).tofile(path)
    line = bands[0].shape[1] * (size := np.dtype(dtype).itemsize)
    raw = (
        f'<VRTRasterBand dataType="{TYPES[dtype][1]}" band="{n + 1}" subClass="VRTRawRasterBand">'
        f'<SourceFilename relativeToVRT="1">{path.name}</SourceFilename><ByteOrder>LSB</ByteOrder>'
        f"<ImageOffset>{n * line}</ImageOffset><PixelOffset>{size}</PixelOffset>"
        f"<LineOffset>{len(bands) * line}</LineOffset></VRTRasterBand>"
        for n in range(len(bands))
    )
    write_vrt(path, bands[0].shape, "".join(raw))


def merge(path, dtype, bursts, count, is_virtual):
    path.parent.mkdir(parents=True, exist_ok=True)
    names = [os.path.relpath(f"{burst}.vrt", path.parent) for burst in bursts]
    size = LINES, SHAPE[1] - BLANK
    bands = (
        band_of(
            dtype,
            n,
            "".join(
                source(x, n, size, (0, 0), (top, 0)) for x, top in zip(names, TOPS, strict=True)
            ),
        )
        for n in range(1, count + 1)
    )
    write_vrt(path, SHAPE, "".join(bands))
    described = properties(
        width=SHAPE[1], length=SHAPE[0], number_bands=count, scheme="BIL", data_type=TYPES[dtype][0]
    )
    path.with_name(f"{path.name}.xml").write_text(f"<imageFile>{described}</imageFile>")
    if not is_virtual:
        with rasterio.open(f"{path}.vrt") as mosaic:
            mosaic.read().transpose(1, 0, 2).tofile(path)


def zip_reference(folder, bursts, image):
    """The reference is never unpacked: its bursts lie one under another in the scene's TIFF."""
    tiff, archive = folder / "scene.tiff", folder / f"{SCENE}.zip"
    with rasterio.open(tiff, "w", "GTiff", SHAPE[1], 2 * LINES, 1, dtype="complex_int16") as file:
        file.write(np.vstack([image[top : top + LINES] for top in TOPS]).round().astype("c8"), 1)
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.write(tiff, MEMBER)
    tiff.unlink()
    size = LINES, SHAPE[1]
    for n, burst in enumerate(bursts):
        burst.parent.mkdir(parents=True, exist_ok=True)
        inside = source(f"/vsizip/{archive}/{MEMBER}", 1, size, (n * LINES, 0), (0, 0))
        write_vrt(burst, size, band_of("c8", 1, inside))


def write_swath(folder, number, near, bursts):
    facts = properties(
        radarwavelength=WAVELENGTH,
        startingrange=near,
        rangepixelsize=SPACING,
        sensingstart=f"{DAYS[REFERENCE]} 12:00:00.0",
    )
    each = "".join(f'<component name="burst{n + 1}">{facts}</component>' for n in range(bursts))
    (folder / f"reference/IW{number}.xml").write_text(
        f'<productmanager_name><component name="instance"><component name="bursts">{each}'
        "</component></component></productmanager_name>"
    )


def write_default_run(folder, hill, shadow, is_virtual=True):
    """With ``is_virtual`` false, as the workflow ``slc`` leaves it."""
    geometry = {
        "lat": ("f8", hill.latitude),
        "lon": ("f8", hill.longitude),
        "hgt": ("f8", hill.height),
        "los": ("f4", hill.incidence, hill.azimuth_angle),
        "shadowMask": ("u1", shadow),
    }
    with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
        for date, (name, image) in enumerate(zip(NAMES, hill.flat, strict=True)):
            home = "reference" if date == REFERENCE else f"coreg_secondarys/{name}"
            bursts = [folder / home / f"IW2/burst_0{n}.slc" for n in (1, 2)]
            if date == REFERENCE:
                zip_reference(folder, bursts, image)
            else:
                for burst, top in zip(bursts, TOPS, strict=True):
                    write_burst(burst, "c8", [image[top : top + LINES]])
                write_tops_baseline(folder, f"{NAMES[REFERENCE]}_{name}", -hill.bperp[date])
            merge(folder / f"merged/SLC/{name}/{name}.slc.full", "c8", bursts, 1, is_virtual)
        for stem, (dtype, *bands) in geometry.items():
            bursts = [folder / f"geom_reference/IW2/{stem}_0{n}.rdr" for n in (1, 2)]
            for burst, top in zip(bursts, TOPS, strict=True):
                write_burst(burst, dtype, [band[top : top + LINES] for band in bands])
            merged = folder / f"merged/geom_reference/{stem}.rdr.full"
            merge(merged, dtype, bursts, len(bands), is_virtual)
    # The nearer swath has one burst only, so the mosaics leave it out.
    write_swath(folder, 1, NEAR - 4e4, 1)
    write_swath(folder, 2, NEAR, 2)
    return folder
