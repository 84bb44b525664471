"""The dated series of one model count their times from one date, in one unit."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from ..tables.elapsed import Calendar
from .terms import Term
from .waves import DataWave


def on_one_calendar(terms: Mapping[str, Term]) -> dict[str, Term]:
    """Return the terms, with the times of all dated series counted from one date.

    That date is the `origin` that the user has chosen, or else the earliest date of all.
    """
    if not (calendars := calendars_of(terms)):
        return dict(terms)
    origin = time_zero(calendars)
    moved = {
        name: terms[name]._replace(wave=replace(terms[name].wave, times=own.times_from(origin)))  # type: ignore
        for name, own in calendars.items()
        if own.origin != origin
    }
    return {**terms, **moved}


def calendars_of(terms: Mapping[str, Term]) -> dict[str, Calendar]:
    """Return the calendar of each dated series among the terms."""
    waves = {name: x.wave for name, x in terms.items() if isinstance(x.wave, DataWave)}
    return {name: wave.calendar for name, wave in waves.items() if wave.calendar}


def time_zero(calendars: Mapping[str, Calendar]) -> pd.Timestamp:
    """Return the date that is time 0, and refuse calendars that cannot be lined up."""
    _check_agree("unit", {name: x.unit for name, x in calendars.items() if x.unit})
    doubts = {name: x.doubt for name, x in calendars.items()}
    if len(set(doubts.values())) > 1:  # if all are off by the same amount, they still line up
        name = max(doubts, key=doubts.__getitem__)
        raise ValueError(
            f"{name.partition('[')[0]} cannot be lined up with the model's other dates, since "
            f"{doubts[name]}"
        )
    chosen = {name: x.origin for name, x in calendars.items() if x.is_chosen}
    _check_agree("origin", chosen)
    return min((chosen or {name: x.origin for name, x in calendars.items()}).values())


def _check_agree(option: str, values: Mapping[str, object]) -> None:
    """Refuse series that differ in an option. `values` has its value for each, by name."""
    owners = {value: name.partition("[")[0] for name, value in values.items()}
    if len(owners) > 1:
        (a, first), (b, second), *_ = owners.items()
        raise ValueError(
            f"{first} has the {option} {a} and {second} has {b}, so one time would be two dates; "
            f"give both the same origin and unit. To shift one on purpose, drop its dates with "
            "fe.Series(series.times, series.values)"
        )
