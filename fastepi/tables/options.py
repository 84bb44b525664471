"""What a user may say about how entries are to be read."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..checks import brief

Date: TypeAlias = str | date | np.datetime64
Codes: TypeAlias = str | float | Iterable[str | float]


@dataclass
class Options:
    """The arguments that `Series.from_csv` and `Series.from_pandas` share."""

    unit: str | None
    origin: pd.Timestamp | None
    weeks: str | None
    dayfirst: bool | None
    decimal: str | None
    missing: str
    na_values: Codes | None  # a list once it has been checked

    def __post_init__(self) -> None:
        check_choice("unit", self.unit, ("day", "week", "month", "year", None))
        check_choice("weeks", self.weeks, ("iso", "mmwr", None))
        check_choice("dayfirst", self.dayfirst, (True, False, None))
        check_choice("decimal", self.decimal, (".", ",", None))
        check_choice("missing", self.missing, ("error", "drop"))
        self.origin = checked_origin(self.origin)
        if (given := self.na_values) is not None:
            self.na_values = list(given) if pd.api.types.is_list_like(given) else [given]  # type: ignore[arg-type, list-item]
            if not all(isinstance(x, str | Real) and type(x) is not bool for x in self.na_values):
                raise TypeError(
                    f"na_values must be numbers or strings, as in [-999, 'X'], not {brief(given)}"
                )


def check_choice(argument: str, given: object, choices: Sequence[object]) -> None:
    """Refuse an argument that is none of `choices`, with a TypeError if its type is wrong too."""
    is_right_type = isinstance(given, (np.generic, *map(type, choices)))
    if not is_right_type or given not in choices:
        raise (ValueError if is_right_type else TypeError)(
            f"{argument} must be one of {', '.join(map(repr, choices))}, not {brief(given)}"
        )


def checked_origin(origin: Date | None) -> pd.Timestamp | None:
    """Return the origin as a Timestamp, or None if there is none. Refuse what is no date.

    Text has to start with the year, for pandas would guess the order of 01/02/2012.
    """
    if origin is None:
        return None
    if isinstance(origin, Date) and str(origin).strip()[:4].isdecimal():
        with suppress(ValueError):
            return pd.Timestamp(str(origin) if isinstance(origin, str) else origin).as_unit("us")
    raise (ValueError if isinstance(origin, Date) else TypeError)(
        f"origin must be a date such as '2012-01-31', not {brief(origin)}"
    )
