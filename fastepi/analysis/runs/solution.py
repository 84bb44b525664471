"""A differential equation solved from its start, and the states that it has at given times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints, Reals
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import Frame
from ...batch.keys import T0, WHOLE
from ...batch.layout import State
from ...batch.plan import Plan
from ...batch.symbols import Symbols
from ...compiler.codegen.staging import (
    floats,
    in_any_lane,
    lanes,
    look_up,
    most,
    repeat,
    select,
    span,
    variable,
    when,
)
from ...compiler.codegen.variables import Variables, indices
from ...compiler.graph.graph import Node
from ...engine.kernel import BLOCK, Update
from ...memory import FLOATS_AT_ONCE
from ...parameters import clock
from ...parameters.galerkin import POINTS
from ...results import DETAIL, FAILED, Cause, Detail, Result
from ...solver.control import OF_A_RUN, SLACK, TO_ROUNDING, Accuracy
from ...solver.faint import FAINT
from ...solver.flow import Flow, Stride
from ...solver.polynomials import value_at, vectors
from ...systems.code import Code
from ...systems.structure import switches
from ..forcing import intervals
from ..tolerances import CLOSE, FLOOR, SMALL
from . import stepping

_TIMES = "@times"
# With a delay: two runs are compared at the saved times, and at these shares of the run. They are
# uneven, since the runs converge slowly at the very time of a delayed jump.
_CHECKS = np.union1d(np.linspace(0, 1, 64) ** 1.01, 2 ** (-np.arange(1, 64) / 4.01))
_AGREE = 2.0**-23  # 1e-7; the error of the finer is a thirtieth of that, or less
_CHAOS, _LEAST_DELAYS = 0.1, 16  # runs that part so far, over so many delays, are chaotic
_FLOATS_AT_ONCE = 2**20  # of the runs that are compared


class _Run(NamedTuple):
    """The states of some cells, as (row, time, cell), and each one's cause and time of failure."""

    x: Floats
    stopped: Floats


def solution(plan: Plan, batch: Batch, times: Floats, record: Sequence[Floats]) -> Result:
    """Fill each row's `record` (cell, time), and return the cells' problems."""
    t0 = batch.shared[T0] + np.zeros(batch.groups)
    length = np.where(times[-1] > t0, times[-1] - t0, 1.0)
    end = times[-1] if times[-1] > batch.earliest else batch.earliest + 1
    if batch.equations.delays:
        longest, most = intervals.lags(batch).max(axis=0), intervals.for_delays(batch, length)
        some_times = np.append(times[1:4], times[-1]) - t0[:, None]
        unit = np.where((longest >= most) & (longest < length), longest, length)
        h = intervals.dividing(batch, unit, most, some_times)
        _, stopped = with_delays(plan, batch.solved(h, length, end, OF_A_RUN), times, record)
    else:
        stopped = _recorded(plan, batch.solved(length, length, end, OF_A_RUN), times, record)
    return failures(stopped) | stepping.negative_states(plan, batch, None, record)


def for_a_run(
    plan: Plan,
    batch: Batch,
    t_end: float,
    unit: Reals,
    longest: Reals,
    end: float,
    accuracy: Accuracy = TO_ROUNDING,
) -> tuple[Batch, Floats]:
    """Return the solved batch for a run to `t_end`, whose intervals divide `unit`.

    They are at most `longest`, and as short as each cell's delays need. The second result is as
    for `failures`, of the cells for which no interval will do.
    """
    length = np.where(t_end > batch.shared[T0], t_end - batch.shared[T0], 1.0) + 0.0
    units, longest = (np.broadcast_to(x, batch.groups) for x in (unit, longest))
    h = intervals.dividing(batch, units, np.minimum(longest, intervals.for_delays(batch, length)))
    solved = batch.solved(h, length, end, accuracy)
    if not batch.equations.delays:
        return solved, np.zeros((2, len(batch)))
    found, stopped = with_delays(
        plan, solved.solved(h, length, t_end, OF_A_RUN), np.array([t_end]), ()
    )
    batch, first = solved.regrouped(found)
    return batch.solved(found[first], batch.shared[WHOLE], end, accuracy), stopped


