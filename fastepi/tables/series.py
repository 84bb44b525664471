"""Make one series, in order of time, from columns of times and of values."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats
from .columns import Column
from .elapsed import Calendar
from .options import Options
from .times import read_times
from .values import is_blank, read_values


class Reading(NamedTuple):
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
    """`remedy_for_repeat` advises on two places with one time. `notes` stood above the table."""
    timed = np.ones(len(what.entries), dtype=bool)
    for column in when:
        timed &= _present(column, is_blank(column, options), options)
    nothing_left = f"every row lacks {when[0].argument} or {what.argument}; choose other data"
    if not timed.any():
        raise ValueError(nothing_left)

    # Rows that lack only a value still set the origin, so all columns of a file share one clock.
    stamps, times, calendar = read_times([column.take(timed) for column in when], options)
    order = np.argsort(times, kind="stable")
    if (repeats := np.flatnonzero(np.diff(times[order]) == 0)).size:
        first = order[repeats[0]]
        second = order[repeats[0] + 1]
        remedy = remedy_for_repeat(stamps.places[first], stamps.places[second])
        raise stamps.error(second, f"repeats the time {stamps.where(first)}; {remedy}")

    what = what.take(timed)
    values = read_values(what, options, notes)
    order = order[_present(what, np.isnan(values), options)[order]]
    if not order.size:
        raise ValueError(nothing_left)
    return Reading(
        times[order], values[order], calendar and calendar._replace(dates=calendar.dates[order])
    )


def _present(column: Column, missing: Bools, options: Options) -> Bools:
    if options.missing == "error" and missing.any():
        raise column.error(
            int(missing.argmax()),
            "is a missing value; fill it in, or pass missing='drop' to leave such rows out",
        )
    return ~missing
