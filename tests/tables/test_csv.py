"""Reading a series from a delimited text file."""

import calendar
import csv
import datetime as dt
import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastepi as fe
from fastepi.tables import files

MEASLES = Path(__file__).parents[2] / "sweeps" / "data" / "france-measles.csv"
CLEAN = "t,y\n2012-01,1.5\n2012-02,20\n2012-04,-3\n"
LONG = "country,age,t,y\nFrance,01,0,1\nSpain,01,0,2\nFrance,01,1,3\nSpain,02,1,4\n"


def read_series(path, **options):
    series = fe.Series.from_csv(path, **options)
    return series.times, series.values


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "data.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        times, values = read_series(path, **{"time": "t", "value": "y", **options})
        assert times.dtype == values.dtype == np.float64
        return times.tolist(), values.tolist()

    return read


def with_times(entries):
    return "t;y\n" + "".join(f"{entry};{i}\n" for i, entry in enumerate(entries.split("|")))


def with_values(entries, separator=";"):
    rows = [("t", "y"), *enumerate(entries.split("|"))]
    return "".join(f'{t}{separator}"{y}"\n' for t, y in rows)


def test_measles_sample():
    times, values = read_series(MEASLES, time="month", value="cases", unit="month")
    assert times.tolist() == list(range(60))
    assert values[[0, 1, 2, -1]].tolist() == [106, 123, 140, 4]


SAVED_AS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": ("Données\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "aligned tabs": "t\t\ty\n2012-01\t1.5\n2012-02\t20\n2012-04\t-3\n",
    "write.csv": '"","t","y"\n"1","2012-01",1.5\n"2","2012-02",20\n"3","2012-04",-3\n',
    "write.table": '"t" "y"\n"4" "2012-01" 1.5\n"7" "2012-02" 20\n"9" "2012-04" -3\n',
    "write.table, unquoted": "t,y\n1,2012-01,1.5\n2,2012-02,20\n3,2012-04,-3\n",
    "title": 'y against t\n"Source: ECDC, 2017\n\n' + CLEAN,
    "title, spaces": "y against t\n" + CLEAN.replace(",", " "),
    "comments": "# t,y\n" + CLEAN + "# provisional, see notes\n",
    "commented header": "# " + CLEAN.replace(",", " "),
    "blank rows": "\n,\n" + CLEAN.replace("\n", "\n\n , \n"),
    "padding": "Title,,,\n" + CLEAN.replace("\n", ",,\n"),
    "trailing separator": "t,y\n2012-01,1.5,\n2012-02,20,\n2012-04,-3,\n",
    "untidy": ' T , "Y" \n2012-04 , -3\n "2012-01" ,1.5 \n2012-02,20',
    "line breaks": 't,y,"a\nb"\n2012-01,1.5,"c\nd"\n2012-02,20,\n2012-04,-3,#1\n',
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_saved_forms_give_the_clean_series(read, form):
    assert read(SAVED_AS[form]) == ([0, 1, 3], [1.5, 20, -3])


@pytest.mark.parametrize(
    "label, page",
    [("Côte d’Ivoire", "cp1252"), ("Łódź", "cp1250"), ("Москва", "cp1251"), ("東京", "cp932")],
)
def test_code_pages(read, label, page):
    content = f"place,t,y\n{label},0,1\nOslo,0,2\n".encode(page)
    assert read(content, where={"place": "Oslo"}) == ([0], [2])
    with pytest.raises(ValueError, match="name the file's encoding"):
        read(content, where={"place": label})
    assert read(content, where={"place": label}, encoding=page) == ([0], [1])


@pytest.mark.parametrize(
    "entries, options, expected",
    [
        ("2012.5|2013|2014.25", {"unit": "day"}, [2012.5, 2013, 2014.25]),
        ("2012.04|2013.04", {}, [2012.04, 2013.04]),
        ("0,5|1", {}, [0.5, 1]),
        ("2012-02-28|2012-03-01", {}, [0, 2]),
        ("1665-01-01|1666-01-01", {}, [0, 365]),
        ("2012-01-02|2012-01-16", {"unit": "week"}, [0, 2]),
        ("2012-01-01 06:00|2012-01-02T18:00:00", {}, [0, 1.5]),
        ("1/13/2012 12:00 AM|1/13/2012 6:00 PM", {}, [0, 0.75]),
        ("2012-03-24T00:00+01:00|2012-03-26T00:00+02:00", {}, [0, 2]),
        ("2012-01-01T00:00Z|2012-01-01T13:00+01:00", {}, [0, 0.5]),
        ("01.02.2012|13.02.2012", {}, [0, 12]),
        ("01/02/2012|01/03/2012", {"dayfirst": True}, [0, 29]),
        ("01/02/2012|01/03/2012", {"dayfirst": False}, [0, 1]),
        ("12/31/99|1/1/00", {}, [0, 1]),
        ("Monday, January 2nd, 2012|3 Jan 2012|04-Jan-12", {}, [0, 1, 2]),
        ("20120131|20120201", {}, [0, 1]),
        ("2015-W52|2015w53|2016 week 1|W02 2016", {}, [0, 1, 2, 3]),
        ("2012-W05|2012-W07", {"unit": "day"}, [0, 14]),
        ("201252|201301", {}, [0, 1]),
        ("201212|201301", {"unit": "month"}, [0, 1]),
        ("2012.12|2013.01", {}, [0, 1]),
        ("12.2012|01.2013", {}, [0, 1]),
        ("2012/1|02/2012|2012M03|Apr 2012|2012-May|août 2012|2012年9月", {}, [0, 1, 2, 3, 4, 7, 8]),
        ("Nov-99|Dec-99|Jan-00", {}, [0, 1, 2]),
        ("2012-01|2012-03", {"unit": "day"}, [0, 60]),
        ("2012-01|2012-02|2013-01", {"unit": "year"}, [0, 1 / 12, 1]),
        ("2012-02-29|2012-03-31|2012-04-30", {"unit": "month"}, [0, 1, 2]),
        ("2012-01-16|2012-02-15|2012-03-16", {"unit": "month"}, [0, 1, 2]),
        ("2012-04-10|2012-04-25|2012-05-10", {"unit": "month"}, [0, 0.5, 1]),
    ],
)
def test_times(read, entries, options, expected):
    assert read(with_times(entries), **options) == (expected, list(range(len(expected))))


