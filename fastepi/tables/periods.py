"""A year and a number: is that a month, a week, a quarter or a day, and when does it start?"""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from epiweeks import Week

from .._types import Ints
from .columns import Column, unaccented
from .options import Options

_WORDS = {  # in a column's name, which has been split into words
    "month": r"month|monat|maand|月|ymm\b|\b(m|mm|mo|mon|mth|mnth|mois|mes|mese)\b",
    "week": r"(?<!bi)(?<!bi )week|woche|semaine|semana|settimana|wk\b|yww\b|\b(w|ww|kw|woy)\b",
    "quarter": r"quarter|quartal|kwartaal|trimest|\b(q|qtr|qr)\b",
    "day of year": r"doy|julian|\b(day|yday|jday|dayofyear|tag|jour|dia)\b",
    "other period": r"bi ?week|fortnight|dekad|pentad|semest|half",
}
# What the numbers count, if a year ends on this one and the next begins with 1.
YEAR_ENDS = {
    4: "quarter",
    12: "month",
    52: "week",
    53: "week",
    365: "day of year",
    366: "day of year",
}
_STEPS = {"month": np.timedelta64(1, "M"), "quarter": np.timedelta64(3, "M")}
_SYSTEMS = {"iso": "iso", "mmwr": "cdc"}  # the names that epiweeks has for the two calendars
SAY_WHICH_WEEKS = "pass weeks='iso' (from Monday) or weeks='mmwr' (from Sunday, as at the CDC)"


class Dates(NamedTuple):
    """The instants at which the entries of a column of dates start."""

    starts: np.ndarray  # datetime64
    period: str  # what each stands for: "day", "week", "month", ...
    doubt: str = ""  # why they may all be off by one amount, with the remedy
    in_utc: bool = False  # whether UTC offsets have been applied


def named_period(name: str) -> str | None:
    """Return the period that a column's name speaks of, as `epi_week` and `MMWRWeek` do."""
    words = unaccented(re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", name))
    named = [period for period, pattern in _WORDS.items() if re.search(pattern, words)]
    return named[-1] if len(named) == 1 or "other period" in named else None


def counted_period(column: Column, years: Ints, numbers: Ints, options: Options, form: str) -> str:
    """Return what the numbers of bare pairs count, if the column's name or its values show it.

    Their `form` is "columns" for two of those, "digits" as in 201205, or "date" as in 2012-05.
    """
    is_season = form != "columns" and len(years) > 1 and ((years + 1) % 100 == numbers).all()
    column.refuse(is_season, "looks like a season, not a month; write one year for each row")
    if period := named_period(column.name) or (options.weeks and "week"):
        return period
    followed = np.intersect1d(years, years[numbers == 1] - 1)
    ends = {int(numbers[years == year].max()) for year in followed}
    kinds = {YEAR_ENDS.get(end, "other period") for end in ends if end > 12 or end in YEAR_ENDS}
    if len(kinds) == 1 and (kinds != {"quarter"} or (form == "columns" and numbers.max() == 4)):
        return kinds.pop()
    if numbers.max() > 53:
        return "day of year" if form == "columns" else "week"
    if numbers.max() > 12 and (form != "columns" or options.unit == "week"):
        return "week"
    if form == "digits" and options.unit in ("week", "month"):
        return options.unit
    is_month = form == "date" and options.unit != "week" and not (ends == {4} == {numbers.max()})
    column.refuse(
        not is_month,
        "could be a month, a week or a quarter, or a day of the year; say which in the column's "
        "name" + ", or pass unit='month' or unit='week'" * (form == "digits"),
    )
    return "month"


def _check_no_wrap(column: Column, years: Ints, numbers: Ints, last: int) -> None:
    """Refuse a first week or month that follows the `last` of the same year, as in a season."""
    column.refuse(
        np.append(False, (np.diff(years) == 0) & (numbers[:-1] >= last) & (numbers[1:] == 1)),
        "follows the last week or month of the same year; give each row its own year, not that of "
        "its season, and keep them in order",
    )


def period_starts(column: Column, years: Ints, numbers: Ints, period: str) -> Dates:
    """Return the first day of each month, quarter or day of the year."""
    column.refuse(period == "other period", "counts neither months, weeks, quarters nor days")
    _check_no_wrap(column, years, numbers, {"month": 12, "quarter": 4}.get(period, 365))
    new_years = (years - 1970).astype("datetime64[Y]")
    starts = new_years + (numbers - 1) * _STEPS.get(period, np.timedelta64(1, "D"))
    column.refuse(starts.astype("datetime64[Y]") != new_years, f"is not a {period} in the calendar")
    return Dates(starts, period)


def week_starts(column: Column, years: Ints, weeks: Ints, options: Options, has_w: bool) -> Dates:
    """Return the first day of each week, in the ISO or the MMWR calendar.

    A label that `has_w`, as 2012-W05 has, is ISO's way to write a week, unless it is an "epi" week.
    """
    _check_no_wrap(column, years, weeks, 52)
    stated = options.weeks or next(
        iter(re.findall("mmwr|(?<![a-z])iso", column.name.lower())), None
    )
    readings = [
        np.array(
            [_start(*pair, system) for pair in zip(years, weeks, strict=True)], "datetime64[D]"
        )
        for calendar, system in _SYSTEMS.items()
        if stated in (calendar, None)
    ]
    first, *others = column.possible(
        np.array(readings),
        f"is not a week, if all rows follow one calendar, {stated or 'ISO or MMWR'}",
    )
    if not others:
        return Dates(first, "week")
    lead = first - others[0]
    gaps = [(np.diff(np.sort(x)) > np.timedelta64(7, "D")).sum() for x in (first, others[0])]
    if has_w and "epi" not in column.name.lower() and gaps[0] <= gaps[1]:
        return Dates(first, "week")
    column.refuse(lead != lead[0], f"falls at another time in each calendar; {SAY_WHICH_WEEKS}")
    doubt = f"its weeks start {abs(lead[0])} apart in the two calendars; {SAY_WHICH_WEEKS}"
    return Dates(first, "week", doubt)


def _start(year: int, week: int, system: str) -> object:
    """Return the week's first day, or None if the calendar lacks that week."""
    with suppress(ValueError):
        return Week(int(year), int(week), system).startdate()
    return None
