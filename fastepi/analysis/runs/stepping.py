"""Start cells from their initial states and step them: what every verb that simulates shares."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TypeAlias

import numpy as np

from ..._types import Floats, Ints, Reals
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import Frame
from ...batch.keys import T0, H, start_key
from ...batch.layout import State
from ...batch.plan import Plan
from ...compiler.codegen.rows import Rows, reduced
from ...compiler.codegen.staging import Value, least
from ...engine.kernel import Update
from ...engine.lanes import Lanes
from ...engine.leap import Leaper
from ...parameters.schedules import Listed
from ...results import DETAIL, FAILED, NEGATIVE, Detail, Result
from ...solver.control import OF_A_RUN
from .history import history

Seen: TypeAlias = Floats | Sequence[Floats]  # some states of a run: (row, cell, stop)

# Skipping cycles costs a few calls of the driver for each saved time, so it is tried only with
# this many steps, and cell-steps, between them, and in a run of this many periods.
_LEAST_GAP = 256
_WORTH_LEAPING = 2**18
_LEAST_PERIODS = 64
_FEWEST_LANES = 16  # fewer cells take as long as this many


def initial_x(batch: Batch) -> Floats:
    """Return the cells' initial states: (row, cell)."""
    x = np.empty((batch.equations.size, len(batch)))
    for row, key in enumerate(map(start_key, batch.equations.elements)):
        x[row] = batch.per_cell[key] if key in batch.per_cell else batch.shared[key]
    return x


def start(plan: Plan, batch: Batch, **tallies: Reals) -> State:
    """Return the initial state, with these tallies beside it and the delays' history behind it.

    Where the scheme can break the system's rule that no state is negative, the tally "lowest"
    watches for that. A body keeps it up to date with `lowest_so_far`.
    """
    x = initial_x(batch)
    for row in plan.resets:
        x[row] = 0
    if may_go_negative(plan) and not batch.accuracy:
        tallies["lowest"] = 0.0
    past = history(plan, batch, x) if plan.equations.delays else None
    return State(_after_pulses_at_t0(plan, batch, x) if plan.pulses_at_t0 else x, past, **tallies)


def _after_pulses_at_t0(plan: Plan, batch: Batch, x: Floats) -> Floats:
    """Return the states `x` after the pulses that are listed for the very start of the run."""
    h, batch = batch.h * (not batch.accuracy), batch.unsolved()
    for k, term in enumerate(batch.pulses):
        if term.name in plan.pulses_at_t0:
            is_due = not isinstance(term.wave, Listed) or term.wave.has(
                batch.shared[T0], batch.shape(term), h
            )
            state = State(x)
            bind(batch, _pulsing, state, k).advance(0, 1)
            x = np.where(np.broadcast_to(is_due, batch.groups)[batch.group], state["x"], x)
    return x


def _pulsing(frame: Frame, pulse: int) -> Update:
    """Apply one pulse to the state, without taking a step."""
    return frame.update(x=frame.pulsed_now(pulse))


def stepping(frame: Frame) -> Update:
    """Take one step of a plain run."""
    x, pushed = frame.step(frame.x, frame.past)
    return frame.update(pushed, x=x, **lowest_so_far(frame, x))  # type: ignore[arg-type]


def stepping_lanes(plan: Plan, batch: Batch) -> tuple[Lanes, State]:
    """Return the lanes of a plain run at its start, and the state that they advance."""
    state = start(plan, batch)
    return bind(batch, stepping, state, resets=plan.resets), state


def trajectories(plan: Plan, batch: Batch, stops: Ints, record: Sequence[Floats]) -> Result:
    """Fill each row's `record` (cell, stop) after each group's `stops`, and return the problems."""
    lanes, state = stepping_lanes(plan, batch)
    if is_leaping := not plan.resets and _is_worth_leaping(lanes, stops):
        leaper = Leaper(lanes, tallies=state.layout.rows("lowest") if "lowest" in state else ())
        for k, stop in enumerate(stops.T):
            leaper.advance(stop)
            for row, values in zip(record, state["x"], strict=True):
                row[:, k] = values
    else:
        lanes.record_into(0, stops, record)
    failed = blank_failures(batch, record, stops) if is_leaping or lanes.saw_failure else {}
    return failed | negative_states(plan, batch, state, record)