def test_time_from_several_columns(read):
    content = "yr,mo,d,y\n2013,Jan,1,2\n2012.0,12,30,1\n"
    assert read(content, time=("yr", "mo", "d")) == ([0, 2], [1, 2])
    assert read(content, time=("yr", "mo")) == ([0, 1], [1, 2])
    with pytest.raises(ValueError, match="line 2 is not a four-digit year"):
        read(content, time=("d", "mo", "yr"))


@pytest.mark.parametrize(
    "entries, separator, decimal, expected",
    [
        ("1,234|5", ";", ",", [1.234, 5]),
        ("1,234|5", ",", ".", [1234, 5]),
        ("1.234|5", ",", None, [1.234, 5]),
        ("1,234|0,5", ";", None, [1.234, 0.5]),
        ("1,234|1,234,567", ",", None, [1234, 1234567]),
        ("1.234,5|−1\u202f000|1e-3", ";", None, [1234.5, -1000, 0.001]),
    ],
)
def test_numbers(read, entries, separator, decimal, expected):
    assert read(with_values(entries, separator), decimal=decimal)[1] == expected


def test_where(read):
    assert read(LONG, where={"Country": " france"}) == ([0, 1], [1, 3])
    assert read(LONG, where={"country": "Spain", "age": 2}) == ([1], [4])


def test_near_labels_are_named_only_among_the_rows_of_the_other_conditions(read):
    content = "place,age,t,y\nCôte d'Or,<5,0,1\nCote-d’Or,<5,1,2\nCôte dOr,>5,2,3\n"
    with pytest.raises(ValueError, match="'Cote-d’Or' on line 3 differs"):
        read(content, where={"place": "Côte d'Or", "age": "<5"})
    assert read(content, where={"place": "Côte dOr", "age": ">5"}) == ([2], [3])
    assert read("age,t,y\n1-4,0,1\n14,1,2\n", where={"age": "1-4"}) == ([0], [1])


def test_a_remark_is_not_confused_with_a_label_that_has_a_space(read):
    with pytest.raises(ValueError, match="line 2.*6 entries"):
        read("t city x y flag\n0 New York 1 2 ok\n")


def test_dropping_a_value_does_not_move_the_origin(read):
    content = "t,y\n2012-01,NA\n2012-02,5\n,6\n2012-03,\n2012-04,7\n"
    assert read(content, missing="drop") == ([1, 3], [5, 7])


