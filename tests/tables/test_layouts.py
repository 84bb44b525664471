"""Layouts of surveillance and climate files. The files are made up, in the shapes of real ones."""

from pathlib import Path

import pandas as pd
import pytest

import fastepi as fe

FILES = Path(__file__).with_name("files")
NORTH = {"Country Name": "Northland"}
WEEKS = ("YEAR", "WEEK")
DAYS = ("YEAR", "DOY")
MONTHS = ("yyyy", "mm")
REGION = {"region": "Region 1"}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    "name, options, times",
    [
        ("year_week.csv", dict(time=WEEKS, value="ili", unit="week"), [0, 1, 2]),
        ("week_53.csv", dict(time=("year", "week"), value="ili"), [0, 1, 2]),
        ("week_label.csv", dict(time="epi_week", value="ili"), [0, 1, 2]),
        ("year_dash_week.csv", dict(time="year_week", value="ili", unit="week"), [0, 1, 2]),
        ("year_quarter.csv", dict(time=("year", "quarter"), value="births"), [0, 3, 6]),
        ("day_of_year.csv", dict(time=DAYS, value="T2M"), [0, 1, 2]),
        ("units_row.txt", dict(time=MONTHS, value="tmax"), [0, 1, 2]),
        ("wide.csv", dict(wide=True, where=NORTH), [2000, 2001, 2002]),
        ("wide.csv", dict(wide=True, where=NORTH, origin="1999-01-01"), [1, 2, 3]),
        (
            "bulletin.csv",
            dict(time="year_week", value="weekly_count", where={"indicator": "cases"}),
            [0, 1, 2],
        ),
    ],
)
def test_times(name, options, times):
    series = fe.Series.from_csv(FILES / name, **options)
    assert series.times.tolist() == times
    assert series.values.tolist() == [5, 4, 6]


@pytest.mark.parametrize(
    "name, options, data, origin",
    [
        ("code.csv", dict(time="day", value="uv", na_values=[-999]), {1: 5, 3: 6}, None),
        (
            "two_clocks.csv",
            dict(
                time="date", value="value", where={"indicator": "cases"}, unit="year", origin="1999"
            ),
            {12: 5, 13: 4},
            "1999-01-01",
        ),
        (
            "fluview.csv",
            dict(time=WEEKS, value="% WEIGHTED ILI", where=REGION),
            {0: 5.1, 1: 4.25, 2: 6},
            "2014-12-21",
        ),
        (
            "fluview.csv",
            dict(time=WEEKS, value="AGE 25-49", where=REGION, na_values="X"),
            {1: 205, 2: 242},
            "2014-12-21",
        ),
        (
            "cumulative.csv",
            dict(wide=True, where={"Country/Region": "Northland", "Province/State": ""}),
            {0: 4, 1: 5, 2: 6},
            "2020-01-30",
        ),
        ("coverage.csv", dict(wide=True, where=NORTH), {2000: 85, 2001: 84.125, 2002: 86}, None),
        ("weather.csv", dict(time=DAYS, value="T2M"), {0: 3.5, 1: -1.25, 2: 0.5}, "2020-12-30"),
        (
            "weather.csv",
            dict(time=DAYS, value="UV", na_values=-999),
            {0: 0.12, 2: 0.1},
            "2020-12-30",
        ),
        ("station.txt", dict(time=MONTHS, value="tmin"), {0: -3.3, 1: 2.2, 2: 3.8}, "2023-11-01"),
        ("station.txt", dict(time=MONTHS, value="sun"), {1: 40.5, 2: 52}, "2023-11-01"),
    ],
)
def test_values_and_origins(name, options, data, origin):
    series = fe.Series.from_csv(FILES / name, missing="drop", **options)
    assert dict(zip(series.times, series.values, strict=True)) == data
    assert series.origin == (origin and pd.Timestamp(origin))


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("fluview.csv", dict(time=WEEKS, value="ILITOTAL"), "where={'REGION': 'Region 1'}"),
        ("fluview.csv", dict(time=WEEKS, value="AGE 25-49", where=REGION), "'X'.*na_values"),
        ("fluview.csv", dict(wide=True, where=REGION), "needs times"),
        ("cumulative.csv", dict(wide=True), "3 are selected.*where={'Province/State': 'Isle'}"),
        ("cumulative.csv", dict(wide=True, where={"Country": "x"}), "mean 'Country/Region'"),
        ("coverage.csv", dict(wide=True), "2 are selected.*where={'Country Name'"),
        ("coverage.csv", dict(wide=True, where=NORTH), "column 5 of line 7.*missing='drop'"),
        ("coverage.csv", dict(time="year", value="Northland"), "no column 'year'"),
        (
            "coverage.csv",
            dict(wide=True, where={"Country Code": "ELA"}, missing="drop"),
            "every row lacks",
        ),
        ("weather.csv", dict(time=DAYS, value="UV", missing="drop"), r"line 12.*na_values=\[-999]"),
        ("weather.csv", dict(time=("YEAR", "DOY", "T2M"), value="UV"), "'DOY' names no month"),
        ("weather.csv", dict(time=("YEAR", "MO", "DY", "HR"), value="UV"), "time must be"),
        ("station.txt", dict(time=MONTHS, value="sun"), "'---' on line 8"),
    ],
)
def test_a_refusal_names_its_cause_and_shows_the_way_through_pandas(name, options, message):
    with pytest.raises(ValueError, match=f"(?s){message}.*Series.from_pandas"):
        fe.Series.from_csv(FILES / name, **options)


def test_a_label_that_nearly_matches_is_refused():
    with pytest.raises(ValueError, match=r"'North\.' on line 2"):
        fe.Series.from_csv(
            FILES / "near_label.csv", time="date", value="rate", where={"region": "North"}
        )


def test_a_likely_code_is_refused_unless_it_is_to_be_kept():
    with pytest.raises(ValueError, match=r"na_values=\[-999]"):
        fe.Series.from_csv(FILES / "code.csv", time="day", value="uv")
    kept = fe.Series.from_csv(FILES / "code.csv", time="day", value="uv", na_values=[])
    assert kept.values.tolist() == [5, -999, 6]
