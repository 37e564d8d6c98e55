"""HDF5 files that a notebook or another program has open."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray as xr

import cubesar
from tests.scenes.products.gunw import write_aria

HOLD = "import h5py, sys; f = h5py.File(sys.argv[1], 'r+'); print(flush=True); sys.stdin.read()"


@pytest.fixture(params=["HDF5", "NetCDF"])
def path(request, tmp_path):
    write_aria(tmp_path, 1)
    if request.param == "HDF5":
        return next(tmp_path.iterdir())
    pairs = cubesar.open(tmp_path).load()
    pairs.assign_attrs(notes="").to_netcdf(tmp_path / "pairs.nc", engine="h5netcdf")
    return tmp_path / "pairs.nc"


@pytest.mark.parametrize("options", [{}, {"mode": "r+"}, {"locking": False}])
def test_open_in_this_process(path, options):
    with h5py.File(path, **options):
        np.testing.assert_allclose(cubesar.open(path).coherence, 0.8)


def test_locked_by_another_process(path):
    command = [sys.executable, "-c", HOLD, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        np.testing.assert_allclose(cubesar.open(path).coherence, 0.8)


def test_the_user_can_open_it_afterwards(path):
    pairs = cubesar.open(path)
    pairs.coherence.compute()
    xr.open_dataset(path, engine="h5netcdf").close()
