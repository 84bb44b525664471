"""Read a series from pandas or xarray."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .columns import Column
from .elapsed import DAYS_IN
from .options import Options
from .series import Reading, assemble

_UNIT_OF_FREQUENCY = {"W": "week", "M": "month", "Q": "month", "Y": "year"}
_REPEAT = "pick one series, or combine the rows, as with series.groupby(level=0).sum()"


def read_pandas(
    data: pd.Series | pd.DataFrame | xr.DataArray, options: Options
) -> tuple[Reading, ArrayLike]:
    """Return the series, and its values with the labels of their groups if they have any."""
    if isinstance(data, xr.DataArray):
        time = data.dims[0] if data.ndim == 1 else "time"
        if time not in data.indexes:
            raise ValueError(
                f"series has the dimensions {data.dims}, and no coordinate {time!r}; give its "
                "times with .assign_coords, or keep only the times, with .sel or .mean"
            )
        data = data.transpose(time, ...)
        table = pd.DataFrame(data.values.reshape(len(data), -1), data.get_index(time))
    elif isinstance(data, pd.Series | pd.DataFrame):
        table = pd.DataFrame(data)
    else:
        raise TypeError(
            f"series must be a pandas Series, a DataFrame or a DataArray, not a "
            f"{type(data).__name__}; give one with the times as its index, as in "
            "frame.set_index('date')['cases']"
        )
    if table.empty:
        raise ValueError("series is empty; give at least one value")

    when, options = _times(table.index, options)
    readings = [
        assemble(when, _column("series", x), options, lambda *_: _REPEAT) for _, x in table.items()
    ]
    values = np.transpose([x.values for x in readings]).reshape(-1, *data.shape[1:])
    if isinstance(data, xr.DataArray) and data.ndim > 1:
        return readings[0], xr.DataArray(values, data[0].reset_coords(drop=True).coords, data.dims)
    return readings[0], pd.DataFrame(values, columns=table.columns) if data.ndim > 1 else values


def _times(index: pd.Index, options: Options) -> tuple[list[Column], Options]:
    """Return a column for each level of the index, and the options that its kind implies."""
    if isinstance(index, pd.PeriodIndex):
        unit = _UNIT_OF_FREQUENCY.get(index.freqstr.partition("-")[0].lstrip("0123456789"), "day")
        index, options = index.to_timestamp(), replace(options, unit=options.unit or unit)
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        # As in a file, UTC offsets apply unless all rows have the same time of day.
        in_utc = len(set(index.time)) > 1
        index = index.tz_convert(None) if in_utc else index.tz_localize(None)
        if in_utc and options.origin is not None and options.origin.tzinfo is not None:
            options = replace(options, origin=options.origin.tz_convert(None))
    if isinstance(index, pd.TimedeltaIndex):
        if (unit := options.unit or "day") not in DAYS_IN:
            raise ValueError(f"durations have no calendar {unit}s; pass unit='day' or unit='week'")
        return [
            _column("series.index", index.rename(None) / pd.Timedelta(days=DAYS_IN[unit]))
        ], options
    # Numbers become text too, for they may be dates such as 20120131.
    levels = map(index.get_level_values, range(index.nlevels))
    when = [_column("series.index", x if x.dtype.kind == "M" else x.astype(object)) for x in levels]
    if len(when) > 3 or (len(when) > 1 and any(x.entries.dtype != object for x in when)):
        raise ValueError(
            f"series has the index levels {list(index.names)}; keep only the times, as with "
            "series.xs(label, level=name), or make one level of them with pd.to_datetime"
        )
    return when, options


def _column(argument: str, entries: pd.Index | pd.Series) -> Column:
    """Return floats and dates as they are, and anything else as text."""
    if entries.dtype.kind in "biuf":
        values = entries.to_numpy(np.float64, na_value=np.nan)
    elif isinstance(entries, pd.DatetimeIndex):
        values = entries.to_numpy("datetime64[us]")
    else:
        values = np.array([str(entry).strip() for entry in entries], dtype=object)
    return Column(
        argument, str(entries.name or ""), values, np.arange(len(values)), "at position {}"
    )
