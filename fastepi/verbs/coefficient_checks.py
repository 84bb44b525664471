"""Before any work: data must cover the run, and a user's functions of time must give values."""

import numpy as np

from .._types import Reals
from ..analysis.forcing.missed import skips_forcing
from ..batch import functions
from ..batch.keys import H
from ..checks import highest, lowest
from ..parameters import clock
from ..parameters.waves import DataWave, StepWave
from ..sweep.call import Call
from ..sweep.limits import CHECKED_CELLS, CHECKED_TIMES

_PHASES = np.linspace(0, 1, 64)  # of its period, at which a wave is read to see whether it varies


def check_coefficients(call: Call) -> None:
    """Refuse data that do not cover the run, and functions of time that give bad values."""
    waves = {name: term.wave for name, term in call.equations.terms.items() if term.wave}
    data = {name: wave for name, wave in waves.items() if isinstance(wave, DataWave)}
    if call.t_end is not None and data:
        read_by_pulses = call.equations.terms_of(
            name for pulse in call.equations.pulses.values() for name in pulse.names
        )
        within_steps = call.plan.scheme == "rk4"
        last_read = {at_end: _last_time(call, at_end) for at_end in (False, True)}
        for name, wave in data.items():
            wave.check_covers(name, call.t0, last_read[within_steps or name in read_by_pulses])
    if not all(wave.known for wave in waves.values()):
        _try_functions(call)
        functions.check_periods(call.plan.sample(CHECKED_CELLS), call.t_end)


def check_default_step(call: Call) -> None:
    """Refuse to step a map by 1 unasked, if its steps would then not follow the forcing."""
    for name, period in call.plan.periods().items():
        if name not in call.equations.pulses and _is_too_quick(call, name, period):
            raise ValueError(
                f"h is missing, and {name} changes faster than the default step of 1 can follow; "
                "give a shorter h, or h=1 if only its values at whole times are meant"
            )


def _is_too_quick(call: Call, name: str, period: Reals | None) -> bool:
    """Say whether steps of 1 would miss how the coefficient `name` varies."""
    term = call.equations.terms[name]
    wave = term.wave
    assert wave is not None
    # A Cycle needs a step for each piece, and any other wave two in a period.
    needed = wave.pieces if isinstance(wave, StepWave) else 2
    if period is not None and lowest(period) < needed - clock.slack(needed):
        first_cell = [np.ravel(call.plan.numbers[key])[0] for key in term.shape]
        swing = np.ptp(wave(call.t0 + highest(period) * _PHASES, first_cell))
        if swing and np.any(call.plan.numbers.get(term.amplitude or "", 1)):
            return True
    # To a map without dt, a Function means its values at whole times, and nothing between.
    has_more = wave.known or "dt" in call.equations.rules[0].names
    if wave.smooth or not has_more or (period is None and call.t_end is None):
        return False
    batch = call.plan.sample(CHECKED_TIMES).batch(call.plan.group_keys)
    others = {other.name: 0.0 for other in batch.waves if other.name != term.name}
    return bool(skips_forcing(batch.fixing(others), call.t_end).any())


def _last_time(call: Call, at_end_of_step: bool) -> float:
    """Return the latest time at which a run reads a coefficient: its last step's start or end."""
    assert call.t_end is not None
    h = call.plan.numbers[H]
    steps = call.steps if at_end_of_step else np.maximum(call.steps - 1, 0)
    return highest(np.where(h > 0, call.t0 + steps * h, call.t_end))


def _try_functions(call: Call) -> None:
    """Evaluate the coefficients for some cells and times, which refuses a bad value early.

    The run itself checks all that it reads.
    """
    sample = call.plan.sample(CHECKED_CELLS)
    batch = sample.batch(sample.model_keys)
    if call.t_end is None:
        spans = batch.longest_period(0.0)
    else:
        spans = np.full(batch.groups, call.t_end - call.t0)
    for group, (h, span) in enumerate(zip(batch.h, spans, strict=True)):
        if span >= h and span > 0:
            step = h or span / CHECKED_TIMES
            last = clock.floor(span / step) - 1
            t = call.t0 + step * np.unique(np.linspace(0, last, CHECKED_TIMES).round())
            cells = np.flatnonzero(batch.group == group)[:CHECKED_CELLS]
            least = {x.name: batch.value(x.name, cells, t).min(axis=1) for x in batch.coefficients}
            for law in call.equations.laws.values():
                law.check(least.__getitem__)
