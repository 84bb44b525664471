"""A coefficient given by data."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._types import Floats
from ..checks import (
    Number,
    brief,
    choice,
    flat,
    from_pandas,
    is_from_pandas,
    number,
    number_or_array,
)
from ..tables import (
    Calendar,
    Codes,
    Date,
    Options,
    Reading,
    checked_origin,
    read_file,
    read_pandas,
)
from .record import record
from .terms import Coefficient, Part, Parts
from .waves import DataWave


@record(init=False)
class Series(Coefficient):
    """A coefficient that follows data: `scale` times `values`, given at `times`.

    Parameters
    ----------
    times
        Rising numbers, in the model's unit of time.
    values
        One number for each time. For a parameter that is an array, an array for each time: a
        DataFrame with a column for each group, or a DataArray, whose other dimensions are swept.
    interp
        Between times, "linear" draws straight lines and "previous" keeps the last value.
    outside
        "error" refuses a run that needs a time outside the data. "hold" keeps the first and the
        last value there.
    scale
        A factor for all values. It may be an axis.
    origin
        The date that is time 0. It moves no time, but a model's dated series must agree on it.

    Attributes
    ----------
    times, values : numpy.ndarray
        The data, read-only and without `scale`.
    origin : pandas.Timestamp or None
        The date that is time 0, or None if the times were plain numbers.

    See Also
    --------
    Series.from_csv : Read the data from a text file.
    Series.from_pandas : Take it from pandas or xarray.

    Examples
    --------
    Transmission that halves at time 30, and is back at time 60:

    >>> import fastepi as fe
    >>> beta = fe.Series([0, 30, 60], [0.4, 0.2, 0.4], interp="previous", outside="hold")
    >>> beta.values
    array([0.4, 0.2, 0.4])
    """

    times: Floats
    values: Floats
    interp: str
    outside: str
    scale: Number
    origin: pd.Timestamp | None = None
    _numbers = ("scale", "_columns")
    _reading = cast(Reading | None, None)  # which still has the times of the gaps
    if TYPE_CHECKING:  # they are no fields
        _columns: Part = 0.0
        _calendar: Calendar | None = None

    def __init__(
        self,
        times: ArrayLike,
        values: ArrayLike,
        interp: str = "linear",
        outside: str = "error",
        scale: Number = 1,
        *,
        origin: Date | None = None,
    ) -> None:
        t = flat("Series's times", times)
        y, columns = _by_time(t, values)
        if len(t) != len(y):
            raise ValueError(f"Series has {len(t)} times and {len(y)} values; give one for each")
        _check_rising(t)
        self._set(
            times=_read_only_copy(t),
            values=_read_only_copy(y),
            interp=choice("interp", interp, ("linear", "previous")),
            outside=choice("outside", outside, ("error", "hold")),
            scale=number_or_array("Series's scale", scale),
            origin=checked_origin(origin),
            _columns=columns,  # for each element, the number of its column of values
        )
        self._set(_calendar=self.origin and Calendar(self.origin.tz_localize(None)))

    @classmethod
    def _from_reading(
        cls, data: Reading, values: Any, interp: str, outside: str, scale: Number
    ) -> "Series":
        """Return the series at the times that have a value, and keep their calendar with it."""
        is_missing = np.isnan(np.asarray(values).reshape(len(data.times), -1))
        if (is_missing != is_missing[:, :1]).any():
            raise ValueError(
                "series has columns that lack different times; fill them in, as with "
                ".interpolate(), or leave out whole rows with .dropna()"
            )
        kept, calendar = ~is_missing[:, 0], data.calendar
        origin = calendar and calendar.origin
        series = cls(data.times[kept], values[kept], interp, outside, scale, origin=origin)
        series._set(
            _calendar=calendar and calendar._replace(dates=calendar.dates[kept]), _reading=data
        )
        return series

    @classmethod
    def from_csv(
        cls,
        path: str | os.PathLike[str],
        *,
        time: str | tuple[str, ...] | None = None,
        value: str | None = None,
        where: Mapping[str, str | float] | None = None,
        wide: bool = False,
        unit: str | None = None,
        origin: Date | None = None,
        weeks: str | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        missing: str = "error",
        na_values: Codes | None = None,
        encoding: str | None = None,
        interp: str = "linear",
        outside: str = "error",
        scale: Number = 1,
    ) -> "Series":
        """Read one series from a delimited text file.

        The header, the separator and the form of dates and numbers are found from the file. Where
        it could mean two things, it is refused with the option that settles it.

        Parameters
        ----------
        path
            A local file, which may be gzipped.
        time
            A column of dates, weeks, months or quarters, or of numbers, which are kept. Or the
            columns (year, month, day), (year, month), (year, week), (year, quarter) or
            (year, day of year).
        value
            A column of numbers.
        where
            Keep the rows that have these labels, as in ``{"country": "France"}``.
        wide
            Read one row whose times run across the header. Leave out `time` and `value`.
        unit
            "day", "week", "month" or "year": what dates are counted in. By default days for dates,
            weeks for weeks, and months for months and quarters.
        origin
            The date that is time 0, such as "2012-01-31". By default the earliest date.
        weeks
            "iso" or "mmwr": the calendar of numbered weeks, where the file does not show it.
        dayfirst
            Whether 01/02/2012 is in February, where the file does not show it.
        decimal
            "." or ",", where the file does not show it.
        missing
            "error", or "drop" to leave out rows that lack a time or a value.
        na_values
            Further codes for a missing value, as in ``[-999, "X"]``.
        encoding
            The file's encoding, such as "cp1252". It is needed only if the file is not Unicode, and
            a name or a label that is used has letters beyond ASCII.
        interp, outside, scale
            As for `Series`.

        Returns
        -------
        Series
            In order of time.

        Examples
        --------
        >>> import fastepi as fe
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "flu.csv")
        ...     _ = path.write_text("YEAR,WEEK,ILI\\n2014,52,6.0\\n2014,53,5.5\\n2015,1,4.2\\n")
        ...     flu = fe.Series.from_csv(path, time=("year", "week"), value="ili")
        >>> flu.times
        array([0., 1., 2.])
        >>> flu.origin
        Timestamp('2014-12-21 00:00:00')
        """
        options = Options(unit, origin, weeks, dayfirst, decimal, missing, na_values)  # type: ignore[arg-type]
        data = read_file(
            path, options, time=time, value=value, where=where, wide=wide, encoding=encoding
        )
        return cls._from_reading(data, data.values, interp, outside, scale)

    @classmethod
    def from_pandas(
        cls,
        series: pd.Series | pd.DataFrame | xr.DataArray,
        *,
        unit: str | None = None,
        origin: Date | None = None,
        weeks: str | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        missing: str = "error",
        na_values: Codes | None = None,
        interp: str = "linear",
        outside: str = "error",
        scale: Number = 1,
    ) -> "Series":
        """Take a series from pandas or xarray, and so from Excel, Parquet, netCDF or any layout.

        Parameters
        ----------
        series
            A pandas Series, or a DataArray of one dimension. Its index holds the times: dates,
            periods, durations, or whatever `from_csv` reads, with levels such as (year, week).
            For several groups, a DataFrame with a column for each, or a DataArray with `time`.
        unit
            "day", "week", "month" or "year": what dates are counted in. By default days for dates
            and durations; periods count in their own unit, and quarters in months.
        origin
            The date that is time 0, such as "2012-01-31". By default the earliest date.
        weeks, dayfirst, decimal, missing, na_values
            As for `from_csv`. NaN and NaT are missing values.
        interp, outside, scale
            As for `Series`.

        Returns
        -------
        Series
            In order of time.

        Examples
        --------
        >>> import fastepi as fe
        >>> import pandas as pd
        >>> rain = pd.Series([80, 55, 61], pd.period_range("2012-04", periods=3, freq="M"))
        >>> fe.Series.from_pandas(rain, origin="2012-01-01").times
        array([3., 4., 5.])
        """
        options = Options(unit, origin, weeks, dayfirst, decimal, missing, na_values)  # type: ignore[arg-type]
        return cls._from_reading(*read_pandas(series, options), interp, outside, scale)

    def _arguments(self) -> dict[str, Any]:
        """Return the arguments with the origin as text, which a result's description can hold."""
        arguments = super()._arguments()
        if isinstance(self._columns, xr.DataArray):
            arguments["columns"] = self._columns
        if self.origin is not None:
            arguments["origin"] = self.origin.isoformat().removesuffix("T00:00:00")
        return arguments

    def _parts(self) -> Parts:
        gap = float(np.diff(self.times).min()) if len(self.times) > 1 else 1.0
        table, columns = self.values.reshape(len(self.times), -1), self._columns
        is_one = isinstance(columns, float)
        values = np.ascontiguousarray(table[:, int(columns)]) if is_one else table
        wave = DataWave(self.times, values, self.interp, self.outside, gap, self._calendar)
        return Parts(self.scale, wave, {} if is_one else {"[column]": columns})


