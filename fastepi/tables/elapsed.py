"""Count the time from an origin in days, weeks, calendar months or calendar years."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._types import Floats

DAYS_IN = {"day": 1, "week": 7}
_MONTHS_IN = {"month": 1, "year": 12}
_DAY = np.timedelta64(1, "D")


class Calendar(NamedTuple):
    """How the dates of a series became its times."""

    origin: pd.Timestamp
    is_chosen: bool = True  # or else it is the earliest date
    unit: str = ""
    dates: np.ndarray = np.empty(0, "datetime64[us]")
    doubt: str = ""  # why the dates may all be off by one amount, with the remedy

    def times_from(self, origin: pd.Timestamp) -> Floats:
        """Return the series' times, counted from another origin."""
        return elapsed(self.dates, origin.to_datetime64(), self.unit)


def elapsed(instants: np.ndarray, origin: np.datetime64, unit: str) -> Floats:
    """Return the time from `origin` to each of the datetime64 `instants`, in `unit`."""
    if unit in DAYS_IN:
        return (instants - origin) / _DAY / DAYS_IN[unit]
    distinct, codes = np.unique(np.append(instants, origin), return_inverse=True)
    return _months(distinct, origin)[codes[:-1]] / _MONTHS_IN[unit]


def _months(instants: np.ndarray, origin: np.datetime64) -> Floats:
    """Return the calendar months since `origin`, which is among the sorted, distinct instants."""
    first_month = origin.astype("datetime64[M]")
    whole = (instants.astype("datetime64[M]") - first_month).astype(np.int64)
    if np.diff(whole).all() and _mark_their_months(instants):
        return whole.astype(np.float64)
    # Whole numbers fall on the origin's day of each month, and the rest in proportion.
    steps = np.arange(whole[0] - 1, whole[-1] + 2)
    months = first_month + steps.astype("timedelta64[M]")
    day = np.minimum(pd.Timestamp(origin).day, pd.DatetimeIndex(months).days_in_month.values)
    time_of_day = origin - origin.astype("datetime64[D]")
    returns = months + (day - 1) * _DAY + time_of_day
    return np.interp((instants - origin) / _DAY, (returns - origin) / _DAY, steps)


def _mark_their_months(instants: np.ndarray) -> bool:
    """Say whether all fall on one day of the month, at its end, or in its middle."""
    days = pd.DatetimeIndex(instants).day.values
    lengths = pd.DatetimeIndex(instants).days_in_month.values
    last_days = np.where(lengths == 29, 28, lengths)  # some calendars have no 29 February
    same_day = days >= np.minimum(days.max(), last_days)
    mid_month = (days >= 14) & (days <= 16)
    return bool(same_day.all() or mid_month.all())
