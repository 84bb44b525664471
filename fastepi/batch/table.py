"""The table of a batch: for each group and step, the waves' values and the pulses that act."""

from collections.abc import Sequence

import numpy as np

from .._types import Floats, Ints
from ..engine.lanes import Table
from ..parameters.schedules import Schedule, firings
from .batch import Batch, Groups
from .keys import REPEAT, T0
from .program import BOUNDARY, PULSE, Moment


def tabulated(
    batch: Batch, stages: Sequence[float], turns: int
) -> tuple[list[tuple[str, Moment]], Table]:
    """Return the keys of the table's columns, and the table, which computes rows on demand.

    There is a column for each wave at each of the `stages` of a step, and at its end if a pulse
    reads it. Then come the pulses of the `turns`.
    """
    varying = [term.name for term in batch.coefficient_waves]
    pulses = (batch.equations.pulses[term.name] for term in batch.pulses)
    read_by_pulses = batch.equations.terms_of(name for pulse in pulses for name in pulse.names)
    keys: list[tuple[str, Moment]] = [(name, stage) for name in varying for stage in stages]
    keys += [(name, BOUNDARY) for name in varying if name in read_by_pulses]
    twins = batch.twins()
    sources = [(twins[name], moment) for name, moment in keys]
    keys += [(PULSE, turn) for turn in range(turns)]

    def rows(group: Groups, steps: Ints) -> list[Floats]:
        """Return each column's values at these steps. Equal waves are computed once."""
        n = _wrapped(steps, batch.shared[REPEAT][group])
        times = {moment: _times(batch, group, n, moment) for moment in {m for _, m in sources}}
        waves = {
            (name, moment): batch.wave(batch.terms[name], group, times[moment], moment == 1)
            for name, moment in dict.fromkeys(sources)
        }
        columns = [waves[source] for source in sources]
        if turns:
            columns += _firings(batch, group, n, turns)
        return columns

    repeat = batch.shared[REPEAT]
    return keys, Table(rows, np.zeros_like(repeat) if batch.equations.random else repeat)


def _wrapped(steps: Ints, repeat: Ints) -> Ints:
    """Return the steps modulo `repeat`, unless that is 0, so that each period has the same bits."""
    if not np.count_nonzero(repeat) or ((steps >= 0) & (steps < repeat)).all():
        return steps
    return np.where(repeat > 0, steps % np.maximum(repeat, 1), steps)


def _times(batch: Batch, group: Groups, n: Ints, moment: Moment) -> Floats:
    """Return the time at this moment of each of the steps `n`."""
    share = 1 if isinstance(moment, str) else moment
    t = (n + share if share else n) * batch.h[group]
    t += batch.of_group(T0, group)
    return t


def _firings(batch: Batch, group: Groups, n: Ints, turns: int) -> list[Floats]:
    """Return, for each turn, the number of the pulse that acts in each of the steps `n`, or -1."""
    schedules = [
        (term.wave, batch.shape(term, group))
        for term in batch.waves
        if isinstance(term.wave, Schedule)
    ]
    start, end = _times(batch, group, n, 0), _times(batch, group, n, BOUNDARY)
    return firings(schedules, start, end, batch.h[group], turns)
