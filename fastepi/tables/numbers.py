"""Read a column of numbers, with either decimal mark, and tell the codes for a missing one."""

import re

import numpy as np

from .._types import Bools, Floats
from .columns import Column
from .options import Options

_GAPS = " \u00a0\u202f\u2009'’"  # what may group digits, besides the other mark
_FOOTNOTES = "*#"  # may follow a number, as for "estimated"
_OTHER = {".": ",", ",": "."}
# With each decimal mark. Digits may be grouped in thousands, or in lakhs as in India.
_NUMBER = {
    mark: rf"[-+−]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GAPS}]\d\d\d?)*[{other}{_GAPS}]\d{{3}})"
    rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+−]?\d+)?[{_FOOTNOTES}]*"
    for mark, other in _OTHER.items()
}
# No number has a colon. Looking for one first spares a time of day the slow search for groups.
ANY_NUMBER = re.compile(f"(?!.*:)(?:{'|'.join(_NUMBER.values())})")
MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", ":", "?"} | {
    *("-", "--", "---", "–", "—", ".", "..", "...")
}
# What weather and surveillance files write for "missing". They may be true values, too.
_USUAL_CODES = (
    *(-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999),
    *(-888, -8888, -32767, -32768, 999.9, 9999, 9999.9, 99999, 9.96921e36),
)


def read_numbers(column: Column, decimal: str | None, remedy: str) -> Floats:
    """Read every entry with the one decimal mark that suits them all.

    `remedy` is the advice for an entry that is no number.
    """
    numbers = column.entries
    if numbers.dtype == object:
        fits = {mark: column.matches(_NUMBER[mark]) for mark in decimal or ".,"}
        mark = max(fits, key=lambda mark: np.logical_and.accumulate(fits[mark]).sum())
        column.refuse(~column.each(ANY_NUMBER.fullmatch, bool), f"is not a number; {remedy}")
        cause = f"decimal={decimal!r}" if decimal else "the decimal mark of the rows above"
        column.refuse(~fits[mark], f"does not suit {cause}; use one mark, decimal='.' or ','")
        if not decimal and fits[_OTHER[mark]].all():
            # Programs that separate entries with commas or spaces do not group digits with points.
            column.refuse(
                column.matches(".*,.*" if column.separator in ", " else ".*[,.].*"),
                "is ambiguous; name the decimal mark, with decimal='.' or decimal=','",
            )
        plain = str.maketrans(mark + "−", ".-", _OTHER[mark] + _GAPS + _FOOTNOTES)
        numbers = column.each(lambda entry: float(entry.translate(plain)), float)
    column.refuse(np.isinf(numbers), "is too large for a float; correct it")
    return numbers


def is_blank(column: Column, options: Options) -> Bools:
    """Say which entries are empty, a mark such as NA, or a word among `na_values`."""
    if column.entries.dtype != object:
        return np.isnan(column.entries)
    codes = (str(code).strip().lower() for code in options.na_values or ())  # type: ignore[union-attr]
    marks = MISSING | {code for code in codes if _as_number(code) is None}
    return np.array([entry.lower() in marks for entry in column.entries], bool)


def read_values(column: Column, options: Options, notes: str) -> Floats:
    """Return a column's numbers, with NaN where one is missing. `notes` stood above the table."""
    column, codes = column.distinct()
    present = ~is_blank(column, options)
    remedy = "correct it, or if it means 'missing', list it in na_values and pass missing='drop'"
    values = np.full(len(present), np.nan)
    values[present] = read_numbers(column.take(present), options.decimal, remedy)
    for number in map(_as_number, map(str, options.na_values or ())):  # type: ignore[arg-type]
        values[_equals(values, np.nan if number is None else number)] = np.nan
    for code in _USUAL_CODES if options.na_values != [] else ():
        is_code = _equals(values, code)
        is_named = "missing" in notes.lower() and re.search(rf"(?<![\d.]){code}(?!\d)", notes)
        column.refuse(
            is_code & bool(is_named or not (values[~is_code] / code > 1 / 2).any()),
            f"looks like a code for a missing value; pass na_values=[{code}] and missing='drop' "
            "to leave such rows out, or na_values=[] to keep every number",
        )
    return values[codes]


def _as_number(code: str) -> float | None:
    """Return the number that an item of `na_values` spells, or None if it is a word."""
    is_plain = re.fullmatch(r"\s*[-+]?\d+([.,]\d*)?(e[-+]?\d+)?\s*", code)
    return float(code.replace(",", ".")) if is_plain else None


def _equals(values: Floats, code: float) -> Bools:
    """Say which values equal `code`, or the code as single precision would have stored it."""
    with np.errstate(over="ignore"):
        return (values == code) | (values == float(np.float32(code)))
