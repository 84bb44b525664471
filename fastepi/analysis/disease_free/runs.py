"""Step the disease-free system forward from many starts at once.

No state is allowed to underflow. Those below GONE are *dying*. When they get too small they are
*lifted*: multiplied, all by one factor, so that they keep their proportions. Any that can grow back
then does.

A *lane* is one cell of the batch with its start, and a *group* is the cells that share a step and a
forcing. States are (row, lane). A function that takes a `Frame` is traced once to compile a step,
and reads as if for one lane: `frame.x` is the model's state, `frame["name"]` a number that is kept
beside it, and `frame.past` the sums over the delays' history. `frame.step` returns the next state,
and the values to be `pushed` onto that history. `select`, `least` and `most` are `np.where`,
`np.minimum` and `np.maximum`, and `each` maps a function over rows.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch
from ...batch.binding import bind, held
from ...batch.frame import Frame
from ...batch.keys import REPEAT, STEP_LIMIT, T0
from ...batch.layout import State
from ...compiler.codegen.rows import Rows, each, total
from ...compiler.codegen.staging import Value, least, most, select
from ...engine.kernel import Update
from ...solver.control import CLOSELY
from ..forcing.sampling import phases
from ..tangents import log
from ..tolerances import CEILING, CLOSE, FLOOR, GONE, HUGE, SMALL

_LOW = FLOOR**0.75  # dying states are lifted here: so far down, that no good season revives them
_MOST_STEPS = 2**10  # of the solver, in one interval of `_at_its_own_pace`
_SAMPLES = 8  # of a run's states, which show whether it oscillates
_LEAST_PERIODS = 12  # in a sampled run; also the least length of any run, in longest delays


def _running(frame: Frame) -> Update:
    """Take a step, keep every state from underflow, and note the range of each."""
    x, pushed = frame.step(frame.x, frame.past)
    return frame.update(pushed if frame.past else (), **_tallied(frame, x))


def _running_without_ranges(frame: Frame) -> Update:
    """Take a step, and set any state that is smaller than FLOOR to FLOOR. No range is noted."""
    x, pushed = frame.step(frame.x, frame.past)
    floored = each(lambda value: select(abs(value) < FLOOR, FLOOR, value), x)
    return frame.update(pushed if frame.past else (), x=_bounded(frame, floored))


def _at_its_own_pace(frame: Frame) -> Update:
    """Do as `_running` at h = 0, over a time as long as the solver's next step, "length"."""
    frame.dt = least(frame["length"], HUGE)
    return _running(frame)


def _tallied(frame: Frame, x: Rows) -> dict:
    """Return the entries for `frame.update`, after a step that has led to the state `x`.

    "x" is that state with its dying rows lifted, and "low" and "high" are each row's range so far.
    "lifts" counts the lifts, in factors of 1 / SMALL.

    A row that is still below `frame["floor"]` is set to that floor, or to `frame["zero"]` if it is
    exactly 0. A floor of 0 turns the lifts off too.
    """
    dying = total(each(lambda value: select(abs(value) < GONE, abs(value), 0.0), x))
    is_lifted = (dying > 0.0) & (dying < _LOW) & (frame["floor"] > 0.0)
    # Over an interval of the solver they can fall by far more than one lift makes up for.
    needed = _LOW / dying if frame.program.solving else 1 / SMALL
    lifts = log(needed) / -math.log(SMALL) if isinstance(needed, Value) else 1.0
    lift = select(is_lifted, needed, 1.0)

    def kept_up(value: Value) -> Value:
        value = select(abs(value) < GONE, value * lift, value)
        floor = select(value.equals(0.0), frame["zero"], frame["floor"])
        return select(abs(value) < frame["floor"], floor, value)

    x = _bounded(frame, each(kept_up, x))
    return {
        "x": x,
        "low": each(least, frame.rows("low"), x),
        "high": each(most, frame.rows("high"), x),
        "lifts": frame["lifts"] + select(is_lifted, lifts, 0.0),
    }


def _bounded(frame: Frame, x: Rows) -> Rows:
    """Return the new state `x`, or the old one if that has passed the CEILING in total.

    Where a discrete step multiplies the total by over 1 / CLOSE and takes it beyond HUGE, the step
    has broken down, and every row is NaN.
    """
    before, after = (total(each(abs, state)) for state in (frame.x, x))
    has_exploded = after > most(before * (np.inf if frame.program.solving else 1 / CLOSE), HUGE)
    x = each(partial(select, has_exploded, np.nan), x)
    return each(partial(select, before > CEILING), frame.x, x)


def state_after(batch: Batch, x: Floats, steps: int, keeps_shares: bool) -> Floats:
    """Return the state (row, lane) after at least so many `steps` from `x`, in whole periods.

    With `keeps_shares`, and always at h = 0, dying states keep their proportions. Otherwise they
    are only kept at the FLOOR, which is quicker.
    """
    if keeps_shares or not batch.h.all():
        return FreeRuns(batch, x, keeps_zeros=False).run(steps).last
    # `held` is the delays' history if the state had always been `x`.
    state = State(x, held(batch, x) if batch.equations.rings else None)
    period = _period(batch)
    bind(batch, _running_without_ranges, state).advance(-period * _periods(batch, period, steps), 0)
    return state["x"]


