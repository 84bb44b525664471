"""What the delays remember at the start of a run: (ring, age, cell), the latest first.

A *ring* is the history of one delayed quantity, and age 0 is the step that ends at t0. `x` is the
initial state (row, cell). `earlier` is the past that the user gave: some rows of the state, at
`earlier.times`. A state is *held* where it is taken to have stayed constant. The cells of a *group*
share their step h. A batch is *solved* if it has an `accuracy`: each step is then the solution of
the differential equations over an interval.

With pulses a differential equation's delays are *two-sided*: the second half of the rings has the
values at the end of each step, before any pulse.
"""

import numpy as np

from ..._types import Floats
from ...batch.batch import Batch
from ...batch.binding import bind, emitted, held
from ...batch.frame import one_step
from ...batch.keys import EARLIER, T0
from ...batch.layout import State
from ...batch.plan import Earlier, Plan
from ...memory import FLOATS_AT_ONCE
from ...parameters import clock, galerkin


def history(plan: Plan, batch: Batch, x: Floats) -> Floats:
    """Return the rings of cells that start at `x`. That state is held, unless a past was given."""
    if not (earlier := plan.earlier):
        return held(batch, x)
    equations, depth = batch.equations, batch.depth
    # A coefficient that no delayed quantity reads need not be defined before t0.
    unread = batch.terms.keys() - equations.terms_of(equations.remembered)
    cells = batch.fixing(dict.fromkeys(unread, 1.0))
    if batch.accuracy:
        return cells.split(cells.group, lambda part, k: _projected(earlier, part, x[:, k], depth))

    needs_mending = earlier.is_run and equations.two_sided and bool(batch.schedules)
    # Mending takes steps of the earlier run again, so it needs that run's whole length, and before
    # that a past of its own, which is its first state, held.
    saved = int(np.ptp(earlier.times) / batch.h.min()) + 1 if needs_mending else 0
    rings = _remembered(earlier, cells, x, np.arange(saved + depth, dtype=float))
    if needs_mending:
        _mend_pulses(earlier, batch, x, rings)
    return rings[:, :depth]


def _states(earlier: Earlier, batch: Batch, x: Floats, times: Floats) -> Floats:
    """Return the given past at `times` (time, group), as (row, time * cell), the cells fastest.

    A row that was not given is held at `x`.
    """
    states = np.repeat(x[:, None], len(times), axis=1)
    found = earlier.at(batch.each(EARLIER).astype(np.int64), times[:, batch.group])
    states[list(earlier.rows)] = found
    return states.reshape(len(x), -1)


def _projected(earlier: Earlier, batch: Batch, x: Floats, depth: int) -> Floats:
    """Return the rings, `depth` values long, of one group of a solved batch.

    The past in each interval is fitted by a polynomial, which `galerkin.POINTS` values stand for.
    The integrals for that are cut at every time at which the past or a coefficient may jump.
    """
    t0, (h,), count = batch.shared[T0], batch.h, depth // galerkin.POINTS
    shapes = ((term.wave, batch.shape(term, 0)) for term in batch.waves if term.wave)
    breaks = (wave.breaks(np.array(own).tolist(), t0 - count * h, t0) for wave, own in shapes)
    jumps = (t0 - np.concatenate([earlier.times, *breaks])) / h
    cuts = np.union1d(np.arange(count + 1), np.clip(jumps, 0, count))
    # Its ages count back from t0 itself, which is the start of the step of age -1.
    return galerkin.projected(
        lambda ages: _remembered(earlier, batch.unsolved(), x, ages - 1), cuts
    )


def _remembered(earlier: Earlier, batch: Batch, x: Floats, ages: Floats) -> Floats:
    """Return (ring, age, cell): the delayed quantities in the step of each of these `ages`.

    That step starts at t0 - (age + 1) * h, and has the parameters of that time. Before the given
    past begins, its first state is held.
    """
    if (
        len(ages) > 1
        and len(ages) * (x.size + len(batch.equations.rings) * len(batch)) > FLOATS_AT_ONCE
    ):
        return np.hstack([_remembered(earlier, batch, x, own) for own in np.array_split(ages, 2)])
    t0, h = (0, np.ones(batch.groups)) if earlier.by_steps else (batch.shared[T0], batch.h)
    starts = t0 - (ages[:, None] + 1) * h
    is_held = starts < earlier.times[0] - clock.slack(starts, h)
    starts = np.where(is_held, earlier.times[0], starts)
    at_start, at_end = (_states(earlier, batch, x, t) for t in (starts, starts + h))

    # A past that is given by steps has the parameters of t0 throughout, so its shift is 0.
    then = batch.shifted((starts - t0) * (not earlier.by_steps))
    rings = emitted(then, at_start, at_end).reshape(-1, len(ages), len(batch))
    if batch.equations.two_sided:
        first, second = np.split(rings, 2)
        second[:] = np.where(is_held[:, batch.group], first, second)
    return rings


def _mend_pulses(earlier: Earlier, batch: Batch, x: Floats, rings: Floats) -> None:
    """Correct `rings` in place for each step of the past that ended in a pulse.

    A saved state is the one after the pulse. To find the one before, take that step again.
    """
    depth, t0 = batch.depth, batch.shared[T0]
    ages = np.arange(rings.shape[1] - depth)
    starts = t0 - (ages[:, None] + 1) * batch.h
    fires = np.any([batch.fires(term, -ages[:, None]) for term in batch.schedules], axis=0)
    fires &= starts >= earlier.times[0] - clock.slack(starts, batch.h)
    state = State(x, rings[:, :depth])
    lanes = bind(batch, one_step, state)
    for age in ages[fires.any(axis=1)][::-1]:
        state["x"] = _states(earlier, batch, x, starts[age : age + 1])
        state.history[:] = rings[:, age + 1 : age + 1 + depth]
        # A group without a pulse at this age takes no step.
        lanes.advance(-age - 1, np.where(fires[age], -age, -age - 1))
        rings[:, age] = np.where(fires[age, batch.group], state.history[:, 0], rings[:, age])
