"""Weeks, quarters, days of the year, dates in digits, and origins."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastepi as fe

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Read a table given as "header|row|row", which holds the columns of time alone."""
    path = tmp_path_factory.mktemp("calendars") / "data.csv"

    def read(table, **options):
        header, *rows = table.split("|")
        path.write_text(f"{header},y\n" + "".join(f"{row},{i}\n" for i, row in enumerate(rows)))
        time = tuple(header.split(",")) if "," in header else header
        series = fe.Series.from_csv(path, time=time, value="y", **options)
        assert series.values.tolist() == list(range(len(rows)))
        return series

    return read


@pytest.mark.parametrize(
    "table, options, times, origin",
    [
        ("year,week|2020,1|2020,2", {"unit": "day"}, [0, 7], "2019-12-30"),
        ("year,week|2020,1|2020,2", {"weeks": "mmwr"}, [0, 1], "2019-12-29"),
        ("year,MMWRWeek|2015,52|2016,1", {}, [0, 1], "2015-12-27"),
        ("year,iso_week|2015,52|2016,1", {}, [0, 2], "2015-12-21"),
        ("Jahr,Meldewoche|2015,53|2016,1", {}, [0, 1], "2015-12-28"),
        ("year,week|2021,W01|2021,Week 2", {}, [0, 1], "2021-01-04"),
        ("year,n|2021,52|2022,1", {}, [0, 1], "2021-12-27"),
        ("year,n|2021,1|2021,2", {"weeks": "iso"}, [0, 1], "2021-01-04"),
        ("year,n|2020,366|2021,1", {}, [0, 1], "2020-12-31"),
        ("year,n|2020,4|2021,1", {}, [0, 3], "2020-10-01"),
        ("year,n|2020,12|2021,1", {"unit": "week"}, [0, 31 / 7], "2020-12-01"),
        ("year,doy|2021,1|2021,2", {}, [0, 1], "2021-01-01"),
        ("year,quarter|2020,1|2020,2", {"unit": "year"}, [0, 0.25], "2020-01-01"),
        ("year,period|2020,Q1|2020,Q2", {}, [0, 3], "2020-01-01"),
        ("t|2019-Q4|2020Q1|Q2 2020", {}, [0, 3, 6], "2019-10-01"),
        ("quarter|2019-1|2019-2", {}, [0, 3], "2019-01-01"),
        ("t|2015-W52|2016-W01", {"weeks": "mmwr"}, [0, 1], "2015-12-27"),
        ("t|2021-12|2021-13", {}, [0, 1], "2021-03-22"),
        ("week|01/2021|02/2021", {}, [0, 1], "2021-01-04"),
        ("week|2021.09|2021.10", {}, [0, 1], "2021-03-01"),
        ("month|2021-01|2021-02", {"unit": "week"}, [0, 31 / 7], "2021-01-01"),
        ("yearweek|202101|202102", {}, [0, 1], "2021-01-04"),
        ("t|201453|201501", {}, [0, 1], "2014-12-28"),
        ("t|2019365|2020001", {"unit": "day"}, [0, 1], "2019-12-31"),
        ("t|2020010100|2020010112", {"unit": "day"}, [0, 0.5], "2020-01-01"),
        ("t|202001010600|202001011800", {"origin": "2020-01-01"}, [0.25, 0.75], "2020-01-01"),
        ("t|20200101.0|20200103.0", {}, [0, 2], "2020-01-01"),
        ("t|12/31/98|1/1/99", {}, [0, 1], "1998-12-31"),
        ("t|13/01/2020 18:00|01/02/2020 06:00", {}, [0, 18.5], "2020-01-13 18:00"),
        ("t|2019-12|2020-03", {"origin": dt.date(2020, 1, 1)}, [-1, 2], "2020-01-01"),
        (
            "t|2020-03-17|2020-04-16",
            {"origin": "2020-04", "unit": "month"},
            [-15 / 31, 0.5],
            "2020-04",
        ),
        ("t|2000|2002", {"origin": np.datetime64("1999-07"), "unit": "month"}, [6, 30], "1999-07"),
        (
            "t|2020-01-01T00:00Z|2020-01-01T12:00Z",
            {"origin": "2020-01-01T06:00+06:00"},
            [0, 0.5],
            "2020",
        ),
    ],
)
def test_times_and_origin(read, table, options, times, origin):
    series = read(table, **options)
    assert series.times == pytest.approx(times, abs=1e-14)
    assert series.origin == pd.Timestamp(origin)