@pytest.mark.parametrize(
    "content, options, message",
    [
        (with_times("01/02/2012|01/03/2012"), {}, "line 2 is ambiguous.*dayfirst=True"),
        (with_times("12-01-05|12-01-13"), {}, "dayfirst"),
        (with_times("13/01/2012|01/14/2012"), {}, "line 3.*dayfirst"),
        (with_times("13/01/2012"), {"dayfirst": False}, "line 2.*dayfirst=False"),
        (with_times("2012-01-01|2012-02-30"), {}, "'2012-02-30' on line 3"),
        (with_times("2012-W52|2012-W53"), {}, "'2012-W53' on line 3"),
        (with_times("2012-01|2012-01-15"), {}, "line 3 is a day.*month"),
        (with_times("Jan-01|Jan-08|Feb-05"), {}, "month or a day"),
        (with_times("1/13/20|1/13/45|1/13/80"), {}, "century"),
        (with_times("201201|201202"), {}, "unit='month'"),
        (with_times("2012-01-01 00:00Z|2012-01-01 05:00"), {}, "line 3 has no UTC offset"),
        (with_times("2012-01|Total"), {}, "'Total' on line 3"),
        (with_times("x|1|2"), {}, "'x' on line 2 is not a number"),
        (with_values("5|1,234", ","), {}, "'1,234' on line 3 is ambiguous.*decimal="),
        (with_values("5|1.234"), {}, "ambiguous.*decimal="),
        (with_values("1.5|2,5"), {}, "line 3.*decimal"),
        (with_values("1,5"), {"decimal": "."}, "line 2.*decimal='.'"),
        (with_values("1|NA"), {}, "value='y': 'NA' on line 3.*missing='drop'"),
        (with_values("NA"), {"missing": "drop"}, "every row lacks"),
        (with_values("1|<5"), {"missing": "drop"}, "'<5' on line 3 is not a number"),
        (with_values("=1+1"), {}, "not a number"),
        (with_values("1e999"), {}, "too large"),
        (LONG, {}, "line 3 repeats the time on line 2.*where={'country': 'France'}"),
        (LONG, {"where": {"country": "Frnace"}}, "Did you mean 'France'"),
        (LONG, {"value": "contry"}, "value='contry'.*Did you mean 'country'"),
        (LONG, {"value": "T"}, "distinct columns"),
        ("t,y,y\n0,1,2\n", {}, "2 columns on line 1"),
        ("t,y\n2012-01,1,234\n2012-02,2,345\n", {}, "line 2.*3 entries"),
        ("t,y\n1,1,5\n2,2,5\n", {}, "line 2.*3 entries"),
        ("t,y,note\n0,1,\n1,1,234,\n", {}, "line 3.*4 entries"),
        ("t,x,y\n0,1,2\n1,2\n", {}, "line 3.*2 entries"),
        ('t,y,note\n0,1,"a\n1,2,b\n', {}, "line 2.*quote"),
        ('t,y,note\n0,1,"\n1,2,"\n', {}, "line 2.*quote"),
        ("t,y\n", {}, "no rows"),
        ("", {}, "no header"),
        (b"PK\x03\x04", {}, "save the table as CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "damaged"),
        (b"t,y\n0,\xe9\n", {"encoding": "utf-8"}, "line 2.*name the file's encoding"),
        (b"p,t,y\n\xc3\xa9,0,1\n\xe9,1,2\n", {"where": {"p": "é"}}, "line 3.*encoding"),
        (CLEAN, {"encoding": "klingon"}, "encoding='klingon'"),
        (CLEAN, {"unit": "days"}, "unit must be one of 'day'"),
        (CLEAN, {"missing": "skip"}, "missing must be"),
        (CLEAN, {"time": ("t",)}, "time must be"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    "name, bad",
    [
        ("time", 0),
        ("value", ["y"]),
        ("where", "country == 'France'"),
        ("where", {"country": ["France"]}),
        ("dayfirst", "yes"),
        ("decimal", 2),
        ("encoding", 8),
    ],
)
def test_argument_types(read, name, bad):
    with pytest.raises(TypeError, match=f"^{name} must"):
        read(CLEAN, **{name: bad})


@pytest.mark.slow
def test_limits(read, tmp_path):
    with open(tmp_path / "big.csv", "wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="256 MiB"):
        read_series(tmp_path / "big.csv", time="t", value="y")
    with pytest.raises(ValueError, match="not a regular file"):
        read_series(tmp_path, time="t", value="y")
    with pytest.raises(ValueError, match="lines is .*limit is 10,000,000"):
        read("\n" * files.MAX_LINES + CLEAN)
    with pytest.raises(ValueError, match="length of a line.*limit is 100,000"):
        read(CLEAN + "," * (files.MAX_LINE_LENGTH + 1))
    packed = gzip.compress(b"0" * 2**20) * 1000
    with pytest.raises(ValueError, match="256 MiB"):
        read(packed)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    series=st.dictionaries(
        st.integers(0, 2000), st.floats(allow_nan=False, allow_infinity=False), min_size=1
    ),
    day=st.integers(1, 31),
    spelling=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%d %b %Y", "%Y-%m", "%B %Y"]),
    separator=st.sampled_from(",;\t "),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_monthly_series_survive_saving(
    read, series, day, spelling, separator, decimal, encoding, quoting
):
    file = io.StringIO()
    writer = csv.writer(file, delimiter=separator, quoting=quoting)
    writer.writerows([["Données"], ["Y", "T"]])
    for count, number in series.items():
        year, month = 1900 + count // 12, count % 12 + 1
        date = dt.date(year, month, min(day, calendar.monthrange(year, month)[1]))
        writer.writerow([repr(number).replace(".", decimal), date.strftime(spelling)])
    result = read(file.getvalue().encode(encoding), unit="year", dayfirst=True, decimal=decimal)
    months = sorted(series)
    assert result == ([(m - months[0]) / 12 for m in months], [series[m] for m in months])


def test_seasons_are_not_taken_for_months(tmp_path):
    path = tmp_path / "seasons.csv"
    path.write_text("season,cases\n2008/09,1\n2009/10,2\n2010/11,3\n")
    with pytest.raises(ValueError, match="looks like a season"):
        read_series(path, time="season", value="cases")