def failures(stopped: Floats, *runs: State) -> Result:
    """Return which cells have failed and how the first has, from each one's cause and time.

    The causes that the states of some later `runs` have count too.
    """
    for state in runs:
        stopped = np.where(stopped[0] > 0, stopped, [state["cause"], state["stopped_at"]])
    cause, time = stopped
    found = {FAILED: cause > 0}
    for k in found[FAILED].nonzero()[0][:1]:
        found[FAILED + DETAIL] = np.array(Detail(time=time[k], cause=cause[k]))
    return found


def with_delays(
    plan: Plan, batch: Batch, times: Floats, record: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """Halve the intervals until two runs agree, and fill each row's `record` with the last.

    Return each cell's last interval, and its cause and time as for `failures`.
    """
    checked = np.union1d(times, batch.earliest + (times[-1] - batch.earliest) * _CHECKS[:-1])
    saved = np.searchsorted(checked, times)

    def compute(part: Batch, own: Ints) -> Floats:
        x, h, stopped = _until_runs_agree(plan, part, checked)
        for k, (row, values) in enumerate(zip(record, x, strict=False)):
            is_reset = k in plan.resets  # then it has the increases between the checked times
            row[own] = (
                np.add.reduceat(values, np.r_[0, saved[:-1] + 1], 1)
                if is_reset
                else values[:, saved]
            )
        return np.vstack([h, stopped])

    found = batch.split(
        0,
        compute,
        max(BLOCK, batch.room * _FLOATS_AT_ONCE // (batch.equations.size * len(checked))),
    )
    return found[0], found[1:]


def _until_runs_agree(plan: Plan, batch: Batch, times: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the states (row, cell, time) of the last run, its interval, and why it has stopped.

    In chaos any two runs part at last. That shows, twice in a row, as a late and slow parting.
    """
    x = np.full((batch.equations.size, len(batch), len(times)), np.inf)
    h, is_open = np.empty(len(batch)), np.full(len(batch), True)
    stopped, since, parted = np.zeros((2, len(batch))), np.zeros(len(batch)), np.zeros(len(batch))

    def run(some: Batch, _: Ints) -> _Run:
        record = np.empty((len(x), len(some), len(times)))
        return _Run(record.swapaxes(1, 2), _recorded(plan, some, times, list(record)))

    for cells, part in intervals.ever_finer(batch, is_open):
        floats = len(part.equations.rings) * part.depth * (1 + POINTS * (part.groups > 1))
        found = part.split(0, run, max(1, part.room * FLOATS_AT_ONCE // floats))
        finer, stopped[:, cells] = found.x.swapaxes(1, 2), found.stopped
        change = _change(finer, x[:, cells], bool(switches(Code.of(batch.equations, "rk4"))))
        x[:, cells], h[cells] = finer, part.h[part.group]
        since[cells], apart = (times[(change > x).argmax(axis=1)] for x in (_AGREE, _CHAOS / 100))
        slowly = _LEAST_DELAYS * intervals.lags(part).max(axis=0)[part.group]
        is_slow = np.minimum(since[cells] - part.each(T0), apart - since[cells]) > slowly
        parted[cells] = (parted[cells] + 1) * (is_slow & (change.max(axis=1) > _CHAOS))
        is_open[cells] = (change.max(axis=1) > _AGREE) & (parted[cells] < 2)

    x[:, is_open[:, None] & (times >= since[:, None] - clock.slack(since, 0)[:, None])] = np.nan
    stopped[:, is_open] = np.array([np.full(len(batch), Cause.DELAY), since])[:, is_open]
    return x, h, stopped


def _change(x: Floats, other: Floats, may_slide: bool) -> Floats:
    """Return the greatest relative difference (cell, time) between two runs. NaN equals NaN.

    Near 0 a state is judged by its greatest size, and more so if it crosses 0 or may slide there.
    """
    size = np.fmax.reduce(np.abs(x), axis=2, keepdims=True)
    floor = size * np.where((x < 0).any(axis=2, keepdims=True) | may_slide, SMALL, CLOSE) + FLOOR
    change = np.nan_to_num(np.abs(x - other) / (np.abs(x) + floor), nan=np.inf)
    return np.where(np.isnan(x) & np.isnan(other), 0, change).max(axis=0)


def _recorded(plan: Plan, batch: Batch, times: Floats, record: Sequence[Floats]) -> Floats:
    """Solve, and fill each row's `record`. Return why each cell has stopped, and when."""
    state, due = stepping.start(plan, batch, saved=0.0), np.concatenate([times, [np.inf]])
    whole = intervals.looped(batch, np.zeros(batch.groups, np.int64))  # its time never starts again
    # Without a delay, one interval spans the whole run.
    end = intervals.until(batch, times[-1]) if state.rings else times[-1] > batch.shared[T0]
    bind(whole, _recording, state, plan.resets, arrays={_TIMES: due}).advance(0, end, record=record)

    # The times that are left are the end itself, or follow a failure.
    saved = state["saved"]
    last = np.where(state["cause"] > 0, np.nan, without_the_faint(state["x"]))
    for k in range(int(saved.min()), len(times)):
        (cells,) = (saved <= k).nonzero()
        for j, row in enumerate(record):
            row[cells, k] = last[j, cells]
    return np.array([state["cause"], state["stopped_at"]])


def without_the_faint(x: Floats) -> Floats:
    """Return `x` with 0 for a value so small that the solver may have rescaled it."""
    return np.where(np.abs(x) < FAINT, 0.0, x)


def _recording(frame: Frame, resets: tuple[int, ...]) -> Update:
    """Solve over one interval, and save the states at the times within it."""
    recorder = _Recorder(frame, resets)
    x, pushed = frame.step(frame.x, frame.past, recorder)
    return frame.update(pushed, x=x, saved=recorder.next.saved)


class _Recorder:
    """Reads the states at the saved times off each step's polynomials, and writes them out.

    The rows `resets` count from 0 again after each of those times.
    """

    def __init__(self, frame: Frame, resets: tuple[int, ...]) -> None:
        self.resets = np.array(resets, dtype=np.int64)
        self.size, self.record, self.times = len(frame.x), frame.record, frame.array(_TIMES)
        self.next = Variables(saved=frame["saved"], time=self.times.gather(frame["saved"]))

    def quantities(self, equations: Symbols) -> Sequence[Node]:
        return []

    def see(self, flow: Flow, step: Stride) -> None:
        """Save the times before the step's end. One at its end comes after any pulse there."""
        values = vectors(self.size)
        with repeat() as only_while:
            is_due = step.has_moved & (self.next.time < flow.t - SLACK * abs(flow.t))
            only_while(in_any_lane(is_due))
            u = most((self.next.time - step.t) / step.trial, 0.0)  # a lane may start later
            for row in indices(self.size):
                value = value_at(flow.polynomials[row], u)
                values[row] = select(abs(value) < FAINT, 0.0, value)
            for row in (look_up(self.resets, [k]) for k in indices(len(self.resets))):
                first, *higher = flow.polynomials[row]
                first = select(is_due, -u * value_at(higher, u), first)
                flow.polynomials.of_order(0)[row] = first
                flow.x[row] = select(is_due, value_at([first, *higher], step.u), flow.x[row])

            flags, saved = (
                variable(x, floats(lanes())).at(0, 1)
                for x in (select(is_due, 1.0, 0.0), self.next.saved)
            )
            for lane in span(0, lanes()):
                with when(flags[lane] > 0):
                    for row in indices(self.size):
                        self.record(lane, row)[saved[lane].to_int()] = values.at(row, 1)[lane]
            self.next.set(is_due, saved=self.next.saved + 1)
            self.next.set(time=self.times.gather(self.next.saved))
