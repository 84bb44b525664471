"""The states of a run at given times, whether it is stepped or solved."""

from collections.abc import Sequence

import numpy as np

from ..._types import Floats, Ints, Reals
from ...batch.batch import Batch
from ...batch.keys import T0
from ...batch.plan import Plan
from ...checks import highest
from ...parameters import clock
from ...results import SKIPPED, Result
from ..forcing.missed import skips_forcing
from .between import move_to_the_times
from .solution import solution
from .stepping import initial_x, trajectories


def saved(plan: Plan, batch: Batch, times: Floats, record: Sequence[Floats]) -> Result:
    """Run cells that are all solved or all stepped, and return their problems.

    It fills `record`, which has an array (cell, time) for each row of the state. The counters in
    `plan.increases` get their increase since the time before. A time before a cell's t0 gets its
    start.
    """
    problems = (_stepped if batch.h.all() else solution)(plan, batch, times, record)
    for k in set(plan.equations.rows_of(plan.increases)) - set(plan.resets):
        record[k][:] = np.diff(record[k], prepend=initial_x(batch)[k][:, None])
    return problems


def steps_by(times: Floats, t0: Reals, h: Reals) -> Ints:
    """Return the steps taken by each of the times, along a new last axis; 0 where h is 0."""
    if not highest(h):
        return np.zeros((*np.broadcast(t0, h).shape, len(times)), np.int64)
    h = np.where(h > 0, h, np.inf)[..., None]
    return np.maximum(clock.steps_until(times, np.asarray(t0)[..., None], h), 0).astype(np.int64)


def _stepped(plan: Plan, batch: Batch, times: Floats, record: Sequence[Floats]) -> Result:
    """Step the cells, fill `record`, and return the problems."""
    stops = steps_by(times, batch.shared[T0], batch.h)
    problems = trajectories(plan, batch, stops, record)
    if plan.scheme != "map":
        move_to_the_times(plan, batch, times, stops, record)
    return problems | {SKIPPED: skips_forcing(batch, times[-1], is_quick=True)}
