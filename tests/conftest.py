import os
from pathlib import Path

import pytest

import cubesar
from tests.scenes.hillside import Hillside
from tests.scenes.points import draw
from tests.support.servers import s3_server


@pytest.fixture(scope="session")
def real_data():
    default = Path(__file__).parents[2] / "shared/data/real"
    folder = Path(os.environ.get("CUBESAR_REAL_DATA", default))
    if not folder.is_dir():
        outcome = pytest.fail if os.environ.get("CI") else pytest.skip
        outcome(f"No real data in {folder}; set CUBESAR_REAL_DATA.")
    return folder


@pytest.fixture(scope="session")
def town():
    """A small city: its stack and its truth. Tests must not change them."""
    return draw("city", 1, extent=2400, spacing=(15, 20))


@pytest.fixture(scope="session")
def town_result(town):
    return cubesar.hiraps(town[0]).compute()


@pytest.fixture(scope="session")
def hill():
    return Hillside()


@pytest.fixture(scope="session")
def left_hill():
    return Hillside(side=-1)


@pytest.fixture(scope="session")
def town_store(town, tmp_path_factory):
    """The town as a user stores it: plain xarray, one image to a chunk."""
    path = tmp_path_factory.mktemp("town") / "stack.zarr"
    town[0].chunk(time=1).to_zarr(path, zarr_format=2)
    return path


@pytest.fixture(scope="module")
def s3():
    with pytest.MonkeyPatch.context() as monkeypatch, s3_server(monkeypatch) as server:
        yield server
