"""Turn the one, two or three columns that say when into numbers."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._types import Floats
from ..checks import warn
from .columns import Column, show
from .dates import Dates, parse_dates
from .digits import as_dates
from .elapsed import Calendar, elapsed
from .numeric import is_number, parse_numbers
from .options import Options
from .periods import Numbered, named_period

_DEFAULT_UNITS = {"day of year": "day", "quarter": "month"}  # other periods are units themselves
_VOTERS = 9  # rows that decide between numbers and dates, so that one slip gets the right message
_YEARS = range(1500, 2300)  # whole numbers that `origin` takes for years
_SPREADSHEET_DAYS = range(20_000, 60_000)  # 1954 to 2064
_LAST_OF_YEAR = {"month": 12, "week": 52, "day of year": 365}
_YEAR = ("four-digit year", r"\d{4}")
_PARTS = {
    2: [_YEAR, ("month, week, quarter or day of year", r"\d{1,3}|[^\W\d]+\.? ?\d{0,2}")],
    3: [_YEAR, ("month", r"\d\d?|[^\W\d]+\.?"), ("day", r"\d\d?")],
}


class Timeline(NamedTuple):
    stamps: Column  # each row's time as it is written
    times: Floats
    calendar: Calendar | None = None


def read_times(parts: Sequence[Column], options: Options) -> Timeline:
    stamps = _join(parts) if len(parts) > 1 else parts[0]
    distinct, codes = stamps.distinct()
    if len(parts) == 2 and all(entry[5:].isdecimal() for entry in distinct.entries):
        read: Dates | Floats = _year_and_number(distinct, options)
    else:
        read = _dates_or_numbers(distinct, options)
    if not isinstance(read, Dates):
        return Timeline(stamps, read[codes])
    starts = read.starts.astype("datetime64[us]")
    origin = _time_zero(starts, read.in_utc, options.origin)
    unit = options.unit or _DEFAULT_UNITS.get(read.period, read.period)
    calendar = Calendar(pd.Timestamp(origin), options.origin is not None, unit, starts[codes])
    return Timeline(stamps, elapsed(starts, origin, unit)[codes], calendar)


def _time_zero(starts: np.ndarray, in_utc: bool, origin: pd.Timestamp | None) -> np.datetime64:
    if origin is None:
        return starts.min()
    if origin.tzinfo is not None:
        origin = origin.tz_convert(None) if in_utc else origin.tz_localize(None)
    return origin.to_datetime64()


def _dates_or_numbers(column: Column, options: Options) -> Dates | Floats:
    if column.entries.dtype.kind == "M":
        return Dates(column.entries, "day")
    if column.is_text:
        voters = column.entries[:_VOTERS]
        if 2 * sum(map(is_number, voters)) <= len(voters):
            return parse_dates(column, options)
        if dates := as_dates(column, options):
            return parse_dates(dates, options)
    numbers = parse_numbers(column, options.decimal, "correct it, or start its line with '# '")
    if options.origin is not None:
        return _years(column, numbers)
    _warn_of_hidden_dates(column, numbers)
    return numbers


def _warn_of_hidden_dates(column: Column, numbers: Floats) -> None:
    """Plain numbers are kept, but their column's name may show that they are something else."""
    if "date" in column.name.lower() and np.isin(np.floor(numbers), _SPREADSHEET_DAYS).all():
        problem = "is kept as a number; if it is a spreadsheet's date, save the column as dates"
        warn(column.describe(0, problem), UserWarning)
    last = _LAST_OF_YEAR.get(named_period(column.name) or "", np.inf)
    restarts = (numbers[:-1] >= last) & (numbers[1:] == 1)
    if restarts.any():
        problem = "seems to start a new year, but is sorted first; give the year's column as well"
        warn(column.describe(int(restarts.argmax()) + 1, problem), UserWarning)


def _years(column: Column, numbers: Floats) -> Dates:
    """Numbers can be counted from a date only if they are years."""
    is_year = np.isin(numbers, _YEARS)
    if not is_year.all() or named_period(column.name):
        raise column.error(
            int(is_year.argmin()),
            "is neither a date nor a whole year, so origin cannot place it; leave origin out",
        )
    return Dates((numbers.astype(np.int64) - 1970).astype("datetime64[Y]"), "year")


def _join(parts: Sequence[Column]) -> Column:
    """Spell the columns as one, like 2012-01-31 or 2012-05. It takes the name of the second."""
    named = named_period(parts[1].name)
    if len(parts) == 3 and named not in ("month", None):
        raise ValueError(
            f"{parts[1].argument}: three columns are (year, month, day), but "
            f"{show(parts[1].name)} names no month; give (year, week) or the like as two"
        )
    texts = [_part(part, *form) for part, form in zip(parts, _PARTS[len(parts)], strict=True)]
    return parts[1].respelled(list(map("-".join, zip(*texts, strict=True))))


def _part(column: Column, meaning: str, pattern: str) -> np.ndarray:
    distinct, codes = column.distinct()
    texts = []
    for row, entry in enumerate(distinct.entries):
        match = re.fullmatch(rf"({pattern})(?:[.,]0+)?", entry)
        if match is None:
            raise distinct.error(
                row, f"is not a {meaning}; give the columns in the order (year, month, day)"
            )
        texts.append(match[1].zfill(2))
    return np.array(texts, dtype=object)[codes]


def _year_and_number(column: Column, options: Options) -> Dates:
    years, numbers = np.array([entry.split("-") for entry in column.entries], dtype=np.int64).T
    pairs = Numbered(column, years, numbers)
    period = pairs.period(options) or _period_from_unit(pairs, options)
    said_to_be_weeks = named_period(column.name) or options.weeks or options.unit == "week"
    if period == "week" and not said_to_be_weeks and not np.ptp(years):
        problem = "is read as a week, not a day; put 'week' or 'day' in its column's name"
        warn(column.describe(0, problem), UserWarning)
    return Dates(pairs.starts(period, options), period)


def _period_from_unit(pairs: Numbered, options: Options) -> str:
    """The last resort, for numbers up to 12 under a name that says nothing."""
    remedy = f"put 'month', 'week' or 'quarter' in the name of {show(pairs.column.name)}"
    if options.unit == "week":
        period = "week"
    elif options.unit == "month" or len(pairs.numbers) == 12:
        period = "month"
    else:
        raise pairs.column.error(0, f"could be a month, a week or a quarter; {remedy}")
    warn(pairs.column.describe(0, f"is read as a {period}; {remedy} to settle it"), UserWarning)
    return period