def _by_time(times: np.ndarray, values: Any) -> tuple[np.ndarray, Part]:
    """Return the values with time as their first axis, and an index for each of their columns.

    The indices are floats, shaped and labelled like the values at one time, so that they are swept
    and taken apart like any other number of a coefficient.
    """
    name = "Series's values"
    if isinstance(values, pd.DataFrame):
        values = from_pandas(name, values.reset_index(drop=True))
    if isinstance(values, xr.DataArray) and values.ndim > 1:
        values = number(name, values.transpose(_time_dimension(times, values), ...))
        columns = values[0].reset_coords(drop=True)
        return values.values, columns.copy(
            data=np.arange(columns.size, dtype=float).reshape(columns.shape)
        )
    if np.ndim(np.asarray(values, dtype=object)) < 2:
        return flat(name, values), 0.0
    table = np.asarray(number_or_array(name, values))
    return table, np.arange(table[0].size, dtype=float).reshape(table.shape[1:])


def _time_dimension(times: np.ndarray, values: xr.DataArray) -> Hashable:
    """Return the dimension of `values` that runs along `times`. Refuse any doubt about it."""
    fitting = [dim for dim, size in values.sizes.items() if size == len(times)]
    labelled = [
        dim for dim in fitting if dim in values.coords and np.array_equal(values[dim], times)
    ]
    if "time" in values.dims:
        dims: Sequence[Hashable] = ["time"]
    else:
        dims = values.dims[:1] if is_from_pandas(values) else labelled or fitting
    if len(dims) != 1:
        raise ValueError(
            f"Series's values have the sizes {dict(values.sizes)} for {len(times)} times; "
            "name the dimension of the times 'time'"
        )
    own = values[dims[0]].values
    if dims[0] in values.coords and dims[0] not in labelled and np.array_equal(np.sort(own), times):
        raise ValueError(
            f"Series's values have their times in another order; use .sortby({dims[0]!r})"
        )
    return dims[0]


def _check_rising(times: np.ndarray) -> None:
    """Refuse times that repeat or go back."""
    back = np.flatnonzero(np.diff(times.astype(float)) <= 0)
    if back.size:
        raise ValueError(
            f"Series's times must rise, but {brief(times[back[0] + 1].item())} follows "
            f"{brief(times[back[0]].item())}; sort them, and keep one value for each time"
        )


def _read_only_copy(numbers: np.ndarray) -> Floats:
    copy = numbers.astype(float)
    copy.flags.writeable = False
    return copy
