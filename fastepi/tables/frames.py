"""Read a series from pandas or xarray."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .columns import Column
from .elapsed import DAYS_IN
from .options import Options
from .series import Reading, assemble

_UNIT_OF_FREQUENCY = {"W": "week", "M": "month", "Q": "month", "Y": "year"}
_REPEAT = "pick one series, or combine the rows, as with series.groupby(level=0).sum()"


def read_pandas(
    data: pd.Series | pd.DataFrame | xr.DataArray, options: Options
) -> tuple[Reading, Any]:
    """Also its values, with the labels of their groups if they have any."""
    if isinstance(data, pd.DataFrame):
        readings = _read_columns(data, options)
        return readings[0], pd.DataFrame(
            np.transpose([x.values for x in readings]), columns=data.columns
        )
    if (
        isinstance(data, xr.DataArray)
        and data.ndim > 1
        and "time" in data.coords
        and "time" in data.dims
    ):
        data = data.transpose("time", ...)
        table = pd.DataFrame(data.values.reshape(len(data), -1), data.get_index("time"))
        readings = _read_columns(table, options)
        values = np.transpose([x.values for x in readings]).reshape(-1, *data.shape[1:])
        return readings[0], xr.DataArray(values, data[0].reset_coords(drop=True).coords, data.dims)
    reading = _read_one(data, options)
    return reading, reading.values


def _read_columns(table: pd.DataFrame, options: Options) -> list[Reading]:
    readings = [_read_one(column, options) for _, column in table.items()]
    if not readings or any(not np.array_equal(x.times, readings[0].times) for x in readings):
        raise ValueError(
            "series has no columns, or columns that lack different times; fill them in, as with "
            ".interpolate(), or leave out whole rows with .dropna()"
        )
    return readings


def _read_one(series: pd.Series | xr.DataArray, options: Options) -> Reading:
    series = _as_series(series)
    index = series.index
    if isinstance(index, pd.PeriodIndex):
        unit = _UNIT_OF_FREQUENCY.get(index.freqstr.partition("-")[0].lstrip("0123456789"), "day")
        options = replace(options, unit=options.unit or unit)
        index = index.to_timestamp(how="start")
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index, options = _without_zone(index, options)
    if index.nlevels > 3:
        raise ValueError(
            f"series has an index of {index.nlevels} levels; make one of them with pd.to_datetime"
        )
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    when = [_column("series.index", level.name, _times(level, options)) for level in levels]
    if len(when) > 1 and not all(column.is_text for column in when):
        raise ValueError(
            f"series has the index levels {list(index.names)}; keep only the times, as with "
            "series.xs(label, level=name)"
        )
    what = _column("series", series.name, _values(series))
    return assemble(when, what, options, lambda *_: _REPEAT)


def _as_series(series: pd.Series | xr.DataArray) -> pd.Series:
    if isinstance(series, xr.DataArray):
        if series.ndim != 1:
            raise ValueError(
                f"series has the dimensions {series.dims}; give it a coordinate 'time', or keep "
                "only the times, with .sel or .mean"
            )
        if series.dims[0] not in series.coords:
            raise ValueError(
                f"series has no coordinate {series.dims[0]!r}; give its times with .assign_coords"
            )
        series = series.to_series()
    if not isinstance(series, pd.Series):
        raise TypeError(
            f"series must be a pandas Series, a DataFrame or a DataArray, not a "
            f"{type(series).__name__}; give one with the times as its index, as in "
            "frame.set_index('date')['cases']"
        )
    if series.empty:
        raise ValueError("series is empty; give at least one value")
    return series


def _without_zone(index: pd.DatetimeIndex, options: Options) -> tuple[pd.DatetimeIndex, Options]:
    """As in a file, UTC offsets apply unless all rows have the same time of day."""
    local = index.tz_localize(None)
    if (local - local.normalize()).nunique() == 1:
        return local, options
    if options.origin is not None and options.origin.tzinfo is not None:
        options = replace(options, origin=options.origin.tz_convert(None))
    return index.tz_convert(None), options


def _times(index: pd.Index, options: Options) -> np.ndarray:
    if isinstance(index, pd.DatetimeIndex):
        return index.to_numpy("datetime64[us]")
    if isinstance(index, pd.TimedeltaIndex):
        unit = options.unit or "day"
        if unit not in DAYS_IN:
            raise ValueError(f"durations have no calendar {unit}s; pass unit='day' or unit='week'")
        return (index / pd.Timedelta(days=DAYS_IN[unit])).to_numpy()
    return _as_text(index)  # numbers too, for they may be dates such as 20120131


def _values(series: pd.Series) -> np.ndarray:
    if series.dtype.kind in "biuf":
        return series.to_numpy(np.float64, na_value=np.nan)
    return _as_text(series)


def _as_text(entries: pd.Index | pd.Series) -> np.ndarray:
    return np.array([str(entry).strip() for entry in entries], dtype=object)


def _column(argument: str, name: str | None, entries: np.ndarray) -> Column:
    return Column(argument, str(name or ""), entries, np.arange(len(entries)), "at position {}")
