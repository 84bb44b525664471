"""Columns whose entries remember where they stood, and the matching of names that people type."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from .._types import Ints
from ..checks import brief

_SHOWN_CHOICES = 12
_SEARCHED_CHOICES = 5000  # difflib is slow, and a message should come at once
_STROKES = str.maketrans("øłđ", "old")  # accents that Unicode does not take apart
UNDECODED = "\ufffd"  # stands for bytes that are no text in the file's encoding
NAME_THE_ENCODING = "name the file's encoding, as in encoding='cp1252', or save it as UTF-8"


@dataclass(frozen=True)
class Column:
    """The entries of one column: text, or from pandas also floats or datetime64."""

    argument: str  # what asked for it, as in "value='cases'"
    name: str
    entries: np.ndarray
    places: Ints
    place: str = "on line {}"  # how a message words one of `places`
    separator: str = ","  # of its file, which bears on what 1.234 means

    def take(self, rows: np.ndarray) -> "Column":
        """Return the column with only these rows, given as a mask or as indices."""
        return replace(self, entries=self.entries[rows], places=self.places[rows])

    def each(self, function: Callable[[str], object], dtype: DTypeLike = object) -> np.ndarray:
        """Return the function of every entry."""
        return np.fromiter(map(function, self.entries), dtype, len(self.entries))

    def matches(self, pattern: str) -> np.ndarray:
        """Say of every entry whether all of it fits a regular expression."""
        return self.each(re.compile(pattern).fullmatch, bool)

    def distinct(self) -> tuple["Column", Ints]:
        """Return the first entry of each spelling, and for every row its position among those."""
        # Text is never NaN, and pandas looks through all of it for one unless it has a sentinel.
        codes, _ = pd.factorize(self.entries, use_na_sentinel=self.entries.dtype == object)
        is_first = (
            np.diff(np.maximum.accumulate(codes), prepend=-1) > 0
        )  # codes rise as they appear
        return self.take(is_first), codes

    def refuse(self, is_wrong: ArrayLike, problem: str) -> None:
        """Raise an error about the first entry that is wrong, if any is. True means the first."""
        for row in np.flatnonzero(is_wrong)[:1]:
            entry, place = str(self.entries[row]), self.place.format(self.places[row])
            problem += f". If letters are garbled, {NAME_THE_ENCODING}" * (UNDECODED in entry)
            raise ValueError(f"{self.argument}: {brief(entry)} {place} {problem}")

    def possible(self, readings: np.ndarray, problem: str) -> np.ndarray:
        """Return those of the `readings`, datetime64 over (reading, entry), that have no NaT.

        If there are none, refuse the entry at which the last of them fails.
        """
        has_failed = np.logical_or.accumulate(np.isnat(readings), axis=1)
        self.refuse(has_failed.all(axis=0), problem)
        return readings[~has_failed[:, -1]]


def fold(name: str) -> str:
    """Return the form in which names compare: case, spacing and Unicode form do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("’", "'").split())


def unaccented(text: str) -> str:
    """Return the text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.lower()).translate(_STROKES)
    return re.sub("[\u0300-\u036f]", "", letters)


def suggest(name: str, choices: Iterable[str]) -> str:
    """Return the end of a message about a `name` that is not among `choices`."""
    known = {fold(choice): choice for choice in choices if choice}
    near = difflib.get_close_matches(fold(name), list(known)[:_SEARCHED_CHOICES], n=3)
    near = near or [choice for choice in known if fold(name) in choice][:3]
    advice = f"Did you mean {' or '.join(brief(known[n]) for n in near)}? " if near else ""
    shown = ", ".join(map(brief, list(known.values())[:_SHOWN_CHOICES])) or "only empty entries"
    more = f" and {len(known) - _SHOWN_CHOICES:,} more" * (len(known) > _SHOWN_CHOICES)
    garbled = f". Its letters are garbled; {NAME_THE_ENCODING}" * (UNDECODED in "".join(known))
    return f"{advice}The file has {shown}{more}{garbled}"
