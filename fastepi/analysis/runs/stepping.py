"""Start cells from their initial states and step them: what every verb that simulates shares."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..._types import Bools, Floats, Ints, Reals
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import Frame
from ...batch.keys import start_key
from ...batch.layout import State
from ...batch.plan import Plan
from ...compiler.rows import Rows, reduced
from ...compiler.staging import Value, least
from ...engine.kernel import Update
from ...engine.lanes import Lanes
from ...engine.leap import Leaper
from ...results import FAILED, NEGATIVE, Result
from .history import history

# Skipping cycles costs a few calls of the driver for each saved time, so it is tried only with
# this many steps, and cell-steps, between them, and in a run of this many periods.
_LEAST_GAP = 256
_WORTH_LEAPING = 2**18
_LEAST_PERIODS = 64
_FEWEST_LANES = 16  # fewer cells take as long as this many


def initial_x(batch: Batch) -> Floats:
    """(row, cell)"""
    x = np.empty((batch.equations.size, len(batch)))
    for row, key in zip(x, map(start_key, batch.equations.elements), strict=True):
        row[:] = batch.per_cell[key] if key in batch.per_cell else batch.shared[key]
    return x


def start(plan: Plan, batch: Batch, **tallies: Reals) -> State:
    """The initial state, with these tallies beside it and the delays' history behind it.

    Where the scheme can break the system's rule that no state is negative, the tally "lowest"
    watches for that. A body keeps it up to date with `lowest_so_far`.
    """
    x = initial_x(batch)
    if may_go_negative(plan):
        tallies["lowest"] = 0.0
    return State(x, history(plan, batch, x) if plan.equations.delays else None, **tallies)


def stepping(frame: Frame) -> Update:
    """The body of a plain run."""
    x, pushed = frame.step(frame.x, frame.past)
    return frame.update(pushed, x=x, **lowest_so_far(frame, x))  # type: ignore[arg-type]


def stepping_lanes(plan: Plan, batch: Batch) -> tuple[Lanes, State]:
    state = start(plan, batch)
    return bind(batch, stepping, state, crowded=plan.crowded), state


def trajectories(plan: Plan, batch: Batch, stops: Ints, record: Sequence[Floats]) -> Result:
    """Fill each row's `record` (cell, stop) after each group's `stops`. Counts the problems."""
    lanes, state = stepping_lanes(plan, batch)
    if _is_worth_leaping(lanes, stops):
        leaper = Leaper(lanes, tallies=state.layout.rows("lowest") if "lowest" in state else ())
        for k, stop in enumerate(stops.T):
            leaper.advance(stop)
            for row, values in zip(record, state["x"], strict=True):
                row[:, k] = values
        failed = blank_failures(record)
    else:
        lanes.record_into(0, stops, record)
        failed = blank_failures(record) if lanes.saw_failure else np.zeros(len(batch), dtype=bool)
    return counts(failed, went_negative(plan, batch, state, record))


def _is_worth_leaping(lanes: Lanes, stops: Ints) -> bool:
    end = stops[:, -1]
    gap = int(end.max()) / stops.shape[1]
    if gap < _LEAST_GAP or gap * max(len(lanes.group), _FEWEST_LANES) < _WORTH_LEAPING:
        return False
    period = lanes.table.period
    return bool(((period > 0) & (_LEAST_PERIODS * period < end)).any())


# Problems of a run.


def may_go_negative(plan: Plan) -> bool:
    """Whether the scheme can break a built-in system's rule that no state is negative."""
    return plan.scheme != "map" and plan.equations.nonnegative


def lowest_so_far(frame: Frame, x: Sequence[Value]) -> dict[str, Value]:
    """The new value of the tally "lowest", if the state has it."""
    return {"lowest": reduced(least, Rows.of([frame["lowest"]], x))} if "lowest" in frame else {}


def went_negative(plan: Plan, batch: Batch, state: State, seen: Floats | Sequence[Floats]) -> Bools:
    """The cells in which a state has turned negative that should not have.

    In a built-in system every step counts. In a user's model that names its infected states, the
    states that were `seen` count: (row, cell, stop), the saved or the final ones.
    """
    equations = plan.equations
    if "lowest" in state:
        return state["lowest"] < 0
    if equations.nonnegative or not equations.infected:
        return np.zeros(len(batch), dtype=bool)
    rows = list(equations.rows_of([s for s in equations.states if s not in equations.signed]))
    is_negative = np.array([np.fmin.reduce(seen[row], axis=1) < 0 for row in rows], dtype=bool)
    is_negative = is_negative.reshape(len(rows), len(batch))
    if is_negative.any():  # a start below 0 is the user's own choice
        is_negative &= initial_x(batch)[rows] >= 0
    return np.logical_or.reduce(is_negative, axis=0)


def blank_failures(record: Floats | Sequence[Floats]) -> Bools:
    """From the first time at which a state is not finite, make all NaN. Says which cells."""
    is_finite = reduce(np.logical_and, map(np.isfinite, record))
    if is_finite.all():
        return np.zeros(len(is_finite), dtype=bool)
    failed = np.logical_or.accumulate(~is_finite, axis=1)
    for row in record:
        row[failed] = np.nan
    return failed[:, -1]


def counts(failed: Bools, negative: Bools) -> Result:
    problems = {FAILED: failed.sum(), NEGATIVE: negative.sum(), "negative": negative}
    return {name: np.asarray(value) for name, value in problems.items()}
