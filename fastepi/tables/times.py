"""Turn the one, two or three columns that say when into numbers."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from .._types import Floats
from .columns import Column
from .dates import read_dates
from .elapsed import DAYS_IN, Calendar, elapsed
from .numbers import ANY_NUMBER, read_numbers
from .options import Options
from .periods import YEAR_ENDS, Dates, named_period

_DEFAULT_UNITS = {"day of year": "day", "quarter": "month"}  # other periods are units themselves
_YEARS = range(1500, 2300)  # whole numbers that `origin` takes for years
_SPREADSHEET_DAYS = range(20_000, 60_000)  # 1954 to 2064
_UNEVEN = 1.5  # gaps between times that differ by so many times the least one show a jump
_PARTS = {
    2: {
        "four-digit year": r"\d{4}",
        "month, week, quarter or day of year": r"\d{1,3}|[^\W\d]+\.? ?\d{0,2}",
    },
    3: {"four-digit year": r"\d{4}", "month": r"\d\d?|[^\W\d]+\.?", "day": r"\d\d?"},
}

# Dates that pass for numbers, each with the way to spell it out.
_YEAR, _MONTH, _WEEK = r"((?:1[89]|20)\d\d)", r"(0[1-9]|1[0-2])", r"(0[1-9]|[1-4]\d|5[0-3])"
_DAY = rf"{_YEAR}{_MONTH}(0[1-9]|[12]\d|3[01])"
_IN_DIGITS = {_DAY: r"\1-\2-\3", rf"{_MONTH}\.{_YEAR}": r"\2-\1", _YEAR + _WEEK: r"\1-\2"}
# These could be counts, such as seconds since 1970, so they are dates only beside a unit or origin.
_IN_MANY_DIGITS = {
    rf"{_YEAR}(\d{{3}})": r"\1-\2",
    rf"{_DAY}(\d\d)": r"\1-\2-\3 \4:00",
    rf"{_DAY}(\d\d)(\d\d)": r"\1-\2-\3 \4:\5",
    rf"{_DAY}(\d\d)(\d\d)(\d\d)": r"\1-\2-\3 \4:\5:\6",
}


def read_times(parts: Sequence[Column], options: Options) -> tuple[Column, Floats, Calendar | None]:
    """Return each row's time as it is written and as a number, and how dates became those."""
    stamps = _joined(parts) if len(parts) > 1 else parts[0]
    distinct, codes = stamps.distinct()
    dates = read_dates(distinct, options, "columns") if len(parts) > 1 else _read(distinct, options)
    if not isinstance(dates, Dates):
        return stamps, dates[codes], None

    starts, origin = dates.starts.astype("datetime64[us]"), options.origin
    unit = options.unit or _DEFAULT_UNITS.get(dates.period, dates.period)
    needs_true_dates = origin is not None or (dates.period == "week" and unit not in DAYS_IN)
    stamps.refuse(needs_true_dates and bool(dates.doubt), f"cannot be dated, since {dates.doubt}")
    if origin is not None and origin.tzinfo is not None:
        origin = origin.tz_convert(None) if dates.in_utc else origin.tz_localize(None)
    zero = pd.Timestamp(starts.min()) if origin is None else origin
    calendar = Calendar(zero, origin is not None, unit, starts[codes], dates.doubt)
    return stamps, elapsed(starts, zero.to_datetime64(), unit)[codes], calendar


def _joined(parts: Sequence[Column]) -> Column:
    """Spell the columns as one, like 2012-1-31 or 2012-5. It takes the name of the second."""
    is_no_month = len(parts) == 3 and named_period(parts[1].name) not in ("month", None)
    parts[1].refuse(
        is_no_month,
        f"is the second of (year, month, day), but {parts[1].name!r} names no month; give "
        "(year, week) or the like as two columns",
    )
    texts = []
    for part, (meaning, pattern) in zip(parts, _PARTS[len(parts)].items(), strict=True):
        distinct, codes = part.distinct()
        is_wrong = ~distinct.matches(rf"({pattern})([.,]0+)?")
        distinct.refuse(is_wrong, f"is not a {meaning}; give the columns as (year, month, day)")
        texts.append(distinct.each(lambda entry: re.sub("[.,]0+$", "", entry))[codes])
    return replace(
        parts[1], entries=np.array(list(map("-".join, zip(*texts, strict=True))), object)
    )


