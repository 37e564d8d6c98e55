"""The ``.sar`` accessor."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from cubesar._cubes.ground import image_dims
from cubesar._errors import CubesarError
from cubesar._stages.atmosphere.correction import restore_screens, screen_at_reference
from cubesar._stages.points.thermal_motion import without_thermal_motion
from cubesar._view.summary import summarise

# matplotlib is imported with the first plot.
if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SarAccessor:
    """Tables, text and plots from a cube, as ``cube.sar``.

    All but `uncorrected` and `without_thermal` compute what they show. Save a lazy result first,
    or each call runs it again.
    """

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def points(
        self, *, series: bool = False, uncorrected: bool = False, without_thermal: bool = False
    ) -> pd.DataFrame:
        """The measured points of a result, one to a row.

        Parameters
        ----------
        series
            Add each date's displacement in metres, in a column named by the date.
        uncorrected
            Add those columns with the screens put back; see `uncorrected`.
        without_thermal
            Add those columns without thermal motion; see `without_thermal`.

        Returns
        -------
        pandas.DataFrame
            Each point's position, and every variable of the image grid, in the result's units.
            A point whose ``quality_flags`` is not zero is doubtful.
        """
        cube = self._result()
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
        if series or uncorrected or without_thermal:
            motion = self.uncorrected() if uncorrected else cube["displacement"]
            motion = without_thermal_motion(cube, motion) if without_thermal else motion
            values = (
                da.asarray(motion.transpose(*dims, "time").data).vindex[rows, columns].compute()
            )
            days = cube["time"].values.astype("M8[D]")
            labels = days if np.unique(days).size == days.size else cube["time"].values
            table |= dict(zip(np.datetime_as_string(labels).tolist(), values.T, strict=True))
        return pd.DataFrame(table)

    def uncorrected(self) -> xr.DataArray:
        """The series of a result with the screens put back, to see what the correction removed.

        The phase of DEM error stays out of it.

        Returns
        -------
        xarray.DataArray
            Lazy, and like ``displacement``: metres towards the sensor, zero on the first date and
            at the reference, and NaN where there is no measurement.
        """
        return restore_screens(self._cube, screen_at_reference(self._cube))

    def without_thermal(self) -> xr.DataArray:
        """The series of a result less each point's thermal motion, to see what else it does.

        Returns
        -------
        xarray.DataArray
            Lazy, and like ``displacement``, in metres towards the sensor.

        Raises
        ------
        CubesarError
            If the run had no temperature, and could learn none.
        """
        return without_thermal_motion(self._result(), self._cube["displacement"])

    def summary(self) -> str:
        """What the cube holds; for a result also its points, reference, flags and warnings."""
        return summarise(self._cube)

    def plot_velocity(self, *, limit: float | None = None, ax: "Axes | None" = None) -> "Axes":
        """Map a result's velocity in mm/yr, with its reference. Flagged points are crossed out.

        Parameters
        ----------
        limit
            The mm/yr at both ends of the colours. By default, what holds 99.5 % of the points
            with no flag.
        ax
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            In the cube's map grid, or in longitude and latitude, or else in km of the image.
        """
        from cubesar._view.maps import plot_velocity

        return plot_velocity(self._result(), limit, ax)

    def plot_series(
        self,
        row: int | None = None,
        column: int | None = None,
        *,
        latitude: float | None = None,
        longitude: float | None = None,
        uncorrected: bool = False,
        without_thermal: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot one point's motion in mm, with its 95 % band. The title names its flags.

        Parameters
        ----------
        row, column
            The point's indices. By default, the fastest of the more coherent half that has no flag
            and whose neighbours agree with it.
        latitude, longitude
            Degrees, in place of the indices. The nearest point within 300 m is taken.
        uncorrected
            Add a line of the series with the screens put back.
        without_thermal
            Take the point's thermal motion out.
        ax
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            With one line, two with ``uncorrected``, or with three for a vector result.
        """
        from cubesar._view.series import find_point, plot_series

        result = self._cube if "track_count" in self._cube else self._result()
        pixel = find_point(result, row, column, latitude, longitude)
        if without_thermal:
            result = result.assign(displacement=self.without_thermal())
        return plot_series(result, pixel, uncorrected, ax)

    def plot_correction(
        self,
        source: xr.Dataset,
        first: Any = None,
        second: Any = None,
        *,
        ax: "Sequence[Axes] | np.ndarray | None" = None,
    ) -> np.ndarray:
        """Map an interferogram, its screen and what remains, in wrapped radians.

        The interferogram is shown at the more coherent half of the points, less their DEM errors.

        Parameters
        ----------
        source
            The stack or the pairs that the result came from.
        first, second
            The pair's dates, or their indices. By default, the stormiest of the shorter pairs.
        ax
            Three axes to draw in. By default, those of a new figure.

        Returns
        -------
        numpy.ndarray
            The three axes.
        """
        from cubesar._view.screen_plots import plot_correction

        return plot_correction(self._result(), source, first, second, ax)

    def plot_variograms(self, dates: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the semivariance of screens in rad² against km, with the model that kriged them.

        Parameters
        ----------
        dates
            Dates, or their indices. By default the stormiest, the median and the calmest.
        ax
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The delay that follows height is left out.
        """
        from cubesar._view.screen_plots import plot_variograms

        return plot_variograms(self._result(), dates, ax)

    def plot_pairs(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the network of dates and pairs, against baselines in metres.

        A cube of pairs shows its own, with a colour for each subset. A stack or a result shows
        those that the point methods form; an SBAS result only its dates.

        Parameters
        ----------
        ax
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Without baselines, each pair has a row of its own.
        """
        from cubesar._view.networks import plot_pairs

        if "first_time" not in self._cube.variables and "time" not in self._cube.dims:
            raise CubesarError("This cube has no dates and no pairs.")
        return plot_pairs(self._cube, ax)

    def plot_arcs(self, *, ax: "Axes | None" = None) -> "Axes":
        """Map a result's control network, with each arc coloured by its coherence.

        Arcs are not stored. They are drawn again by the run's rule, between the most coherent
        candidates of the cells, so those that the run dropped are among them.

        Parameters
        ----------
        ax
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            As from `plot_velocity`.
        """
        from cubesar._view.networks import plot_arcs

        return plot_arcs(self._result(), ax)

    def plot_components(
        self,
        date: Any = -1,
        *,
        limit: float | None = None,
        ax: "Sequence[Axes] | np.ndarray | None" = None,
    ) -> np.ndarray:
        """Map east, north and up of a vector result, in mm on one scale.

        Parameters
        ----------
        date
            A date, or its index.
        limit
            The mm at both ends of the colours.
        ax
            Three axes to draw in. By default, those of a new figure.

        Returns
        -------
        numpy.ndarray
            The three axes.
        """
        from cubesar._view.maps import plot_components

        if "track_count" not in self._cube:
            raise CubesarError("Only a result of vector_sbas has east, north and up.")
        return plot_components(self._cube, date, limit, ax)

    def _result(self) -> xr.Dataset:
        if "track_count" in self._cube:
            raise CubesarError(
                "A vector result has no points. See plot_components and plot_series."
            )
        if "is_ps" not in self._cube:
            raise CubesarError("Only a result has points; this cube has no 'is_ps'.")
        return self._cube
