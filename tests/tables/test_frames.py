"""Taking a series from pandas or xarray."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastepi as fe
from fastepi.parameters.record import describe

DAYS = pd.date_range("2020-03-28", periods=3)
HOURS = pd.date_range("2020-03-29", periods=3, freq="6h", tz="Europe/Paris")  # summer time begins
NO_LEAP = xr.date_range("2020", periods=3, freq="MS", calendar="noleap")
WEEKS = pd.MultiIndex.from_tuples([(2014, 52), (2014, 53), (2015, 1)], names=["year", "week"])


@pytest.mark.parametrize(
    "index, options, times, origin",
    [
        (None, {}, [0, 1, 2], None),
        ([2012.5, 2013, 2013.125], {"unit": "year"}, [2012.5, 2013, 2013.125], None),
        (DAYS, {}, [0, 1, 2], "2020-03-28"),
        (DAYS, {"unit": "week", "origin": "2020-03-21"}, [1, 8 / 7, 9 / 7], "2020-03-21"),
        (DAYS.date, {}, [0, 1, 2], "2020-03-28"),
        (DAYS.tz_localize("Europe/Paris"), {}, [0, 1, 2], "2020-03-28"),
        (HOURS, {"origin": HOURS[0]}, [0, 0.25, 0.5], "2020-03-28 23:00"),
        (pd.date_range("2020", periods=3, freq="ME"), {"unit": "month"}, [0, 1, 2], "2020-01-31"),
        (pd.period_range("2020-01-08", periods=3, freq="W-SAT"), {}, [0, 1, 2], "2020-01-05"),
        (pd.period_range("2020", periods=3, freq="Q"), {}, [0, 3, 6], "2020"),
        (pd.period_range("2020", periods=3, freq="Y"), {}, [0, 1, 2], "2020"),
        (pd.to_timedelta([0, 12, 48], "h"), {}, [0, 0.5, 2], None),
        (["2020-W52", "2020-W53", "2021-W01"], {}, [0, 1, 2], "2020-12-21"),
        ([20200131, 20200201, 20200202], {}, [0, 1, 2], "2020-01-31"),
        (["2000", "2001", "2002"], {"origin": dt.date(1999, 1, 1)}, [1, 2, 3], "1999"),
        (NO_LEAP, {"unit": "month"}, [0, 1, 2], "2020-01-01"),
        (WEEKS, {}, [0, 1, 2], "2014-12-21"),
    ],
)
def test_indexes(index, options, times, origin):
    data = pd.Series([5, 4, 6], index)
    series = fe.Series.from_pandas(data[::-1], **options)
    assert series.times.tolist() == times
    assert series.values.tolist() == [5, 4, 6]
    assert series.origin == (origin and pd.Timestamp(origin))


@pytest.mark.parametrize(
    "values",
    [
        [np.nan, 0.5, -999.9],
        np.array([np.nan, 0.5, -999.9], np.float32),
        pd.array([None, 0.5, -999.9], "Float64"),
        [None, "0.5", "X"],
    ],
)
def test_missing_values(values):
    data = pd.Series(values, DAYS)
    series = fe.Series.from_pandas(data, na_values=[-999.9, "X"], missing="drop")
    assert series.times.tolist() == [1]
    assert series.values.tolist() == [0.5]
    with pytest.raises(ValueError, match="position 0.*missing='drop'"):
        fe.Series.from_pandas(data, na_values=[-999.9, "X"])


def test_a_dataarray_with_the_options_of_a_series():
    array = xr.DataArray([1.0, 2, 3], coords={"time": DAYS})
    series = fe.Series.from_pandas(array, interp="previous", outside="hold", scale=2)
    assert series.times.tolist() == [0, 1, 2]
    assert (series.interp, series.outside, series.scale) == ("previous", "hold", 2)


def test_the_origin_is_kept_and_described():
    series = fe.Series.from_pandas(pd.Series([1, 2, 3], DAYS))
    assert pickle.loads(pickle.dumps(series)).origin == DAYS[0]
    assert describe(series)["arguments"]["origin"] == "2020-03-28"


@pytest.mark.parametrize(
    "data, options, error, message",
    [
        ([1, 2], {}, TypeError, "times as its index"),
        (pd.DataFrame({"a": [1, None], "b": 2}), {"missing": "drop"}, ValueError, "dropna"),
        (xr.DataArray([[1]]), {}, ValueError, r"dimensions.*\.sel"),
        (xr.DataArray([1], dims="time"), {}, ValueError, "no coordinate 'time'"),
        (pd.Series([], dtype=float), {}, ValueError, "empty"),
        (pd.Series([1, 2], DAYS[[0, 0]]), {}, ValueError, "position 1 repeats.*groupby"),
        (pd.Series([1, 2], [DAYS[0], pd.NaT]), {}, ValueError, "'NaT' at position 1"),
        (pd.Series([1, np.inf]), {}, ValueError, "'inf' at position 1"),
        (pd.Series(["a"]), {}, ValueError, "not a number"),
        (pd.Series([1], ["01/02/2020"]), {}, ValueError, "dayfirst"),
        (pd.Series([1], [["x"], DAYS[:1]]), {}, ValueError, "keep only the times"),
        (pd.Series([1], pd.to_timedelta([1], "D")), {"unit": "month"}, ValueError, "durations"),
        (pd.Series([1], DAYS[:1]), {"origin": 2020}, TypeError, "origin must be a date"),
        (pd.Series([1]), {"na_values": [[1]]}, TypeError, "na_values must"),
    ],
)
def test_refusals(data, options, error, message):
    with pytest.raises(error, match=message):
        fe.Series.from_pandas(data, **options)
