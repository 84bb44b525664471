"""Make one series, in order of time, from columns of times and of values."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats
from .columns import Column
from .elapsed import Calendar
from .numbers import is_blank, read_values
from .options import Options
from .times import read_times


class Reading(NamedTuple):
    """A series in order of time. It has a calendar if its times were dates, and NaN in its gaps."""

    times: Floats
    values: Floats
    calendar: Calendar | None


def assemble(
    when: Sequence[Column],
    what: Column,
    options: Options,
    remedy_for_repeat: Callable[[int, int], str],
    notes: str = "",
) -> Reading:
    """Return the series whose times are in the columns `when`, and whose values are in `what`.

    `remedy_for_repeat` advises on two places with one time. `notes` stood above the table.
    """
    timed = np.all([_present(x, is_blank(x, options), options) for x in when], axis=0)
    nothing_left = f"every row lacks {when[0].argument} or {what.argument}; choose other data"
    if not timed.any():
        raise ValueError(nothing_left)

    # Rows that lack only a value still set the origin, so all columns of a file share one clock.
    stamps, times, calendar = read_times([column.take(timed) for column in when], options)
    order = np.argsort(times, kind="stable")
    for k in np.flatnonzero(np.diff(times[order]) == 0)[:1]:
        first, second = stamps.places[order[k : k + 2]]
        problem = (
            f"repeats the time {stamps.place.format(first)}; {remedy_for_repeat(first, second)}"
        )
        stamps.refuse(stamps.places == second, problem)
    values = read_values(what := what.take(timed), options, notes)
    if not _present(what, np.isnan(values), options).any():
        raise ValueError(nothing_left)
    return Reading(
        times[order], values[order], calendar and calendar._replace(dates=calendar.dates[order])
    )


def _present(column: Column, is_missing: Bools, options: Options) -> Bools:
    """Say which rows are not missing. Unless `missing="drop"`, refuse one that is."""
    column.refuse(
        is_missing & (options.missing == "error"),
        "is a missing value; fill it in, or pass missing='drop' to leave such rows out",
    )
    return ~is_missing
