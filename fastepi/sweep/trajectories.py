"""Start cells from their initial states and step them: what every verb that simulates shares."""

from functools import reduce
from typing import Any

import numpy as np

from ..engine.driver import Inputs, Update
from ..engine.lanes import Floats, Lanes
from ..engine.staging import least
from ..systems.program import Frame, Program
from .binding import bind
from .call import Call
from .cells import Cells
from .job import FAILED, NEGATIVE, Result
from .plan import Plan, start_key
from .variables import Variable, declare, variable


def start(plan: Plan, cells: Cells, tallies: tuple[float, ...] = ()) -> Floats:
    """The rows of the initial state, then those of the tallies, then the delay's history."""
    states = plan.equations.states
    state = np.empty((len(states) + len(tallies) + cells.ring_length().max(), len(cells)))
    for row, first in zip(
        state, [*map(cells.each, map(start_key, states)), *tallies], strict=False
    ):
        row[:] = first
    if plan.equations.delay:
        ring = state[len(states) + len(tallies) :]
        infected = list(states).index(plan.equations.infected[0])
        keys = plan.history[: len(ring)] or (start_key(plan.equations.infected[0]),)
        then = np.tile(state[: len(states)], len(keys))
        then[infected] = np.concatenate([cells.each(key) for key in keys])
        lanes = bind(cells.tiled(len(keys)), _emitted, then, rings=0)
        lanes.advance(0, 1)
        ring[: len(keys)] = lanes.state[0].reshape(len(keys), -1)
        ring[len(keys) :] = ring[len(keys) - 1]
    return state


def _emitted(inputs: Inputs, program: Program) -> Update:
    frame = Frame(inputs, program)
    assert program.emit is not None
    return Update(program.emit(frame.values(frame.x)) + frame.x[1:])


def may_go_negative(plan: Plan) -> bool:
    """Whether the scheme can break the system's own rule that no state is negative."""
    return plan.scheme != "map" and plan.equations.nonnegative


def stepping(inputs: Inputs, program: Program) -> Update:
    """The plain step. A row after the states, if there is one, keeps the lowest state so far."""
    frame = Frame(inputs, program)
    x, pushed = frame.step(frame.x, *frame.past)
    return Update(x + [reduce(least, x, lowest) for lowest in frame.rest], pushed)


def stepping_lanes(plan: Plan, cells: Cells) -> Lanes:
    state = start(plan, cells, (0.0,) * may_go_negative(plan))
    return bind(cells, stepping, state, crowded=plan.crowded)


def state_variables(call: Call, trailing: str, others: Any) -> dict[str, Variable]:
    """Each state over the grid and `trailing`, beside the verb's `others`."""
    for name in call.equations.states:
        if name in (trailing, *others):
            raise ValueError(f"the state {name!r} has a name that the result needs; rename it")
    dims = (*call.grid.sizes, trailing)
    return {name: variable(dims, text) for name, text in call.equations.states.items()} | others


def negative_variable(call: Call) -> dict[str, Variable]:
    """Euler's method goes negative at ordinary step sizes, so its results say where."""
    wanted = call.plan.scheme == "euler" and may_go_negative(call.plan)
    return declare(tuple(call.grid.sizes), "negative") if wanted else {}


def counts(failed: Any, negative: Any) -> Result:
    return {FAILED: np.sum(failed), NEGATIVE: np.sum(negative), "negative": np.asarray(negative)}


def blank_failures(record: Floats) -> Any:
    """From the first time at which a state is not finite, make all NaN. Says which cells."""
    finite = np.isfinite(record)
    if finite.all():
        return np.zeros(record.shape[1], dtype=bool)
    failed = np.logical_or.accumulate(~finite.all(axis=0), axis=1)
    record[:, failed] = np.nan
    return failed[:, -1]
