"""What the delays remember at the start of a run: (ring, age, cell), the latest first."""

import numpy as np

from ..._types import Floats
from ...batch.batch import Batch
from ...batch.binding import bind, held
from ...batch.frame import Frame
from ...batch.keys import EARLIER, T0
from ...batch.layout import State
from ...batch.plan import Earlier, Plan
from ...compiler.codegen.rows import Rows
from ...engine.kernel import Update
from ...parameters import clock

_MOST_FLOATS = 2**20  # in the past states that are looked at together


def history(plan: Plan, batch: Batch, x: Floats) -> Floats:
    """The initial state, held, unless the call has given a past."""
    if plan.earlier:
        return _of_earlier_states(plan.earlier, batch, x)
    return _of_past_infection(plan, batch, x) if plan.history else held(batch, x)


def _of_past_infection(plan: Plan, batch: Batch, x: Floats) -> Floats:
    """With the values of I_past, and the last one held."""
    keys = plan.history[: batch.depth]
    then = np.tile(x, len(keys))
    then[batch.equations.infected_rows] = np.concatenate([batch.each(key) for key in keys])
    emitted = held(batch.tiled(len(keys)), then)[:, 0].reshape(-1, len(keys), len(batch))
    return emitted[:, np.minimum(np.arange(batch.depth), len(keys) - 1)]


def _of_earlier_states(earlier: Earlier, batch: Batch, x: Floats) -> Floats:
    equations, depth = batch.equations, batch.depth
    needs_mending = earlier.is_run and equations.two_sided
    # Its first steps read a past of their own, which is its first state, held.
    saved = int(np.ptp(earlier.times) / batch.h.min()) + 1 if needs_mending else 0
    rings = np.empty((len(equations.rings), saved + depth, len(batch)))
    unread = batch.terms.keys() - equations.terms_of(equations.remembered)
    cells = batch.fixing(dict.fromkeys(unread, 1.0))
    at_once = max(1, _MOST_FLOATS // ((len(x) + len(rings)) * len(batch)))
    for first in range(0, rings.shape[1], at_once):
        ages = np.arange(first, min(first + at_once, rings.shape[1]))
        rings[:, ages] = _emitted(earlier, cells, x, ages)
    if needs_mending:
        _mend_pulses(earlier, batch, x, rings)
    return rings[:, :depth]


def _states(earlier: Earlier, batch: Batch, x: Floats, times: Floats) -> Floats:
    """(row, time and cell), at `times` (time, group). Rows that it lacks are held at `x`."""
    states = np.repeat(x[:, None], len(times), axis=1)
    found = earlier.at(batch.each(EARLIER).astype(np.int64), times[:, batch.group])
    states[list(earlier.rows)] = found
    return states.reshape(len(x), -1)


def _emitted(earlier: Earlier, batch: Batch, x: Floats, ages: np.ndarray) -> Floats:
    """By the step of each age, with the parameters of its own time."""
    t0 = batch.shared[T0]
    starts = t0 - (ages[:, None] + 1) * batch.h
    is_held = starts < earlier.times[0] - clock.slack(starts, batch.h)
    starts = np.where(is_held, earlier.times[0], starts)
    at_start, at_end = (_states(earlier, batch, x, t) for t in (starts, starts + batch.h))
    state = State(at_start, later=at_end, emitted=np.zeros((len(batch.equations.rings), 1)))
    bind(batch.shifted(starts - t0), _emitting, state).advance(0, 1)
    emitted = state["emitted"].reshape(-1, len(ages), len(batch))
    if batch.equations.two_sided:
        first, second = np.split(emitted, 2)
        second[:] = np.where(is_held[:, batch.group], first, second)
    return emitted


def _emitting(frame: Frame) -> Update:
    at_end = frame.emitted_at_end(frame.rows("later"))
    return frame.update(emitted=Rows.of(frame.emitted(frame.x), at_end))


def _mend_pulses(earlier: Earlier, batch: Batch, x: Floats, rings: Floats) -> None:
    """A saved state is the one after the pulse. To find the one before, take that step again."""
    depth, t0 = batch.depth, batch.shared[T0]
    ages = np.arange(rings.shape[1] - depth)
    starts = t0 - (ages[:, None] + 1) * batch.h
    fires = np.any([batch.fires(term, -ages[:, None]) for term in batch.schedules], axis=0)
    fires &= starts >= earlier.times[0] - clock.slack(starts, batch.h)
    state = State(x, rings[:, :depth])
    lanes = bind(batch, _stepping, state)
    for age in ages[fires.any(axis=1)][::-1]:
        state["x"] = _states(earlier, batch, x, starts[age : age + 1])
        state.history[:] = rings[:, age + 1 : age + 1 + depth]
        lanes.advance(-age - 1, np.where(fires[age], -age, -age - 1))
        rings[:, age] = np.where(fires[age, batch.group], state.history[:, 0], rings[:, age])


def _stepping(frame: Frame) -> Update:
    x, pushed = frame.step(frame.x, frame.past)
    return frame.update(pushed, x=x)