@pytest.mark.parametrize(
    "table, options, message",
    [
        ("year,week|2014,40|2015,10", {}, "line 3.*weeks='iso'"),
        ("year,week|2015,52|2016,1", {}, "weeks='mmwr'"),
        ("year,week|2014,52|2015,1", {}, "weeks='mmwr'"),
        ("t|2015-W52|2016-W01", {}, "weeks='iso'"),
        ("epiweek|201552|201601", {}, "weeks='mmwr'"),
        ("year,week|2021,1|2021,2", {"origin": "2021-01-04"}, "cannot be dated.*weeks='iso'"),
        ("year,week|2021,1|2021,2", {"unit": "month"}, "cannot be dated.*weeks='iso'"),
        ("t|1/13/48|1/14/48", {"origin": "1948-01-01"}, "century"),
        ("year,n|2021,1|2021,2", {"unit": "week"}, "say which in the column's name"),
        ("year,n|2020,5|2021,5", {}, "say which in the column's name"),
        ("t|2021-01|2021-02", {"unit": "week"}, "a month, a week"),
        ("year,n|2021,20|2021,21", {"unit": "day"}, "a day of the year"),
        ("t|2020-4|2021-1", {}, "or a quarter"),
        ("date|44200|44207", {}, "spreadsheet"),
        ("Datum|44200|44207", {"unit": "week"}, "spreadsheet"),
        ("day|0|7|14", {"unit": "week"}, "not converted"),
        ("month|10|11|12|1|2", {}, "line 5 seems to start a new year"),
        ("t|2|1|52|51", {}, "line 4 seems to start a new year"),
        ("week|48|50|2|4", {}, "line 4 seems to start a new year"),
        ("t|20200130|20200131|20209999", {}, "line 4 looks like a date"),
        ("year,week|2014,52|2014,53", {"weeks": "iso"}, "'2014-53' on line 3 is not a week"),
        ("year,week|2014,53|2015,53", {}, "one calendar"),
        ("year,week|2021,0|2021,1", {}, "line 2 is not a week"),
        ("year,week|2021,52|2021,1", {}, "season"),
        ("year,n|2021,1|2021,2", {}, "a month, a week or a quarter"),
        ("year,n|1950,26|1951,1", {}, "counts neither"),
        ("year,biweek|1950,1|1950,2", {}, "counts neither"),
        ("year,month|2020,12|2020,13", {}, "line 3 is not a month"),
        ("year,quarter|2020,4|2020,5", {}, "line 3 is not a quarter"),
        ("year,doy|2019,365|2019,366", {}, "line 3 is not a day of year"),
        ("t|2012-12|2013-01|2013-13", {}, "line 4 is not a month"),
        ("t|2019365|2019366", {"unit": "day"}, "line 3 is not a day of year"),
        ("t|2020010123|2020010124", {"unit": "day"}, "line 3 is not a time of day"),
        ("t|20190228|20190332", {"unit": "day"}, "looks like a date"),
        ("t|20198|20199|201910", {"unit": "week"}, "looks like a date"),
        ("quarter|20194|20201", {"unit": "month"}, "looks like a date"),
        ("t|2012-01 06:00|2012-02 06:00", {}, "time of day, after a month"),
        ("t|0|1", {"origin": "2020-01-01"}, "leave origin out"),
        ("t|2020-01|2020-02", {"origin": "01/02/2020"}, "origin must be a date"),
        ("t|2020-01|2020-02", {"origin": "2020-13-01"}, "origin must be a date"),
        ("t|2020-01|2020-02", {"weeks": "cdc"}, "weeks must be one of 'iso', 'mmwr'"),
    ],
)
def test_refusals(read, table, options, message):
    with pytest.raises(ValueError, match=message):
        read(table, **options)


def test_long_numbers_are_kept_without_a_unit(read):
    assert read("t|2019365|2020001").times.tolist() == [2019365, 2020001]


@given(start=st.dates(dt.date(1950, 1, 1), dt.date(2050, 1, 1)), calendar=st.sampled_from("IM"))
def test_twelve_years_of_weeks_show_their_calendar(read, start, calendar):
    """A week belongs to the year of its fourth day: Thursday for ISO, Wednesday for MMWR."""
    first = start - dt.timedelta(start.weekday() + (calendar == "M"))
    middles = [first + dt.timedelta(7 * week + 3) for week in range(12 * 53)]
    rows = [f"{day.year},{(day.timetuple().tm_yday + 6) // 7}" for day in middles]
    table = "|".join(["year,week", *rows])
    stated = read(table, weeks={"I": "iso", "M": "mmwr"}[calendar])
    assert stated.origin == pd.Timestamp(first)
    assert stated.times.tolist() == read(table).times.tolist() == list(range(len(rows)))


@given(days=st.sets(st.integers(-900, 900), min_size=2), unit=st.sampled_from(["month", "year"]))
def test_with_one_origin_a_date_has_one_time_in_every_file(read, days, unit):
    origin = dt.date(2020, 1, 10)
    dates = [str(origin + dt.timedelta(day)) for day in sorted(days)]
    together = read("|".join(["t", *dates]), origin=origin, unit=unit).times
    alone = read(f"t|{dates[-1]}", origin=origin, unit=unit).times
    assert together[-1] == pytest.approx(alone[0], abs=1e-12)


def test_weeks_of_one_unknown_calendar_line_up_with_each_other(read):
    flu, rsv = read("year,week|2021,1|2021,2|2021,3"), read("year,week|2021,2|2021,3")
    both = fe.model(states="x")(lambda x, a, b: a - b)
    assert fe.simulate(both(a=flu, b=rsv), {"x": 0}, t0=1, t_end=2).x[-1] == 1
