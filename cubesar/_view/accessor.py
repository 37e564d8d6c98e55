"""The ``.sar`` accessor."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from cubesar._cubes.ground import image_dims
from cubesar._errors import CubesarError
from cubesar._view.summary import summarise


class SarAccessor:
    """Tables and text from a cube, as ``cube.sar``.

    These compute what they show. Save a lazy result first, or each call runs it again.
    """

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def points(self, *, series: bool = False) -> pd.DataFrame:
        """The measured points of a result, one to a row.

        Parameters
        ----------
        series
            Add each date's displacement in metres, in a column named by the date.

        Returns
        -------
        pandas.DataFrame
            Each point's position, and every variable of the image grid, in the result's units.
        """
        cube = self._cube
        if "is_ps" not in cube:
            raise CubesarError("Only a result has points; this cube has no 'is_ps'.")
        dims = image_dims(cube)
        names = [
            str(name)
            for name, variable in cube.variables.items()
            if variable.dims and set(variable.dims) <= set(dims)
        ]
        names = [name for name in names if name not in (*dims, "is_ps", "untied_cluster")]
        images = [cube[name].variable for name in ("is_ps", *names)]
        is_ps, *layers = dask.compute(
            *(image.set_dims({dim: cube.sizes[dim] for dim in dims}).data for image in images)
        )
        rows, columns = np.nonzero(is_ps)
        table = {dims[0]: cube[dims[0]].values[rows], dims[1]: cube[dims[1]].values[columns]}
        table |= {name: layer[rows, columns] for name, layer in zip(names, layers, strict=True)}
        if series:
            displacement = da.asarray(cube["displacement"].transpose(*dims, "time").data)
            values = displacement.vindex[rows, columns].compute()
            days = cube["time"].values.astype("M8[D]")
            labels = days if np.unique(days).size == days.size else cube["time"].values
            table |= dict(zip(np.datetime_as_string(labels).tolist(), values.T, strict=True))
        return pd.DataFrame(table)

    def summary(self) -> str:
        """What the cube holds; for a result also its points, reference, self-check and warnings."""
        return summarise(self._cube)
