"""Focusing, against its own four FFT passes; and the whole command on a frame's worth of noise."""

import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
from scipy import fft

from benchmarks.measure import cubesar, fastest
from cubesar import save
from cubesar._cubes.raw import as_acquisition
from cubesar._radar import plan
from cubesar._radar.compression import focus_patch
from cubesar._stages.radar.focusing import StackGeometry
from tests.scenes.echoes import CENTRE, Pass, displaced, track

SAMPLES = 5200


def noise(pulses: int):
    """An ALOS frame in its dual-polarised mode has 35,000 pulses."""
    own = Pass(displaced(track(), drift=(4, -6, 5)), centroid=100, pulses=256, samples=SAMPLES)
    raw, seconds = own.record(CENTRE), (np.arange(pulses) - pulses / 2) / own.prf
    time = raw.pulse_time.values[128] + np.rint(1e9 * seconds).astype("m8[ns]")
    parts = da.random.default_rng(0).standard_normal(
        (2, pulses, SAMPLES), dtype="f4", chunks=(2, 2048, -1)
    )
    return raw.drop_dims("pulse").assign(
        echo=(raw.echo.dims, parts[0] + np.complex64(1j) * parts[1]), pulse_time=("pulse", time)
    )


def one_patch(raw) -> None:
    scene = StackGeometry.of([as_acquisition(raw, "noise")], [100])
    geometry = scene.geometries[0]
    patch = plan.patches(geometry, scene.grid, 100)[1][1]
    bands = plan.choose_bands([geometry], np.array([100.0]), common=False, window=1, centred=True)[
        0
    ]
    echo = raw.echo[patch.pulses, patch.samples].values
    padded = np.zeros([fft.next_fast_len(size, True) for size in echo.shape], np.complex64)
    padded[: echo.shape[0], : echo.shape[1]] = echo

    def four_passes() -> None:
        data = padded.copy()
        for axis in (1, 0):
            data = fft.ifft(fft.fft(data, axis=axis, overwrite_x=True), axis=axis, overwrite_x=True)

    passes = fastest(four_passes)[0] - fastest(padded.copy)[0]
    focusing = fastest(lambda: focus_patch(echo, patch, geometry, bands))[0]
    print(f"a patch of {echo.shape}: FFTs {passes:.2f} s, focusing {focusing:.2f} s")
    print(f"{focusing / passes:.1f} times")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for pulses in (35_000, 70_000):
            raw = save(noise(pulses), Path(folder, "raw.zarr"), overwrite=True)
            if pulses == 35_000:
                one_patch(raw)
            usage = cubesar(
                "focus", Path(folder, "raw.zarr"), "-o", Path(folder, "s.zarr"), "--overwrite"
            )
            print(f"{pulses:,} pulses: {usage.seconds:.0f} s, {usage.gigabytes:.1f} GB")
            print(usage.output)


if __name__ == "__main__":
    main()
