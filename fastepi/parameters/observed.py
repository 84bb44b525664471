"""Data to hold a model against, and the density that scores them."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._types import Floats
from ..checks import brief, check_names, from_pandas, number_or_array, scalar
from ..tables.elapsed import Calendar
from ..tables.frames import read_pandas
from ..tables.options import Options
from ..tables.series import Reading
from .calendar import calendars_of, time_zero
from .record import Record
from .series import Series
from .terms import Part, Term


class Observed(Record):
    """Observations, and how probable each is when the model is in a given state.

    Parameters
    ----------
    data : pandas.Series, pandas.DataFrame, xarray.DataArray or Series
        The values, by time. Dates go on the calendar of the model's dated series. If it has none,
        they count as in `Series.from_pandas`: in days from the first. A DataFrame has a column for
        each group of an array. Other columns, and a DataArray's other dimensions, are swept. A NaN
        is not scored.
    log_density : callable
        Plain NumPy and SciPy, written as if for one observation. It gets the observed value first,
        and then by name any states, the model's parameters, `t`, and its own `parameters`.
    per_interval : str or tuple of str, optional
        Counters that it gets as their increase since the observation before, even if that is NaN.
        The first interval is as long as the second, or starts at `t0` if that is later.
    **parameters
        Its own numbers. Each may be an axis, or have a value for each group.

    Examples
    --------
    >>> import fastepi as fe
    >>> import pandas as pd
    >>> from scipy import stats
    >>> weekly = pd.Series([3, 12, None, 41], index=[7, 14, 21, 28])
    >>> def reports(seen, C, rho):
    ...     return stats.poisson.logpmf(seen, rho * C)
    >>> fe.Observed(weekly, reports, per_interval="C", rho=0.5).times
    array([ 7., 14., 21., 28.])
    """

    times: Floats
    values: Floats  # (time, column)
    log_density: Callable[..., ArrayLike]
    per_interval: tuple[str, ...]
    parameters: dict[str, Part]
    _columns: Part  # for each element or cell, the number of its column
    _calendar: Calendar | None
    _takes: Mapping[str, bool]  # the density's named arguments, each with whether it needs a value

    def __init__(
        self,
        data: pd.Series | pd.DataFrame | xr.DataArray | Series,
        log_density: Callable[..., ArrayLike],
        per_interval: str | Sequence[str] = (),
        **parameters: ArrayLike,
    ) -> None:
        arguments = (
            [*inspect.signature(log_density).parameters.values()] if callable(log_density) else []
        )
        if not arguments or any(x.kind in (x.VAR_POSITIONAL, x.VAR_KEYWORD) for x in arguments):
            raise TypeError(
                f"log_density is {brief(log_density)}; give a function that names the observed "
                "value and then the states, as in lambda seen, I: stats.poisson.logpmf(seen, I)"
            )
        takes = {x.name: x.default is x.empty for x in arguments[1:]}
        counters = (per_interval,) if isinstance(per_interval, str) else tuple(per_interval or ())
        check_names("log_density", "argument", [*parameters, *counters], takes)
        (times, values, calendar), columns = (
            _of_a_series(data) if isinstance(data, Series) else _read(data)
        )
        self._set(
            times=times,
            values=values,
            log_density=log_density,
            per_interval=counters,
            parameters={name: number_or_array(name, x) for name, x in parameters.items()},
            _columns=columns,
            _calendar=calendar,
            _takes=takes,
        )

    def _arguments(self) -> dict[str, Any]:
        shown = "times", "values", "log_density", "per_interval"
        return {name: getattr(self, name) for name in shown} | self.parameters


def _read(data: pd.Series | pd.DataFrame | xr.DataArray) -> tuple[Reading, Part]:
    """Return the data with their values as (time, column), and the number of each column."""
    if not isinstance(data, pd.Series | pd.DataFrame | xr.DataArray):
        raise TypeError(
            f"data is {brief(data)}; give it with its times, as in pd.Series(values, times)"
        )
    reading, values = read_pandas(data, Options(None, None, None, None, None, "drop", None))
    table = np.asarray(values, dtype=float).reshape(len(reading.times), -1)
    if len(table) < (
        data.sizes.get("time", len(data)) if isinstance(data, xr.DataArray) else len(data)
    ):
        raise ValueError("data has a row without a time; give it one, or leave it out")
    columns: Any = np.arange(float(table.shape[1])) if data.ndim > 1 else 0.0
    if isinstance(values, pd.DataFrame):
        columns = from_pandas("data", pd.Series(columns, values.columns))
    elif isinstance(values, xr.DataArray):
        columns = values[0].copy(data=columns.reshape(values.shape[1:]))
    return reading._replace(values=table), columns


def _of_a_series(series: Series) -> tuple[Reading, Part]:
    """Do as `_read`. The rows that the series has dropped come back as NaN."""
    times, _, calendar = series._reading or (series.times, None, series._calendar)
    table = np.full((len(times), series.values[0].size), np.nan)
    table[np.isin(times, series.times)] = series.values.reshape(-1, table.shape[1])
    return Reading(
        times, table * scalar("the data's scale", series.scale), calendar
    ), series._columns


def on_the_clock(observed: Sequence[Observed], terms: Mapping[str, Term]) -> list[Floats]:
    """Return the times of each set of observations, with dates on the calendar of the `terms`."""
    calendars = calendars_of(terms)
    dated = {f"observed {k + 1}": x._calendar for k, x in enumerate(observed) if x._calendar}
    origin = time_zero(calendars or dated)
    unit = next((x.unit for x in calendars.values() if x.unit), None)
    times = {
        name: x._replace(
            unit=x.unit and (unit or x.unit), origin=x.origin if x.is_chosen else origin
        )
        for name, x in dated.items()
    }
    time_zero(
        {name: x._replace(is_chosen=True, origin=origin) for name, x in calendars.items()} | times
    )
    own = (times.get(f"observed {k + 1}") for k in range(len(observed)))
    return [
        x.times_from(origin) if x and x.unit else data.times
        for x, data in zip(own, observed, strict=True)
    ]