def has_period_map(batch: Batch) -> Bools:
    """Say for each group whether the forcing repeats after a moderate whole number of steps.

    That number is `batch.shared[REPEAT]`. Forcing without a period counts too, since its first
    REPEAT steps are then played again and again.
    """
    return phases(batch) == 0 if batch.periodic else np.full(batch.groups, True)


def _period(batch: Batch) -> Ints:
    """Return the steps in each group's period, or 1 if no whole number of them makes one."""
    return np.where(has_period_map(batch), batch.shared[REPEAT], 1)


def _periods(batch: Batch, period: Ints, steps: int) -> Ints:
    """Return for each group how many periods, of `period` steps each, a run must last.

    It must cover `steps` steps, and `_LEAST_PERIODS` times the longest delay. An interval of the
    solver counts as `steps_within` steps.
    """
    # -(-a // b) is a / b, rounded up.
    return -(
        -np.maximum(-(-steps // batch.steps_within), _LEAST_PERIODS * batch.longest_delay())
        // period
    )


class Run(NamedTuple):
    """What some lanes did in one run: their first and last states, and the range of each row.

    The fields are (row, lane), unless they say otherwise.
    """

    first: Floats
    last: Floats
    low: Floats
    high: Floats
    lifts: Floats  # (lane,): the dying states were lifted by 1 / SMALL to this power
    steps: Ints  # (lane,): the run's length, with an interval of the solver as several steps
    turns: Bools  # whether the row oscillated from period to period; False if not sampled

    @property
    def peak(self) -> Floats:
        """The greatest absolute value of each row in the run, as (row, lane)."""
        return np.maximum(-self.low, self.high)


class FreeRuns:
    """Runs of the disease-free cells from `x` (row, lane). Each `run` goes on from the last.

    No state falls below `floor` in size, but with `keeps_zeros` an exact 0 stays 0. A floor of 0
    lets states underflow. At h = 0 each lane takes steps as long as the solver chooses for it
    (`is_paced`), so there must then be no forcing and no delay.
    """

    def __init__(self, batch: Batch, x: Floats, keeps_zeros: bool, floor: float = FLOOR) -> None:
        is_paced = not batch.h.all()
        if is_paced:
            limit = {STEP_LIMIT: np.full(len(batch), _MOST_STEPS)}
            batch = replace(batch.with_numbers(limit), shared={**batch.shared, T0: 0.0})
            batch = batch.solved(
                np.ones(batch.groups), whole=GONE, end=np.inf, accuracy=batch.accuracy or CLOSELY
            )
        self.batch, self.is_paced = batch, is_paced
        history = held(batch, x) if batch.equations.rings else None
        zero = 0.0 if keeps_zeros else floor
        self.state = State(x, history, low=x, high=x, lifts=0.0, floor=floor, zero=zero)
        self.lanes = bind(batch, _at_its_own_pace if is_paced else _running, self.state)
        # "length" is the solver's next step. It starts tiny, and the solver lengthens it.
        self.state.add(**{"length": GONE} if is_paced else {})
        self.period = _period(batch)

    def run(self, steps: int, lanes: Ints | None = None, is_sampled: bool = False) -> Run:
        """Run these `lanes` (all by default) on for at least so many steps, and return the `Run`.

        It lasts whole periods and is counted up to step 0, so it always ends at the same phase of
        the forcing. If it `is_sampled`, the state is also read at the end of a few periods, for
        `Run.turns`.
        """
        batch, state = self.batch, self.state
        lanes = np.arange(len(batch)) if lanes is None else lanes
        # `_periods` takes an interval for several steps, but a paced one is a single step.
        periods = _periods(batch, self.period, steps * (batch.steps_within if self.is_paced else 1))
        first = state["x"][:, lanes]
        state["low"][:, lanes] = state["high"][:, lanes] = first
        state["lifts"][lanes] = 0
        if is_sampled:
            periods = np.maximum(periods, _LEAST_PERIODS)
            back = np.arange(_SAMPLES)[::-1]
            # `back // 2` spaces the samples unevenly, or a cycle could seem to stand still.
            stops = -self.period[:, None] * (back * (periods[:, None] // _SAMPLES) + back // 2)
            turns = _turns(
                state.entry(self.lanes.record(-self.period * periods, stops, lanes), "x")
            )
        else:
            self.lanes.advance(-self.period * periods, 0, lanes)
            turns = np.full(first.shape, False)
        last, low, high, lifts = (state[name][..., lanes] for name in ("x", "low", "high", "lifts"))
        return Run(
            first,
            last,
            low,
            high,
            lifts,
            (self.period * periods)[batch.group[lanes]] * batch.steps_within,
            turns,
        )


def _turns(samples: Floats) -> Bools:
    """Return (row, lane): whether the `samples` (row, lane, sample) both rise and fall.

    A swing of under SMALL of the row's size does not count, and nor does a row that has died out.
    """
    moves = np.diff(samples)
    size = np.abs(samples).max(axis=-1)
    both_ways = (moves.max(axis=-1) > 0) & (moves.min(axis=-1) < 0)
    return both_ways & (np.ptp(samples, axis=-1) > SMALL * size) & (size > GONE)
