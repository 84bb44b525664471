"""The dated series of one model count their times from one date, in one unit."""

from collections.abc import Mapping
from dataclasses import replace

from .terms import Term
from .waves import DataWave


def on_one_calendar(terms: Mapping[str, Term]) -> dict[str, Term]:
    """Return the terms, with the times of all dated series counted from one date.

    That date is the `origin` that the user has chosen, or else the earliest date of all.
    """
    waves = {name: x.wave for name, x in terms.items() if isinstance(x.wave, DataWave)}
    calendars = {name: wave.calendar for name, wave in waves.items() if wave.calendar}
    if not calendars:
        return dict(terms)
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
    origin = min((chosen or {name: x.origin for name, x in calendars.items()}).values())
    moved = {
        name: terms[name]._replace(wave=replace(waves[name], times=calendar.times_from(origin)))
        for name, calendar in calendars.items()
        if calendar.origin != origin
    }
    return {**terms, **moved}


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
