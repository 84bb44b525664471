"""Read a column of written dates, weeks, months or quarters. Python and pandas do the parsing."""

import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from .columns import Column, unaccented
from .options import Options
from .periods import Dates, counted_period, period_starts, week_starts

_MONTH_NAMES = (  # English, French, German, Spanish, Italian, Portuguese, Dutch; no accents
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_WORDS = {"wk": "w", "week": "w", "kw": "w", "quarter": "q"} | {
    name[:length]: f"m {month}"
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_FILLER = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b"

# A date's *shape* has Y for four digits, j for three and n for one or two. An m, w or q marks a
# month, a week or a quarter. These are its formats: day first, month first, and year first.
_FORMATS = {
    "Ynn": ["%Y %m %d"],
    "nnY": ["%d %m %Y", "%m %d %Y"],
    "nnn": ["%d %m %y", "%m %d %y", "%y %m %d"],
    "Ymnn": ["%Y m %m %d"],
    "nmnY": ["%d m %m %Y"],
    "mnnY": ["m %m %d %Y"],
    "nmnn": ["%d m %m %y"],
    "mnnn": ["m %m %d %y"],
    "Ywnn": ["%G w %V %u"],
    "mnn": ["m %m %y"],
    "nmn": ["%y m %m"],
}
_DIGITS = {1: "n", 2: "n", 3: "j", 4: "Y"}  # a number's letter in a shape, by its length
_PERIODS = {
    **dict.fromkeys(_FORMATS, "day"),
    **dict.fromkeys(("Yn", "nY", "Ymn", "mnY", "mnn", "nmn"), "month"),
    **{"Ywn": "week", "wnY": "week", "Yqn": "quarter", "qnY": "quarter", "Yj": "day of year"},
}
_ADVICE = "write all rows like 2012-01-31, 2012-W05 or 2012-01, and start notes with '# '"
_BEFORE_TIME = re.compile(r"[Tt\s](?=\d\d?:\d\d)")
_TIME_OF_DAY = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?\s?([ap]\.?m\.?)?\s?(z|utc|gmt|[-+]\d\d(:?\d\d)?)?"
_LAST_SHORT_YEAR = 2049  # two-digit years are of the hundred years up to this one
_WIDEST_SPAN = np.timedelta64(50 * 365, "D")  # wider ones could belong to either century


def _plain(text: str) -> str:
    """Return a date as its numbers and marks between spaces: 'Jan 3rd, 2012' is 'm 1 3 2012'."""
    tokens = re.findall(r"\d+|[a-z]+|[^-\s/.,_'’–‐−年月日]", re.sub(_FILLER, " ", unaccented(text)))
    return " ".join(_WORDS.get(token, token) for token in tokens)


def _shape(plain: str) -> str:
    """Return the shape of a plain date, as `_FORMATS` has them: 'm 1 3 2012' is 'mnnY'."""
    return "".join(_DIGITS.get(len(x), "?") if x.isdecimal() else x for x in plain.split())


def is_date(text: str) -> bool:
    """Say whether the text has the shape of a date, a week, a month or a quarter."""
    return _shape(_plain(text)) in _PERIODS


def read_dates(column: Column, options: Options, form: str = "date") -> Dates:
    """Return the instant of each entry. `form` is as for `counted_period`.

    Millions of instants have few distinct days and times of day, and each of those is read once.
    """
    halves = np.fromiter(_halves(column.entries), object)
    days, day_of_row = replace(column, entries=halves[0::2]).distinct()
    times, time_of_row = replace(column, entries=halves[1::2]).distinct()
    dates = _read_days(days, options, form)
    times.refuse(
        (times.entries != "") & (dates.period != "day"), f"is a time of day, after a {dates.period}"
    )

    clocks = times.each(_time_of_day)
    times.refuse(pd.isna(clocks), "is not a time of day; write it like 18:30 or 18:30:00+01:00")
    local = pd.DatetimeIndex([clock.tz_localize(None) for clock in clocks])
    has_zone = np.array([clock.tzinfo is not None for clock in clocks])
    # UTC offsets apply unless all rows have the same time of day, and so are whole days.
    if in_utc := bool(has_zone.any() and local.nunique() > 1):
        times.refuse(~has_zone, "has no UTC offset, unlike other rows; add one")
        local = pd.to_datetime(list(clocks), utc=True).tz_convert(None)
    since_midnight = (local - pd.Timestamp("2000-01-01")).to_numpy("timedelta64[us]")
    starts = dates.starts.astype("datetime64[us]")[day_of_row] + since_midnight[time_of_row]
    return dates._replace(starts=starts, in_utc=in_utc)


def _halves(texts: Iterable[str]) -> Iterator[str]:
    """Yield each date's day, then its time of day or "". Equal ones share a string's memory."""
    for text in texts:
        gap = _BEFORE_TIME.search(text)
        yield sys.intern(text[: gap.start()]) if gap else text
        yield sys.intern(text[gap.end() :]) if gap else ""


def _time_of_day(text: str) -> pd.Timestamp | None:
    """Return the time of day as an instant on 2000-01-01, or None if it is none."""
    if not text or re.fullmatch(_TIME_OF_DAY, text.lower()):
        with suppress(ValueError):
            return pd.Timestamp(f"2000-01-01 {text.upper().replace(',', '.')}")
    return None


def _read_days(column: Column, options: Options, form: str) -> Dates:
    """Return the first day of each entry. All must be days, or weeks, months or quarters."""
    texts = column.each(_plain)
    shapes = [_shape(text) for text in texts]
    column.refuse(
        [x not in _PERIODS for x in shapes], f"is not a date, week, month or quarter; {_ADVICE}"
    )
    is_bare = set(shapes) <= {"Yn", "nY", *(["Yj"] if form == "columns" else [])}
    periods = np.array([_PERIODS[shape] for shape in shapes])
    is_other = (periods != periods[0]) & (not is_bare)
    column.refuse(
        is_other,
        f"is a {periods[is_other.argmax()]}, but the first row has a {periods[0]}; {_ADVICE}",
    )
    if not set(shapes).isdisjoint(_FORMATS):
        return _in_one_order(column, texts, shapes, options)._replace(period=str(periods[0]))

    pairs = (sorted(re.findall(r"\d+", text), key=len) for text in texts)
    numbers, years = np.array(list(pairs), dtype=np.int64).T
    period = counted_period(column, years, numbers, options, form) if is_bare else str(periods[0])
    if period == "week":
        return week_starts(column, years, numbers, options, has_w=not is_bare)
    return period_starts(column, years, numbers, period)


def _in_one_order(column: Column, texts: np.ndarray, shapes: list[str], options: Options) -> Dates:
    """Read all rows in the one order of day, month and year that suits them all."""
    formats = [_FORMATS.get(shape, [""]) for shape in shapes]
    orders = range(max(map(len, formats))) if options.dayfirst is None else [1 - options.dayfirst]
    readings = np.array(
        [
            [_parsed(x, own[min(k, len(own) - 1)]) for x, own in zip(texts, formats, strict=True)]
            for k in orders
        ],
        "datetime64[D]",
    )
    rule = "in the order of the rows above (see dayfirst)" if len(orders) > 1 else "in the calendar"
    rule = rule if options.dayfirst is None else f"with dayfirst={options.dayfirst}"
    starts, *others = column.possible(readings, f"is not a date {rule}; {_ADVICE}")
    column.refuse(
        np.any([starts != other for other in others], axis=0),
        "is ambiguous; pass dayfirst=True for day/month/year or dayfirst=False for month/day/year",
    )

    if all("Y" in shape for shape in shapes):
        return Dates(starts, "day")
    doubt = "leaves the century in doubt; write the year with four digits"
    column.refuse(np.ptp(starts) >= _WIDEST_SPAN, doubt)
    if _PERIODS[shapes[0]] == "month":  # Jan-12 is one only if the rows follow as months do
        steps = np.diff(np.unique(starts.astype("datetime64[M]")).astype(np.int64))
        is_day = not len(steps) or np.median(steps) > 3
        column.refuse(is_day, "could be a month or a day; write the year with four digits")
    return Dates(starts, "day", f"it {doubt}" * bool(starts.min() > np.datetime64("today")))


def _parsed(text: str, form: str) -> datetime | None:
    """Return the day that the text spells in this `strptime` format, or None."""
    with suppress(ValueError):
        day = datetime.strptime(text, form)
        return day.replace(year=day.year - 100 * ("%y" in form and day.year > _LAST_SHORT_YEAR))
    return None