def _read(column: Column, options: Options) -> Dates | Floats:
    """Read one column, as dates unless most of its entries are plain numbers."""
    if column.entries.dtype.kind == "M":
        return Dates(column.entries, "day")
    if column.entries.dtype == object:
        if column.each(ANY_NUMBER.fullmatch, bool).mean() <= 1 / 2:
            return read_dates(column, options)
        if spelled := _spelled_out(column, options):
            return read_dates(
                spelled, options, "date" if "." in column.entries[0][:5] else "digits"
            )
    numbers = read_numbers(column, options.decimal, "correct it, or start its line with '# '")
    if options.origin is None:
        _check_are_plain(column, numbers, options)
        return numbers
    column.refuse(
        ~np.isin(numbers, _YEARS) | bool(named_period(column.name)),
        "is neither a date nor a whole year, so origin cannot place it; leave origin out",
    )
    return Dates((numbers.astype(np.int64) - 1970).astype("datetime64[Y]"), "year")


def _spelled_out(column: Column, options: Options) -> Column | None:
    """Return dates such as 20120131 or 201205 with their hyphens, or None for plain numbers."""
    period, is_dated = named_period(column.name), options.unit or options.origin
    forms = _IN_DIGITS | (_IN_MANY_DIGITS if is_dated else {})
    # 2012.01 is also a decimal year, but those would not step from .12 to .01.
    entries = set(column.entries)
    if options.weeks or period == "week":
        forms[rf"{_YEAR}\.{_WEEK}"] = r"\1-\2"
    elif options.unit == "month" or any(
        f"{x}.12" in entries and f"{x + 1}.01" in entries for x in _YEARS
    ):
        forms[rf"{_YEAR}\.{_MONTH}"] = r"\1-\2"
    if options.unit == "week" or (is_dated and period in ("week", "quarter")):
        forms[rf"{_YEAR}\d\d?"] = ""  # as 20198, which has lost a 0

    for pattern, template in forms.items():
        whole = re.compile(rf"{pattern}(?:\.0+)?")  # as a column of floats is saved
        if (fits := column.each(whole.fullmatch, bool)).mean() >= 1 / 2:
            column.refuse(
                ~fits | (not template),
                "looks like a date in digits, or stands among them, but the rows are not all of "
                "one form; correct it, or write them like 2012-01-31 or 2012-W05",
            )
            return replace(column, entries=column.each(partial(whole.sub, template)))
    return None


def _check_are_plain(column: Column, numbers: Floats, options: Options) -> None:
    """Refuse numbers that cannot be kept as times: they count in another unit, or start again."""
    period = named_period(column.name)
    is_dated = "date" in column.name.lower() or options.unit not in (None, "day")
    column.refuse(
        is_dated and np.isin(np.floor(numbers), _SPREADSHEET_DAYS).all(),
        "looks like a spreadsheet's number for a day; save the column as dates",
    )
    column.refuse(
        options.unit is not None and period is not None and options.unit not in period,
        f"counts in the column's own unit, and plain numbers are not converted to "
        f"unit={options.unit!r}; leave unit out, or give the year's column as well",
    )
    # 20194, 20201 or 2019.9, 2019.10 jump where their last part starts again.
    steps = np.diff(numbers)
    is_uneven = len(steps) and np.ptp(steps) > _UNEVEN * abs(steps).min()
    column.refuse(
        bool(period or "date" in column.name.lower())
        and _YEARS.start <= numbers.min() <= numbers.max() < 1e8
        and (is_uneven or numbers.min() > 1e6),
        "looks like a date in digits; write it like 2012-01-31, 2012-W05 or 2012-Q1, or if it is a "
        "plain number, call the column 'time'",
    )
    # Weeks 50, 51, 52, 1, 2 would be sorted so that January came first.
    steps *= -1 if (steps < 0).sum() > max((steps > 0).sum(), 1) else 1  # the latest may come first
    may_wrap = numbers.max() <= 366 and (period or numbers.max() in YEAR_ENDS.keys() - {4})
    is_wrap = (steps < -numbers.max() / 2) & ((steps < 0).sum() == 1) & (numbers.max() > 6)
    column.refuse(
        np.append(False, is_wrap) & bool(may_wrap),
        "seems to start a new year, but would be sorted first; give the year's column as well",
    )
