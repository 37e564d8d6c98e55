"""ISCE2's stacks, with their sidecars."""

import numpy as np

from tests.scenes.hillside import DAYS, NAMES, NEAR, REFERENCE, SPACING, WAVELENGTH

TYPES = {
    "c8": ("CFLOAT", "CFloat32"),
    "f8": ("DOUBLE", "Float64"),
    "f4": ("FLOAT", "Float32"),
    "u1": ("BYTE", "Byte"),
}


def properties(**values):
    return "".join(f'<property name="{k}"><value>{v}</value></property>' for k, v in values.items())


def write_image(path, dtype, *bands, virtual=False):
    """A line-interleaved image; if ``virtual``, only a mosaic of two bursts that lie elsewhere."""
    path.parent.mkdir(parents=True, exist_ok=True)
    rows, columns = bands[0].shape
    described = properties(
        width=columns, length=rows, number_bands=len(bands), scheme="BIL", data_type=TYPES[dtype][0]
    )
    path.with_name(f"{path.name}.xml").write_text(f"<imageFile>{described}</imageFile>")
    if not virtual:
        np.stack(bands, axis=1).astype(f"<{dtype}").tofile(path)
        return
    size, half, mosaic = np.dtype(dtype).itemsize, rows // 2, [""] * len(bands)
    for top in (0, half):
        burst = path.parent / "bursts" / f"{path.name}.{top}"
        write_image(burst, dtype, *(band[top : top + half] for band in bands))
        raw = ""
        for n in range(len(bands)):
            raw += f"""<VRTRasterBand band="{n + 1}" dataType="{TYPES[dtype][1]}"
                subClass="VRTRawRasterBand"><ByteOrder>LSB</ByteOrder>
                <SourceFilename relativeToVRT="1">{burst.name}</SourceFilename>
                <ImageOffset>{n * columns * size}</ImageOffset><PixelOffset>{size}</PixelOffset>
                <LineOffset>{len(bands) * columns * size}</LineOffset></VRTRasterBand>"""
            mosaic[n] += f"""<SimpleSource><SourceBand>{n + 1}</SourceBand>
                <SourceFilename relativeToVRT="1">bursts/{burst.name}.vrt</SourceFilename>
                <SrcRect xOff="0" yOff="0" xSize="{columns}" ySize="{half}"/>
                <DstRect xOff="0" yOff="{top}" xSize="{columns}" ySize="{half}"/></SimpleSource>"""
        write_vrt(burst, (half, columns), raw)
    band = '<VRTRasterBand band="{}" dataType="{}">{}</VRTRasterBand>'
    write_vrt(
        path,
        (rows, columns),
        "".join(band.format(n + 1, TYPES[dtype][1], x) for n, x in enumerate(mosaic)),
    )


def write_vrt(path, shape, bands):
    text = f'<VRTDataset rasterXSize="{shape[1]}" rasterYSize="{shape[0]}">{bands}</VRTDataset>'
    path.with_name(f"{path.name}.vrt").write_text(text)


def write_merged(folder, hill, end, virtual=False):
    for name, image in zip(NAMES, hill.flat, strict=True):
        write_image(folder / f"merged/SLC/{name}/{name}.slc{end}", "c8", image, virtual=virtual)
    geometry = folder / "merged/geom_reference"
    for stem, values in (("lat", hill.latitude), ("lon", hill.longitude), ("hgt", hill.height)):
        write_image(geometry / f"{stem}.rdr{end}", "f8", values, virtual=virtual)
        if end:
            write_image(geometry / f"{stem}.rdr", "f8", values[::3, ::9])
    write_image(
        geometry / f"los.rdr{end}", "f4", hill.incidence, hill.azimuth_angle, virtual=virtual
    )


def write_tops(folder, hill, virtual=False):
    write_merged(folder, hill, ".full", virtual)
    (folder / "reference").mkdir()
    for swath, near in ((1, NEAR), (2, NEAR + 4e4)):
        burst = properties(
            radarwavelength=WAVELENGTH,
            startingrange=near,
            rangepixelsize=SPACING,
            sensingstart=f"{DAYS[REFERENCE]} 12:00:00.0",
        )
        (folder / f"reference/IW{swath}.xml").write_text(
            f'<a><component name="bursts"><component>{burst}</component></component></a>'
        )
    for name, bperp in zip(NAMES, hill.bperp, strict=True):
        if name != NAMES[REFERENCE]:
            write_tops_baseline(folder, f"{NAMES[REFERENCE]}_{name}", -bperp)
    return folder


def write_tops_baseline(folder, pair, value):
    (folder / "baselines" / pair).mkdir(parents=True)
    swath = "swath: IW{}\nBperp (average): {}\nBpar (average): 5.0\n"
    text = swath.format(1, value + 1) + swath.format(2, value - 1)
    (folder / f"baselines/{pair}/{pair}.txt").write_text(text)
