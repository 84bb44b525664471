"""Runs of the disease-free system, in lanes.

No state is allowed to underflow. Those that are dying out are put back small, all by one factor,
so that they keep the proportions in which the run lost them. Any that can return then does.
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
_MOST_STEPS = 2**10  # of the solver, in such an interval
_SAMPLES = 8  # of a run, which show whether it swings
_LEAST_PERIODS = 12  # in such a run


def _running(frame: Frame) -> Update:
    """Take a step, keep every state from underflow, and note the range of each."""
    x, pushed = frame.step(frame.x, frame.past)
    return frame.update(pushed if frame.past else (), **_tallied(frame, x))


def _running_without_ranges(frame: Frame) -> Update:
    """Take a step, with only a floor under each state."""
    x, pushed = frame.step(frame.x, frame.past)
    floored = each(lambda value: select(abs(value) < FLOOR, FLOOR, value), x)
    return frame.update(pushed if frame.past else (), x=_bounded(frame, floored))


def _at_its_own_pace(frame: Frame) -> Update:
    """Do as `_running`, over an interval as long as the solver's next step."""
    frame.dt = least(frame["length"], HUGE)
    return _running(frame)


def _tallied(frame: Frame, x: Rows) -> dict:
    """Return the new rows of a run: `x` with its dying states lifted, and its ranges."""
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
    """Return `x`, held at the CEILING.

    A huge state that grows too fast has broken the step: NaN.
    """
    before, after = (total(each(abs, state)) for state in (frame.x, x))
    has_exploded = after > most(before * (np.inf if frame.program.solving else 1 / CLOSE), HUGE)
    x = each(partial(select, has_exploded, np.nan), x)
    return each(partial(select, before > CEILING), frame.x, x)


def state_after(batch: Batch, x: Floats, steps: int, keeps_shares: bool) -> Floats:
    """Return where a run of `FreeRuns` would end. This is quicker unless it `keeps_shares`."""
    if keeps_shares or not batch.h.all():
        return FreeRuns(batch, x, keeps_zeros=False).run(steps).last
    state = State(x, held(batch, x) if batch.equations.rings else None)
    period = _period(batch)
    bind(batch, _running_without_ranges, state).advance(-period * _periods(batch, period, steps), 0)
    return state["x"]


def has_period_map(batch: Batch) -> Bools:
    """Say for each group whether a whole number of steps makes a period.

    Without a period, REPEAT is the part of the run that stands for all time.
    """
    return phases(batch) == 0 if batch.periodic else np.full(batch.groups, True)


def _period(batch: Batch) -> Ints:
    """Return the steps in each group's period, or 1 if no whole number of them makes one."""
    return np.where(has_period_map(batch), batch.shared[REPEAT], 1)


def _periods(batch: Batch, period: Ints, steps: int) -> Ints:
    """Return how many periods cover so many steps, and many lengths of the delay."""
    return -(
        -np.maximum(-(-steps // batch.steps_within), _LEAST_PERIODS * batch.longest_delay())
        // period
    )


class Run(NamedTuple):
    """What some lanes did. Each is (row, lane)."""

    first: Floats
    last: Floats
    low: Floats
    high: Floats
    lifts: Floats  # (lane,): how often the dying states were put back
    steps: Ints  # (lane,)
    turns: Bools  # whether it both rose and fell from period to period, and by more than a little

    @property
    def peak(self) -> Floats:
        return np.maximum(-self.low, self.high)


class FreeRuns:
    """A lane for each cell, from `x`. With `keeps_zeros`, an exact 0 is not put back.

    At h = 0 each lane keeps its own pace. There must then be no forcing and no delay.
    """

    def __init__(self, batch: Batch, x: Floats, keeps_zeros: bool, floor: float = FLOOR) -> None:
        is_paced = not batch.h.all()
        if is_paced:
            limit = {STEP_LIMIT: np.full(len(batch), _MOST_STEPS)}
            batch = replace(batch.with_numbers(limit), shared={**batch.shared, T0: 0.0})
            batch = batch.solved(np.ones(batch.groups), GONE, np.inf, batch.accuracy or CLOSELY)
        self.batch, self.is_paced = batch, is_paced
        history = held(batch, x) if batch.equations.rings else None
        zero = 0.0 if keeps_zeros else floor
        self.state = State(x, history, low=x, high=x, lifts=0.0, floor=floor, zero=zero)
        self.lanes = bind(batch, _at_its_own_pace if is_paced else _running, self.state)
        self.state.add(**{"length": GONE} if is_paced else {})
        self.period = _period(batch)

    def run(self, steps: int, lanes: Ints | None = None, is_sampled: bool = False) -> Run:
        """Run on for at least so many steps, in whole periods, and return what the lanes did.

        It ends at step 0, and so at one phase of the forcing.
        """
        batch, state = self.batch, self.state
        lanes = np.arange(len(batch)) if lanes is None else lanes
        periods = _periods(batch, self.period, steps * batch.steps_within**self.is_paced)
        first = state["x"][:, lanes]
        state["low"][:, lanes] = state["high"][:, lanes] = first
        state["lifts"][lanes] = 0
        if is_sampled:
            periods = np.maximum(periods, _LEAST_PERIODS)
            back = np.arange(_SAMPLES)[::-1]  # unevenly, or a cycle could seem to stand still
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
    """Say of each state whether its samples both rise and fall, and by more than a little."""
    moves = np.diff(samples)
    size = np.abs(samples).max(axis=-1)
    both_ways = (moves.max(axis=-1) > 0) & (moves.min(axis=-1) < 0)
    return both_ways & (np.ptp(samples, axis=-1) > SMALL * size) & (size > GONE)
