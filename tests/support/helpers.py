import contextlib
import io
import subprocess
import sys
import warnings
from unittest import mock

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.spatial import KDTree

import cubesar
from cubesar._cli.main import main
from tests.scenes.points import DIMS

WITH_STD = ("velocity", "dem_error", "displacement")


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def cli(*arguments, cwd="."):
    """Run a command in this process, which spares the imports, and return what a process would."""
    with (
        mock.patch("sys.argv", ["cubesar", *map(str, arguments)]),
        contextlib.chdir(cwd),
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
        warnings.catch_warnings(),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    code, message = stop.value.code, ""
    if isinstance(code, str):
        code, message = 1, code + "\n"
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue() + message)


def run(stack, settings=None):
    return cubesar.hiraps(stack, settings).compute()


def reference_of(result):
    return int(result.reference_azimuth), int(result.reference_range)


def error_from_reference(result, truth, name):
    """The result less the truth, both relative to the reference pixel."""
    true = truth[name].values
    return result[name].values - (true - true[(..., *reference_of(result))][..., None, None])


def measures(result, truth):
    """A result's errors, and how well its error bars describe them."""
    row = cubesar.score(result, truth)
    row["steps"] = float(result.step_date.count() / result.is_ps.sum())
    for name in WITH_STD:
        std = result[f"{name}_std"].values
        ratio = error_from_reference(result, truth, name)[std > 0] / std[std > 0]
        row[f"{name}_covered"], row[f"{name}_square"] = (
            (abs(ratio) < 1.96).mean(),
            (ratio**2).mean(),
        )
    row["flagged"] = float((result.quality_flags > 0).sum() / result.is_ps.sum())
    error = error_from_reference(result, truth, "velocity")[result.is_ps.values]
    row["velocity_of_all"] = float(error.std())
    row["kriging_share"] = 2 * float((result.aps_std**2).mean()) / row["aps"] ** 2
    return row


def drop_share(result, truth, date):
    """How much of a drop before ``date`` the points near its centre show at that date."""
    true = np.diff(truth.displacement, axis=0)[date - 1]
    error = np.diff(result.displacement, axis=0)[date - 1] - true
    inside = (true < -0.008) & (truth.scr.values > 1.5)
    return 1 + (np.nanmean(error[inside]) - np.nanmedian(error)) / true[inside].mean()


def speckle(result, trusted=False):
    """The share of points whose velocity is over 10 mm/yr from that of their eight neighbours.

    One lost cycle halfway through three years of C band adds 14 mm/yr.
    """
    points = result.sar.points()
    positions, velocity = points[["azimuth", "range"]].to_numpy(), points.velocity.to_numpy()
    around = np.median(velocity[KDTree(positions).query(positions, 9)[1][:, 1:]], axis=1)
    return (abs(velocity - around) > 0.010)[(points.quality_flags == 0) | (not trusted)].mean()


def assert_same_result(result, expected):
    for name, variable in expected.data_vars.items():
        if name == "annual_phase":
            # Where there is next to no cycle, rounding decides its phase.
            turn = (
                abs(np.exp(1j * result[name]) - np.exp(1j * variable)) * expected.annual_amplitude
            )
            assert not (turn > 1e-5 * expected.annual_amplitude.max()).any()
            np.testing.assert_array_equal(result[name].isnull(), variable.isnull())
        elif variable.dtype.kind == "f":
            tolerance = 1e-5 * float(np.nan_to_num(abs(variable).max()))
            np.testing.assert_allclose(result[name], variable, 0, tolerance, err_msg=name)
        else:
            np.testing.assert_array_equal(result[name], variable, err_msg=name)


@contextlib.contextmanager
def nothing_computes():
    def refuse(*args, **kwargs):
        raise AssertionError("Something was computed.")

    with dask.config.set(scheduler=refuse):
        yield


def houston_stack(real_data):
    """The Houston stack, and the rows and columns of the points that its authors keep."""
    with np.load(real_data / "houston-s1-west/stack.npz") as file:
        stack = xr.Dataset(
            {"slc": (DIMS, np.exp(1j * np.pi / 128 * file["phase"]).astype(np.complex64))},
            {"time": file["dates"].astype("M8[ns]")},
            {"wavelength": 0.05546576, "azimuth_spacing": 100.0, "range_spacing": 100.0},
        )
        return stack, file["peer_row"], file["peer_col"]


def held_out_coherence(stack, rows, columns, seed):
    """Blank 600 points; return the median coherence of all arcs among them, and the result."""
    held = np.random.default_rng(seed).choice(rows.size, 600, replace=False)
    at = (slice(None), rows[held], columns[held])
    blanked = stack.copy(deep=True)
    blanked.slc.values[at] = 0
    result = run(blanked)
    return arc_coherence(stack.slc.values[at] * np.exp(-1j * result.aps.values[at])), result


def arc_coherence(corrected):
    """The median coherence of all arcs among some points, over consecutive pairs."""
    pairs = corrected[1:] * corrected[:-1].conj()
    coherence = abs(pairs.conj().T @ pairs) / len(pairs)
    return np.median(coherence[np.triu_indices(len(coherence), 1)])