def _is_worth_leaping(lanes: Lanes, stops: Ints) -> bool:
    """Say whether the run is long enough to gain by skipping cycles that repeat exactly."""
    end = stops[:, -1]
    gap = int(end.max()) / stops.shape[1]
    is_short = gap < _LEAST_GAP or gap * max(len(lanes.group), _FEWEST_LANES) < _WORTH_LEAPING
    if is_short or lanes.kernel.on_gpu:
        return False
    period = lanes.table.period
    return bool(((period > 0) & (_LEAST_PERIODS * period < end)).any())


# Problems of a run.


def may_go_negative(plan: Plan) -> bool:
    """Say whether the scheme can break a built-in system's rule that no state is negative."""
    return plan.scheme != "map" and plan.equations.nonnegative


def lowest_so_far(frame: Frame, x: Sequence[Value]) -> dict[str, Value]:
    """Return the new value of the tally "lowest", by name, if the state has it."""
    return {"lowest": reduced(least, Rows.of([frame["lowest"]], x))} if "lowest" in frame else {}


def negative_states(plan: Plan, batch: Batch, state: State | None, seen: Seen) -> Result:
    """Say in which cells a state has turned negative that should not have, and which went lowest.

    In a built-in system every step counts, by the tally "lowest" of `state`. In a user's model that
    names its infected states, those count that were `seen`: the saved or the final ones.
    """
    equations, is_negative = plan.equations, np.zeros(len(batch), dtype=bool)
    if not (may_go_negative(plan) or (equations.users_own and equations.infected)):
        return {NEGATIVE: is_negative}
    rows = np.setdiff1d(np.flatnonzero(~equations.mask(equations.signed)), plan.resets)
    lows = [np.fmin.reduce(seen[row], axis=1) for row in rows]
    lowest = [state["lowest"]] if state is not None and "lowest" in state else []
    if not any((x < 0).any() for x in (*lows, *lowest)):
        return {NEGATIVE: is_negative, "negative": is_negative}

    first = initial_x(batch)
    low = np.where(first[rows] < 0, 0, np.nan_to_num(lows))  # such a start was chosen
    worst = np.fmin.reduce([*low, *lowest])
    if batch.accuracy or not batch.h.all():  # so little is within the solver's error
        worst[worst > -OF_A_RUN.explicit * np.abs(first).max(axis=0)] = 0
    cell = int(worst.argmin())
    row = rows[low[:, cell].argmin()] if low[:, cell].min() < 0 else -1
    detail = np.array(Detail(row, worst[cell], size=np.abs(first[:, cell]).max()))
    return {NEGATIVE: worst < 0, "negative": worst < 0, NEGATIVE + DETAIL: detail}


def blank_failures(batch: Batch, record: Seen, stops: Ints) -> Result:
    """Make all states NaN from the first stop at which one is not finite.

    Return which cells have failed, and what happened in the first of them.
    """
    is_finite = reduce(np.logical_and, map(np.isfinite, record))
    if is_finite.all():
        return {FAILED: np.zeros(len(is_finite), dtype=bool)}
    failed = np.logical_or.accumulate(~is_finite, axis=1)
    cell, stop = np.unravel_index(failed.argmax(), failed.shape)
    values = np.array([row[cell, stop] for row in record])
    culprit = int(np.argmax(2 * np.isinf(values) + np.isnan(values)))
    is_known = np.isinf(values).any() or np.isnan(values).sum() < max(len(values), 2)
    time = batch.each(T0)[cell] + batch.each(H)[cell] * stops[batch.group[cell], stop]
    for row in record:
        row[failed] = np.nan
    detail = Detail(culprit if is_known else -1, values[culprit], time)
    return {FAILED: failed[:, -1], FAILED + DETAIL: np.array(detail)}


def in_kinds(plan: Plan, compute: Callable[[Batch, Ints], Result]) -> Result:
    """Return `compute(part, cells)` of the plan's cells with h = 0, and then of the others."""
    batch = plan.batch_to_run()
    is_solved = batch.h[batch.group] == 0
    if batch.groups == 1 or is_solved.all() or not is_solved.any():
        return compute(batch, np.arange(len(batch)))

    whole: Result = {}
    for cells in sorted(map(np.flatnonzero, (is_solved, ~is_solved)), key=min):
        for name, values in compute(batch.take(cells), cells).items():
            if name.endswith(DETAIL):
                whole.setdefault(name, values)
            else:
                whole.setdefault(name, np.zeros((len(batch), *values.shape[1:]), values.dtype))[
                    cells
                ] = values
    return whole
