"""Read a series from a delimited text file: down two columns, or across one row."""

import gzip
import os
import re
import stat
import zlib
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from json import detect_encoding
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from .._types import Bools
from ..checks import brief, check_limit
from .columns import NAME_THE_ENCODING, UNDECODED, Column, fold, suggest, unaccented
from .dates import is_date
from .numbers import ANY_NUMBER
from .options import Options, check_choice
from .series import Reading, assemble
from .table import Table, find_table

# Every line and entry is held as a string, so a file at these limits needs a few GB.
MAX_BYTES = 256 * 2**20
MAX_LINES = 10_000_000
MAX_LINE_LENGTH = 100_000

_NOT_IN_TEXT = "\0\1\2\3\4\5\6\a\b"  # the control characters before the tab
_OTHER_WAY = (
    "For a layout that from_csv does not read, let pandas read it and pass one column, with the "
    "times as its index, as in\n"
    "    fe.Series.from_pandas(pd.read_csv(path, index_col='date', parse_dates=True)['cases'])"
)


def read_file(
    path: str | os.PathLike[str],
    options: Options,
    *,
    time: str | Sequence[str] | None,
    value: str | None,
    where: Mapping[str, str | float] | None,
    wide: bool,
    encoding: str | None,
) -> Reading:
    """Check the arguments, which are those of `Series.from_csv`, and read the series."""
    check_choice("wide", wide, (True, False))
    where = {} if where is None else where
    times = [time] if isinstance(time, str) else time
    expected = {
        "path must be a str or a Path": (path, isinstance(path, str | os.PathLike)),
        "encoding must be a name such as 'cp1252', or None": (
            encoding,
            isinstance(encoding, str | None),
        ),
        "time must be a column name, or names such as (year, week); if times run across, pass "
        "wide=True": (
            time,
            wide or isinstance(times, tuple | list) and set(map(type, times)) <= {str, np.str_},
        ),
        "value must be the name of one column": (value, wide or isinstance(value, str)),
        "where must give one string or number for each column name, as in {'country': 'France'}": (
            where,
            isinstance(where, Mapping)
            and all(
                isinstance(k, str) and isinstance(x, str | Real | np.bool_)
                for k, x in where.items()
            ),
        ),
    }
    for rule, (given, is_right) in expected.items():
        if not is_right:
            raise TypeError(f"{rule}; it is {brief(given)}")
    if wide and (time is not None or value is not None):
        raise ValueError("wide=True takes the times from the header; leave out time and value")

    asked = [(f"time={time!r}", name) for name in times or ()] + [(f"value={value!r}", value)] * (
        not wide
    )
    try:
        if not (wide or isinstance(time, str) or len(asked) in (3, 4)):
            raise ValueError(f"time must be one column name, or two or three, not {brief(time)}")
        lines = _lines(Path(path).expanduser(), encoding)
        table = find_table(lines, [*(name for _, name in asked), *where], wide)  # type: ignore[list-item]
        return _read_table(table, asked, where, options)  # type: ignore[arg-type]
    except ValueError as error:
        raise ValueError(f"{path}: {error}\n{_OTHER_WAY}") from None


def _lines(path: Path, encoding: str | None) -> list[str]:
    """Return the lines of a file, which may be gzipped.

    Bytes that are no text in its encoding matter only in a name or an entry that is used.
    """
    if not stat.S_ISREG(path.stat().st_mode):
        raise ValueError("this is not a regular file; give the path of a CSV file")
    smaller = "save only the rows and columns that you need"
    try:
        with path.open("rb") as file, gzip.open(file) as unpacked:
            data = (unpacked if file.peek(2)[:2] == b"\x1f\x8b" else file).read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ValueError(f"it holds over the limit of {MAX_BYTES // 2**20} MiB; {smaller}")
        text = data.decode(encoding or detect_encoding(data), "replace")
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"the gzip file is damaged ({error}); copy it again") from None
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown; {NAME_THE_ENCODING}") from None
    if any(code in text for code in _NOT_IN_TEXT):
        raise ValueError(f"this is no text; save the table as CSV, or {NAME_THE_ENCODING}")
    text = text.replace("\ufeff", "").rstrip("\x1a\r\n")  # 0x1a is the DOS end-of-file mark
    lines = re.sub("\r(?:\r?\n)?", "\n", text, count=MAX_LINES).split("\n", MAX_LINES)
    check_limit("the number of lines", len(lines), MAX_LINES, smaller)
    check_limit("the length of a line", max(map(len, lines)), MAX_LINE_LENGTH, smaller)
    return lines


