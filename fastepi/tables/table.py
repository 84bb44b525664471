"""Find a file's header among its titles and notes, and take columns from below it by name."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, product
from typing import TypeAlias

import numpy as np

from .._types import Ints
from ..checks import brief
from .columns import fold, suggest
from .numbers import ANY_NUMBER, MISSING

Row: TypeAlias = tuple[int, list[str]]  # the line on which it starts, and its entries

_HEADER_LINES = 200  # the header is among the first so many, and its first row as near below it
_SAMPLE_ROWS = 20  # enough to see whether rows start with labels


@dataclass(frozen=True)
class Table:
    """A header, and the lines of which those from index `start` on are its rows."""

    lines: list[str]
    separator: str
    names: list[str]
    start: int

    def position(self, argument: str, name: str) -> int:
        """Return the index of a column. An exact spelling wins over a loose one."""
        found = [k for k, known in enumerate(self.names) if known == name.strip()]
        found = found or [k for k, known in enumerate(self.names) if fold(known) == fold(name)]
        if len(found) != 1:
            raise ValueError(
                f"{argument}: {len(found)} columns on line {self.start} are called {brief(name)}; "
                "rename all but one"
                if found
                else f"{argument}: there is no column {brief(name)} on line {self.start}. "
                + suggest(name, self.names)
            )
        return found[0]

    def entries(self, positions: Sequence[int]) -> tuple[Ints, np.ndarray]:
        """Return the line of each row, and the entries at `positions`, as (position, row)."""
        if not self.sample:
            raise ValueError(f"there are no rows below the header on line {self.start}; add data")
        shifted = [k + self._has_row_labels for k in positions]
        width = len(self.names) + self._has_row_labels
        lines, entries = array("q"), []
        for line, row in self._rows():
            if len(row) == width or self._holds_data(line, row, width):
                lines.append(line)
                for k in shifted:
                    entries.append(row[k])
        return np.asarray(lines), np.array(entries, object).reshape(len(lines), len(shifted)).T

    def row(self, line: int) -> list[str]:
        """Return the entries, one for each name, of the row that starts on `line`."""
        return next(_split(self.lines, line - 1, self.separator))[1][self._has_row_labels :]

    @cached_property
    def sample(self) -> list[Row]:
        """Return the first few rows."""
        return list(islice(self._rows(), _SAMPLE_ROWS))

    def _rows(self, stop: int | None = None) -> Iterator[Row]:
        """Yield all but blank rows, comments, and a first row that only gives the units."""
        rows = _split(self.lines, self.start, self.separator, stop, comments=True)
        return chain([row for row in islice(rows, 1) if not _is_only_words(row[1])], rows)

    def _holds_data(self, line: int, row: list[str], expected: int) -> bool:
        """Say whether a row of the wrong length holds data, or is a remark such as "Site closed".

        A row that is neither is refused.
        """
        # Empty entries past the last name are padding only if the rows agree on them.
        is_padded = expected < len(row) == len(self.sample[0][1]) and not any(row[expected:])
        # A word after a row of numbers is a remark. Among words, a label may have split instead.
        are_numbers = all(ANY_NUMBER.fullmatch(x) or x.lower() in MISSING for x in row[:expected])
        has_remark = self.separator == " " and are_numbers and "".join(row[expected:]).isalpha()
        if not (is_padded or has_remark or _is_only_words(row)):
            raise ValueError(
                f"line {line}, {brief(self.lines[line - 1])}, has {len(row)} entries where "
                f"{expected} are expected; give every column a name and every row an entry for it, "
                f"quote entries that hold {self.separator!r}, and start notes with '# '"
            )
        return is_padded or has_remark

    @cached_property
    def _has_row_labels(self) -> bool:
        """Say whether each row starts with a label that has no name, as R's write.table saves.

        A number split at its comma also makes rows one entry too long, so the first entries have
        to look like labels: distinct, not dates, and either quoted or counting from 1.
        """
        rows = [row for _, row in self.sample]
        labels = [row[0] for row in rows]
        has_one_more = len(rows[0]) == len(self.names) + 1 and any(row[-1] for row in rows)
        are_labels = all(re.fullmatch(r"\d+(\.\d+)?|[^\W\d].*", label) for label in set(labels))
        is_quoted = self.lines[self.sample[0][0] - 1].lstrip().startswith('"')
        may_be_split = all(re.fullmatch(r"-?\d+,\d+", self.separator.join(x[-2:])) for x in rows)
        counts = labels == [str(k + 1) for k in range(len(rows))] and not may_be_split
        is_distinct = len(set(labels)) == len(labels)
        return has_one_more and are_labels and is_distinct and (is_quoted or counts)

    def header_score(self, wanted: set[str], wide: bool) -> tuple[int, ...]:
        """Return what speaks for this line as the header, the most weighty first."""
        first: list[str] = []
        with suppress(ValueError, StopIteration):
            first = next(self._rows(stop=self.start + _HEADER_LINES))[1]
        width = len(self.names)
        fits = len(first) >= width and (len(first) <= width + 1 or not any(first[width:]))
        # A wide table may start with an empty series.
        fits &= wide or any(re.match(r"[-+.]?\d", entry) for entry in first)
        found = len(wanted.intersection(map(fold, self.names)))
        is_delimited = self.separator != " "  # spaces also split a title, whose words may be names
        is_no_comment = not self.lines[self.start - 1].lstrip().startswith("#")
        has_all = found == len(wanted) and (fits or is_delimited)
        return (
            has_all,
            fits,
            found,
            is_no_comment,
            is_delimited,
            wide * fits * min(len(first), width + 1),
        )


def find_table(lines: list[str], names: Sequence[str], wide: bool) -> Table:
    """Try each early line with each separator, and return the best header for `names`."""
    tables = []
    for index, separator in product(range(min(len(lines), _HEADER_LINES)), ",;\t| "):
        for first in dict.fromkeys([lines[index].lstrip("#% "), lines[index]]):
            with suppress(ValueError, StopIteration):  # a quoted name may hold a few line breaks
                line, row = next(_split([first, *lines[index + 1 : index + 5]], 0, separator))
                width = max(k for k, name in enumerate(row) if name) + 1
                if line == 1 and sum(map(bool, row)) > 1:
                    start = index + 1 + "".join(row).count("\n")
                    tables.append(Table(lines, separator, row[:width], start))
    if not tables:
        raise ValueError(
            f"there is no header in the first {_HEADER_LINES} lines; the table needs a line of "
            "column names, separated by commas, semicolons, tabs or spaces"
        )
    return max(tables, key=lambda table: table.header_score(set(map(fold, names)), wide))


def _split(
    lines: list[str], start: int, separator: str, stop: int | None = None, comments: bool = False
) -> Iterator[Row]:
    """Yield the rows of `lines[start:stop]` that are not blank, nor with `comments` a comment."""
    tidied = _tidied(islice(lines, start, stop), separator, comments)
    reader = csv.reader(tidied, delimiter=separator, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for row in reader:
            next_line = start + reader.line_num + 1
            # A pair of stray quotes swallows a line that has all the entries of a row.
            if next_line > line + 1 and separator != " ":
                swallowed = (x for entry in row for x in entry.split("\n")[1:])
                if any(x.count(separator) >= len(row) - 1 for x in swallowed):
                    raise csv.Error("a quoted entry runs over the next row")
            if any(row := [entry.strip() for entry in row]):
                yield line, row
            line = next_line
    except csv.Error as error:
        raise ValueError(
            f"line {line}, {brief(lines[line - 1])}, cannot be split ({error}); close or remove "
            "any unmatched quote"
        ) from None


def _tidied(lines: Iterable[str], separator: str, comments: bool) -> Iterator[str]:
    """Yield each line as the csv module needs it. With `comments`, a comment becomes blank."""
    # '#N/A' and '#12' also start with '#', so a comment has a space after it, or no separator.
    is_comment = re.compile(f" *#([ #]|[^{separator}]*$)").match
    space_after_quote = re.compile(f'" +(?=[{separator}]|$)')
    for line in lines:  # `in` is much faster than a pattern, and spares most lines both
        if comments and "#" in line and is_comment(line):
            line = ""
        elif separator == " ":
            line = line.replace("\t", " ").strip()
        elif '" ' in line:
            line = space_after_quote.sub('"', line)
        yield line.strip(" ") + "\n"


def _is_only_words(row: list[str]) -> bool:
    """Say whether a row holds only words such as "degC" and "W/m2", and so no time and no value."""
    has_data = any(ANY_NUMBER.fullmatch(entry) or re.search(r"\d\d", entry) for entry in row)
    return not has_data and not MISSING.issuperset(map(str.lower, row))