def _read_table(
    table: Table, asked: list[tuple[str, str]], where: Mapping[str, str | float], options: Options
) -> Reading:
    """Return the series in the rows of the table that `where` selects.

    `asked` has the argument and the name of each column of time, and then of the values. It is
    empty for a wide table.
    """
    asked = [*asked, *((f"where={ {name: label} }", name) for name, label in where.items())]
    positions = [table.position(*pair) for pair in asked]
    lines, entries = table.entries(positions)
    columns = [
        Column(*pair, own, lines, separator=table.separator)
        for pair, own in zip(asked, entries, strict=True)
    ]
    count = len(asked) - len(where)
    if len(set(positions[:count])) < count:
        raise ValueError(f"{asked[0][0]} and {asked[count - 1][0]} must be distinct columns")
    rows = _selected(columns[count:], list(where.values()), len(lines))
    notes = "\n".join(table.lines[: table.start - 1])
    if not count:
        return assemble(
            *_across(table, lines[rows]), options, lambda *_: "remove one of them", notes
        )
    *when, what = (column.take(rows) for column in columns[:count])
    return assemble(when, what, options, partial(_how_to_pick, table, positions[:count]), notes)


def _across(table: Table, lines: np.ndarray) -> tuple[list[Column], Column]:
    """Return the times of a wide table's header, and the values of its one selected row."""
    found = [k for k, name in enumerate(table.names) if re.match(r"[-+]?\d", name) or is_date(name)]
    if not found:
        raise ValueError(
            f"wide=True needs times such as 2012 or 2012-01-31 in the header, but line "
            f"{table.start} is {brief(table.lines[table.start - 1])}"
        )
    positions = np.arange(found[0], found[-1] + 1)  # so that none between is passed over
    if len(lines) > 1:
        remedy = _how_to_pick(table, positions, *lines[:2])
        raise ValueError(f"wide=True reads one row, but {len(lines):,} are selected; {remedy}")
    headings = [re.sub(r" \[YR\d{4}\]$", "", name) for name in table.names]  # of the World Bank
    when, what = (
        Column(
            "wide=True",
            "",
            np.array(row, object)[positions],
            positions + 1,
            f"in column {{}} of line {line}",
            table.separator,
        )
        for line, row in ((table.start, headings), (lines[0], table.row(lines[0])))
    )
    return [when], what


def _selected(columns: Sequence[Column], labels: Sequence[str | float], size: int) -> Bools:
    """Say which rows have each label in its column. Refuse one that has a label nearly."""
    selected, nearly_selected = np.ones((2, size), dtype=bool)
    matches: list[Bools] = []
    for column, label in zip(columns, labels, strict=True):
        distinct, codes = column.distinct()
        is_exact = distinct.each(fold) == fold(str(label))
        if not isinstance(label, str):  # a number matches however it is written: 1, 01 or 1.0
            is_exact |= pd.to_numeric(distinct.entries, errors="coerce") == label
        # -1 and 1, or 1-4 and 14, are no slips of the pen.
        is_near = distinct.each(_bare) == (
            _bare(str(label)) if re.search(r"[^\W\d]", str(label)) else None
        )
        is_near |= distinct.matches(f".*{UNDECODED}.*") & (not str(label).isascii())
        if not (selected & is_exact[codes]).any():
            rows = "row that meets the earlier conditions" if matches else "row"
            advice = suggest(str(label), pd.unique(column.entries[selected]))
            raise ValueError(f"{column.argument}: no {rows} has this value. {advice}")
        matches.append(is_exact[codes])
        selected &= matches[-1]
        nearly_selected &= (is_exact | is_near)[codes]
    for column, is_exact in zip(columns, matches, strict=True):
        column.refuse(
            nearly_selected & ~is_exact,
            "differs from that label only in punctuation or accents, so it may belong to the "
            "series; correct it, or select the rows with pandas",
        )
    return selected


def _bare(text: str) -> str:
    """Return text without accents, spaces and punctuation, but for signs and between digits."""
    return re.sub(r"(?<!\d)[^\w<>=+≤≥]|[^\w<>=+≤≥](?!\d)|_", "", unaccented(fold(text)))


def _how_to_pick(table: Table, used: Collection[int], line: int, other: int) -> str:
    """Return advice on two rows that belong to different series, or should have been one."""
    rows = zip(table.names, table.row(line), table.row(other), strict=False)
    differing = {
        name: a for k, (name, a, b) in enumerate(rows) if name and k not in used and a != b
    }
    if not differing:
        return "remove or add up the repeated rows, or pick one series with where={column: value}"
    best = min(differing, key=lambda name: bool(ANY_NUMBER.fullmatch(differing[name])))
    return f"pick one series with where={ {best: differing[best]} }"
